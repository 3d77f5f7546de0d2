"""Joins in a whole study: the map's id, pinned guesses, the current factors, and `apply`."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from bym2core.cli.main import main
from bym2core.flags import flags_for
from bym2core.io.source import Source
from bym2core.notes import Caution
from bym2core.workflow.code import shell_command
from bym2core.workflow.joining import place_other
from bym2core.workflow.other_tables import Reading
from bym2core.workflow.revision import revised, with_file
from bym2core.workflow.study_file import read_study, study_bytes
from tests.io.places import CODES, COUNT, IN_ORDER, NAMES, SOUTH, WEST, areas_of, cautions, table_of
from tests.workflow.files import COUNTS, csv_source, pipeline_of, policies, write_inputs

AMOUNTS = {"claims": np.arange(COUNT) * 7 % 31 + 20, "years": np.arange(COUNT) * 13 + 900}
DISTRICTS = [f"M{number + 1}" for number in IN_ORDER]


def study(of_map, columns, **settings):
    areas = Source("areas.geojson", areas_of(**of_map).attributes.to_json(drop_id=True).encode())
    return pipeline_of(pd.DataFrame(columns | AMOUNTS), **settings).with_inputs(areas=(areas,))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_codes_overrule_counters_that_they_contradict():
    of_map = {"ID": range(1, COUNT + 1), "key": CODES}
    pipeline = study(of_map, {"ID": range(1, COUNT + 1), "geo": [f"US{code}" for code in CODES[::-1]]})
    assert (pipeline.boundaries().id_column, pipeline.placement().area.tolist()) == ("key", IN_ORDER[::-1])
    assert pipeline.updated(id="ID").placement().area.tolist() == IN_ORDER[::-1]
    agreeing = study(of_map, {"ID": range(1, COUNT + 1), "geo": [f"US{code}" for code in CODES]})
    assert (agreeing.boundaries().id_column, agreeing.placement().notes) == ("ID", ())


def test_namesakes_on_the_map_are_not_merged_in_silence():
    names, regions = [*NAMES[:-1], NAMES[0]], np.repeat(["Upper", "Lower"], COUNT // 2)
    of_map = {"code": CODES, "name": names, "region": regions}
    proved = study(of_map, {"town": names, "state": regions})
    assert (proved.boundaries().id_column, proved.placement().area.tolist()) == ("code", IN_ORDER)
    for merged in (proved.updated(id="name"), study(of_map, {"town": names})):
        assert len(merged.boundaries().areas) == COUNT - 1
        assert cautions(merged.placement())[0].remedies[0].keywords == {"id": "code"}
    parts = study(of_map | {"code": [*CODES[:-1], CODES[0]]}, {"town": names})
    assert not cautions(parts.placement())


def test_a_guessed_rule_and_a_lookup_table_go_into_the_study_and_the_code():
    zips = [str(70_000 + 7 * number) for number in IN_ORDER]
    pipeline = study({"code": CODES}, {"zip": [f"{code}-1234" for code in zips]})
    pipeline = pipeline.with_inputs(lookup=csv_source(pd.DataFrame({"from": zips, "to": CODES[::-1]}), "lookup.csv"))
    pipeline.fit()
    assert {"--lookup lookup.csv", "--id-rule word:1", "--lookup-area to"} <= set(
        shell_command(pipeline).split(" \\\n  ")
    )
    again = read_study(Source("a.bym2", study_bytes(pipeline)), results=False)
    assert again.prepared().data.area.tolist() == IN_ORDER[::-1]


def test_settings_go_when_what_they_refer_to_changes():
    chosen = {"id_rule": "first:5", "assign": "a=b", "where": "a=b", "count_rows": True, "population_id": "p"}
    pipeline = pipeline_of(data_id="area", **chosen)

    def kept(changed):
        return set(changed.settings.changed()) & set(chosen)

    assert kept(with_file(pipeline, "data", pipeline.inputs.data)) == {"population_id"}
    assert kept(with_file(pipeline, "population", None)) == set(chosen) - {"population_id"}
    assert kept(revised(pipeline, data_id="other")) == set(chosen) - {"id_rule", "assign"}
    assert revised(pipeline, data_id="other", id_rule="last:3").settings.join.id_rule == "last:3"


def test_the_remedies_for_another_table_reach_it():
    table = table_of({"home": [f"Z{code}" for code in CODES], "work": [f"Z{code}" for code in CODES[::-1]]})
    reading, ids = Reading("Population", "population_options", (), "population_id"), pd.Index(CODES)
    with pytest.raises(bc.InputError, match=r"^Population: ") as raised:
        place_other(table, ids, None, None, reading)
    remedy = raised.value.remedies[1]
    reading = replace(reading, options=tuple(remedy["population_options"].items()))
    assert place_other(table, ids, None, remedy["population_id"], reading).area.tolist() == IN_ORDER[::-1]


def test_current_factors_may_be_written_otherwise_or_for_larger_areas():
    sectors = [f"M{(1, 14, 2)[number // 8]} {number % 8 + 1}" for number in IN_ORDER]
    pipeline = study({"code": sectors}, {"sector": sectors})
    for ids, values in (
        (["M1", "M14", "M2"], [1.0, 2.0, 3.0]),
        ([f"{name}AA" for name in sectors], np.repeat([1.0, 2.0, 3.0], 8)),
    ):
        current = csv_source(pd.DataFrame({"where": ids, "factor": values}))
        table = pipeline.with_inputs(current=current).factors().table
        assert table["current"].tolist() == [1.0] * 8 + [2.0] * 8 + [3.0] * 8


def test_our_workbook_serves_as_current_factors_and_for_apply(folder):
    write_inputs(study({"code": DISTRICTS}, {"district": DISTRICTS}), folder)
    files = {"areas": "areas.geojson", "data": "policies.csv", **COUNTS}
    bc.run(**files).write("out", "xlsx")
    table = bc.run(**files, current="out/factors.xlsx").factors()
    np.testing.assert_allclose(table["change"], 0, atol=1e-12)

    (folder / "new.csv").write_text("no;postcode;sum\n007;M1 4AB;1,50\n008;m14 1ab;2,00\n009;M2 1AB;\n010;M3 2XY;3\n")
    assert main(shlex.split("apply --factors out/factors.xlsx --data new.csv --out rated.csv")) == 0
    rated = pd.read_csv("rated.csv", dtype=str, keep_default_na=False)
    assert rated.iloc[:2, :3].to_numpy().tolist() == [["007", "M1 4AB", "1,50"], ["008", "m14 1ab", "2,00"]]
    np.testing.assert_allclose(rated["territory_factor"].astype(float), table.loc[["M1", "M14", "M2", "M3"], "factor"])

    (folder / "new.csv").write_text(f"lat,lon\n{SOUTH + 0.1},{WEST + 0.3}\n")
    assert (
        main(shlex.split("apply --factors out/factors.csv --data new.csv --areas areas.geojson --out rated.csv")) == 0
    )
    assert pd.read_csv("rated.csv")["territory_factor"].tolist() == [pytest.approx(table.loc["M2", "factor"])]


def test_a_sector_never_takes_the_factor_of_another_district():
    factors = pd.DataFrame({"id": ["M1", "M14"], "factor": [1.0, 2.0]})
    with pytest.warns(bc.FitWarning, match="no factor: 'M1 4'"):
        rated = bc.apply_factors(pd.DataFrame({"x": ["M1 4", "M14"]}), factors, "x")
    assert rated["unknown_area"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("earlier", "cautioned"), [("other", True), ("clams", False), ("group", False), ("years", False)]
)
def test_a_repeated_response_is_cautioned_unless_it_was_a_correction(folder, capsys, earlier, cautioned):
    write_inputs(pipeline_of(policies().assign(other=1)), folder)
    flags = shlex.split(" ".join(flags_for({"areas": "areas.geojson", "data": "policies.csv", **COUNTS})))
    assert main(["fit", "--response", earlier, *flags, "--out", "out"]) == 0
    assert (f"'claims' is used, and not '{earlier}'" in capsys.readouterr().err) == cautioned


def test_refit_offers_no_flag_that_it_lacks(folder, capsys):
    pipeline = study(
        {"code": CODES}, {"home": [f"Z{code}" for code in CODES], "district": sorted(CODES[::2] * 2)}, id="code"
    )
    assert any(isinstance(note, Caution) and note.remedies for note in pipeline.data_notes())
    (folder / "a.bym2").write_bytes(study_bytes(pipeline))
    assert main(["refit", "a.bym2", "--out", "out"]) == 0
    said = capsys.readouterr().err
    assert "Choose the column that is meant" in said
    assert not re.search(r"try:|\(See", said)
