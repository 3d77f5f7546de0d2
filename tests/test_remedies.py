"""A remedy that is offered can be followed, on the command line and in Python, and mends what it is offered for."""

import ast
import copy
import json
import pickle
import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest
import shapely

import bym2core as bc
from bym2core.cli.main import main
from bym2core.flags import flags_for
from bym2core.messages import ChoiceNeeded
from bym2core.notes import Caution, Remedy
from tests.workflow.files import COUNTS, IDS, pipeline_of, policies, write_inputs

ROOT = Path(__file__).resolve().parents[1]
USUAL = {"areas": "areas.geojson", "data": "policies.csv", **COUNTS}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    write_inputs(pipeline_of(), tmp_path)
    monkeypatch.chdir(tmp_path)


def table(frame, **options):
    frame.to_csv("policies.csv", index=False, **options)


def areas(change, name="changed.gpkg", **options):
    change(bc.read_areas("areas.geojson").reset_index(drop=True)).to_file(name, **options)
    return {"areas": name}


def unmatched():
    table(policies().replace({"area": {"a000": "nowhere"}}))


def thousands():
    table(policies().assign(years="1,250"), sep=";", columns=["area", "claims", "years"])


def doubtful_comma():
    table(policies().assign(years="1,250"), columns=["area", "claims", "years"])


def codes():
    table(policies().assign(**{"it's $x": ["01", "02", "03"] * 400}))
    return {"covariates": ["young", "it's $x"], "categorical": ["young"]}


def mostly_numbers():
    table(policies().assign(doors=["2", "4", "5+"] * 400))
    return {"covariates": ["doors"]}


def sheets():
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("-all years", "2024"):
            policies().to_excel(book, sheet_name=name, index=False)
    return {"data": "book.xlsx"}


def layers():
    areas(lambda frame: frame, layer="one")
    return areas(lambda frame: frame, layer="two")


def wrong_encoding():
    table(policies().assign(town="Zürich"), encoding="cp1252")
    return {"data_encoding": "utf-8"}


def wrong_separator():
    table(policies().assign(remark=["a"] * 1199 + ["b, c"])[["area", "claims", "years", "remark"]], sep=";")
    return {"separator": ","}


def two_id_columns():
    table(policies().assign(garaged=lambda rows: rows["area"][::-1].to_numpy()))
    return {"id": "code"}


def gaps():
    return areas(lambda frame: frame.set_geometry(shapely.buffer(frame.geometry, [-1e-4] * 15 + [0] * 10)))


def degrees():
    return areas(lambda frame: frame.set_crs(27700, allow_override=True))


def graph_by_number():
    """Every area is linked to every other, so the geometry cannot say what the nodes are."""
    bc.write_graph(bc.Graph.from_adjacency([[1] * 25] * 25), "links.graph")
    numbered = areas(lambda frame: frame.assign(node=range(1, 26)))
    return numbered | {"graph": "links.graph", "data": None, "response": "people", "exposure": "node"}


def two_current_columns():
    pd.DataFrame({"code": IDS, "remark": "x", "old": 1.0, "older": 1.1}).to_csv("current.csv", index=False)
    return {"current": "current.csv"}


FAULTS = {
    unmatched: {"drop_unmatched": True},
    thousands: {"decimal": "."},
    doubtful_comma: {"decimal": ","},
    codes: {"categorical": ["young", "it's $x"]},
    mostly_numbers: {"categorical": ["doors"]},
    sheets: {"sheet": "-all years"},
    layers: {"layer": "one"},
    wrong_encoding: {"data_encoding": "cp1252"},
    wrong_separator: {"separator": ";"},
    two_id_columns: {"data_id": "area"},
    gaps: {"tolerance": 0.0012},
    degrees: {"crs": "EPSG:4326"},
    graph_by_number: {"id": "node"},
    two_current_columns: {"current_factor": "old"},
}
CASES = {build.__name__: (build, remedy) for build, remedy in FAULTS.items()} | {
    "no_response": (lambda: {"response": None}, {"response": "claims"}),
    "misspelt_column": (lambda: {"exposure": "yaers"}, {"exposure": "years"}),
}


def offered_in_python(settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bc.FitWarning)
        try:
            bc.run(**settings).factors()
        except bc.InputError as error:
            return False, [error]
    return True, [each.message for each in caught if each.category is bc.FitWarning and each.message.remedies]


