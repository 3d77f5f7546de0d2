"""In health mode, nothing that a user reads is in the words of insurance."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from bym2core.cli.main import main
from bym2core.samples import SAMPLES, sample_path
from bym2core.ui.navigation import STEPS
from bym2core.ui.state import Visit
from bym2core.viz.wording import WORDS
from bym2core.workflow.field_words import words_for
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.outputs import EXPORTS
from bym2core.workflow.pipeline import Pipeline

INSURANCE = re.compile(
    r"(?<![\w.-])(claims?|polic(y|ies)|premiums?|territor\w+|tariffs?|rating|pric(e|ed|ing)|exposures?|factors?"
    r"|severity|portfolio|loss(es)?|credibility|book|relativit\w+|insur\w+)(?![\w=]|\.\w)",
    re.IGNORECASE,
)
TEXT_FIELDS = ("label", "help", "body", "options", "captions", "placeholder", "alt")
MODEL = {"id": "FIPS", "data_id": "FIPS", "response": "deaths", "exposure": "births", "field": "health", "bands": 3}


@pytest.fixture
def files(tmp_path):
    ids = Pipeline(Inputs.from_paths(sample_path("nc_sids.zip"))).updated(id="FIPS").boundaries().areas.index
    rows = pd.MultiIndex.from_product([ids, ["F", "M"], [2018, 2019, 2020]], names=["FIPS", "sex", "year"])
    random = np.random.default_rng(0)
    deaths = random.poisson(np.repeat(random.gamma(10, 0.6, len(ids)), 6))
    pd.DataFrame({"deaths": deaths, "births": random.integers(900, 1100, len(rows))}, rows).to_csv(
        tmp_path / "rows.csv"
    )
    (tmp_path / "standard.csv").write_text("sex,rate\nF,4\nM,5\n")
    return {"areas": sample_path("nc_sids.zip"), "data": tmp_path / "rows.csv", "standard": tmp_path / "standard.csv"}


def offending(texts):
    return sorted({text[:200] for text in texts if INSURANCE.search(text)} - {"Insurance pricing"})


def on_screen(node):
    """Code is left out: it has the settings' names."""
    if node.type == "table":
        yield from map(str, [*node.value.columns, *node.value.index])
    for name in TEXT_FIELDS if node.type != "code" else ():
        value = getattr(getattr(node, "proto", None), name, "")
        yield from [value.replace("\\", "")] if isinstance(value, str) else map(str, value)
    for child in getattr(node, "children", {}).values():
        yield from on_screen(child)


@pytest.mark.parametrize("time", [None, "year"])
def test_every_page_and_the_map(user, files, time):
    pipeline = Pipeline(Inputs.from_paths(**files)).updated(**MODEL, strata=["sex"], time=time, fixed={"phi": 0.5})
    pipeline.diagnostics()
    pipeline.validate(2)
    user.app.session_state["visit"] = Visit(pipeline)
    texts = [text for step in STEPS for text in on_screen(user.go(step).app.main)]
    texts = [text.replace("\u2060", "") for text in texts]
    assert "Relative risk" in user.app.dataframe[0].value and "Against the outside standard" in user.text()
    page = html.unescape(EXPORTS["map"].build(pipeline).decode())
    of_map = re.findall(r'"(?:title|about)": ?"([^"]*)"', page)
    assert "Probability of an excess" + ", 2020" * bool(time) in of_map
    assert offending([*texts, *of_map]) == []


@pytest.mark.parametrize("more", [[], ["--time", "year"]])
def test_the_terminal(files, tmp_path, capsys, more):
    flags = [part for name, value in (files | MODEL).items() for part in (f"--{name.replace('_', '-')}", str(value))]
    assert main(["fit", *flags, *more, "--stratum", "sex", "--validate", "2", "--out", str(tmp_path / "out")]) == 0
    printed = "".join(capsys.readouterr())
    assert "outside standard" in printed and offending(printed.splitlines()) == []


def test_users_text_and_code_stay():
    text = "The areas' exposure in 'claims by policy' needs --exposure or exposure=, as in factors.csv."
    assert WORDS["health"].said(text) == text.replace("' exposure in", "' population in")
    assert (
        WORDS["health"].said("Rows of Northern Territory, kind[large loss]")
        == "Rows of Northern Territory, kind[large loss]"
    )
    assert WORDS["health"].keeping(["exposure"]).said("Claims by exposure") == "Cases by exposure"


def test_expected_counts_are_not_called_a_population():
    tokyo = SAMPLES["tokyo"]
    inputs = Inputs.from_paths(sample_path(tokyo.areas), data=sample_path(tokyo.data))
    pipeline = Pipeline(inputs).updated(**tokyo.settings)
    pipeline.fit()
    assert words_for(pipeline).said("An exposure") == "A denominator"
    assert words_for(pipeline.updated(expected="eb2564")).said("An exposure") == "An expected count"


def test_a_large_maps_figure_is_drawn_only_on_request(user, files, monkeypatch):
    pipeline = Pipeline(Inputs.from_paths(files["areas"], data=files["data"])).updated(**MODEL)
    pipeline.fit()
    user.app.session_state["visit"] = visit = Visit(pipeline)
    monkeypatch.setattr("bym2core.ui.sections.figure._MOST_AREAS_UNASKED", 99)
    user.go("factors")
    assert "figure drawn" not in visit.choices
    monkeypatch.undo()
    user.go("factors")
    assert "figure drawn" in visit.choices