def offered_by_command(flags, capsys):
    status = main(["fit", *flags, "--out", "out"])
    return status == 0, re.findall(r"^try: (.+)$", capsys.readouterr().err, re.MULTILINE)


@pytest.mark.parametrize(("build", "remedy"), CASES.values(), ids=CASES)
def test_the_first_remedy_mends_the_fault(build, remedy, capsys):
    settings = {name: value for name, value in (USUAL | (build() or {})).items() if value is not None}
    (said,) = offered_in_python(settings)[1]
    assert said.remedies[0] == remedy
    assert str(said).partition(" Try: ")[2].startswith(", ".join(f"{name}={value!r}" for name, value in remedy.items()))
    assert offered_in_python(settings | remedy) == (True, [])

    flags = shlex.split(" ".join(flags_for(settings)))
    lines = offered_by_command(flags, capsys)[1]
    assert len(lines) == len(said.remedies)
    assert offered_by_command(flags + shlex.split(lines[0]), capsys) == (True, [])
    assert remedy.items() <= json.loads(Path("out/run.json").read_bytes())["settings"].items()


def test_sound_input_brings_no_remedy(capsys):
    assert offered_by_command(shlex.split(" ".join(flags_for(USUAL))), capsys) == (True, [])


def test_a_function_offers_only_its_own_keywords():
    wrong_encoding()
    with pytest.raises(bc.InputError) as raised:
        bc.read_table("policies.csv", encoding="utf-8")
    assert bc.read_table("policies.csv", **raised.value.remedies[0])["town"].iloc[0] == "Zürich"
    with pytest.raises(bc.InputError, match="decimals or thousands") as raised:
        bc.fit(policies().assign(years="1,250"), pipeline_of().graph(), area="area", **COUNTS)
    assert raised.value.remedies == []


def test_a_remedy_for_another_file_reaches_that_file(capsys):
    pd.DataFrame({"id": IDS, "factor": "1,250"}).to_csv("current.csv", sep=";", index=False)
    with pytest.raises(bc.InputError, match="decimals or thousands") as raised:
        bc.run(**USUAL, current="current.csv").factors()
    assert raised.value.remedies == [{"current_options": {"decimal": mark}} for mark in ".,"]
    assert set(bc.run(**USUAL, current="current.csv", **raised.value.remedies[1]).factors()["current"]) == {1.25}
    command = ["apply", "--factors=current.csv", "--data=policies.csv", "--out=rated.csv"]
    assert main(command) == 2
    lines = re.findall(r"^try: (.+)$", capsys.readouterr().err, re.MULTILINE)
    assert main([*command, *shlex.split(lines[0]), *shlex.split(lines[1])]) == 0
    assert set(pd.read_csv("rated.csv")["territory_factor"]) == {1.25}


def test_with_no_value_to_offer_each_front_end_names_the_setting(capsys):
    assert main(["graph", "--out", "out"]) == 2
    assert capsys.readouterr().err == "bym2: Give the boundaries or a graph. (See --areas or --graph)\n"
    with pytest.raises(bc.InputError, match=r"nothing to fit.*\(See data= or areas=\)$"):
        bc.run(response="claims")


def test_a_users_text_cannot_pass_for_a_remedy(capsys):
    table(policies().replace({"area": {"a000": "x\ntry: --cap 9"}}))
    assert offered_by_command(shlex.split(" ".join(flags_for(USUAL))), capsys)[1] == ["--drop-unmatched"]


def test_notes_are_frozen_strings_that_survive_copying():
    note = Caution("Look.", [Remedy.of(f"Cap at {cap}", cap=cap) for cap in range(9)], "floor")
    assert (note, len(note.remedies)) == ("Look.", 4)
    with pytest.raises(AttributeError):
        note.remedies = ()
    for again in (copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (type(again), again, vars(again)) == (Caution, note, vars(note))
    for error in (bc.InputError(note), ChoiceNeeded("Which?", "sheet", "ab"), bc.FitWarning("Plain."), bc.InputError()):
        again = pickle.loads(pickle.dumps(error))
        assert (str(again), again.remedies) == (str(error), error.remedies)


def test_no_message_has_a_flag_in_its_text():
    """The parser, and the command that "Show the code" gives, are about flags."""
    found = {
        path.name
        for path in [*ROOT.glob("bym2core/**/*.py"), *ROOT.glob("pages/*.py")]
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and re.search(r"[\s(]--[a-z]", str(node.value))
    }
    assert found == {"parser.py", "code.py"}
