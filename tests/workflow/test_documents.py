import html
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from bym2core.io.source import Source
from bym2core.notes import Caution
from bym2core.workflow import report
from bym2core.workflow.explanations import of_priors
from bym2core.workflow.outputs import EXPORTS, result_files
from bym2core.workflow.reading_tables import band_table
from bym2core.workflow.summary import summary_of
from tests.workflow.files import HOSTILE, IDS, csv_source, current_source, pipeline_of, policies

INSURANCE = re.compile(
    r"\b(claim|polic(y|ies)|premium|territor|tariff|rating|pric(e|ing)|exposure|factor|severit|portfolio|loss|credibility)\w*",
    re.IGNORECASE,
)
NUMBERED = [str(number) for number in np.random.default_rng(0).permutation(len(IDS)) + 1]


def text_of(page):
    """Without the command, whose flags are the same in every field."""
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|<pre.*?</pre>|<[^>]*>", " ", page)).split())


def sheets_of(pipeline):
    content = EXPORTS["xlsx"].build(pipeline)
    return pd.read_excel(io.BytesIO(content), sheet_name=None, dtype=object, engine="calamine")


@pytest.fixture(scope="module")
def pipeline():
    table = policies().replace({"area": dict(zip(IDS, NUMBERED, strict=True))})
    table.loc[:2, "area"] = "nowhere"
    chosen = {"title": "=1+1 <b>Rates</b>", "author": "@Ann & co", "drop_unmatched": True, "bands": 3, "cap": 1.1}
    pipeline = pipeline_of(table, NUMBERED, id="code", data_id="area", **chosen)
    pipeline.validate(2)
    return pipeline


def test_page_one_and_the_first_sheet_hold_the_same_facts_and_every_caution(pipeline):
    page, summary, used = report.report_html(pipeline), summary_of(pipeline), policies().iloc[3:]
    front = text_of(page[page.index('<section class="front') : page.index("<nav")])
    (name, sheet), *_ = sheets_of(pipeline).items()
    first = " ".join([*sheet.columns, *sheet.stack().dropna()])
    cautions = [note for note in pipeline.notes() if isinstance(note, Caution)]
    assert name == "Summary"
    assert cautions
    values, verdict = pipeline.factors().values, pipeline.validation.finished().verdict
    wanted = ["=1+1 <b>Rates</b>", "@Ann & co", summary.date, verdict, *cautions, "1,197", f"{used['claims'].sum():,}"]
    wanted += [f"from {values.min():.2f} to {values.max():.2f}", pipeline.estimate().facts["phi_reading"]]
    assert [text for text in wanted if text not in front or text not in first] == []
    assert "<b>" not in page
    assert re.findall(r'<li><a href="#(\w+)"', page) == re.findall(r'<h2 id="(\w+)"', page)


def test_the_proof_of_one_table_is_not_shown_for_another(pipeline):
    assert "has not been tested" in summary_of(pipeline.updated(cap=1.05)).proof


def test_reading_sheets_are_sorted_named_and_unrounded(pipeline):
    sheets, factors = sheets_of(pipeline), pipeline.factors()
    table = sheets["By area"].set_index("Area")
    assert table.index.tolist() == [str(number) for number in range(1, 26)]
    table = table.loc[NUMBERED]
    assert table["Name"].tolist() == np.repeat(HOSTILE, 5).tolist()
    np.testing.assert_allclose(table["Factor to use"].astype(float), factors.values, rtol=1e-14)
    np.testing.assert_allclose(table["Upper 95%"].astype(float), factors.table["uncapped_upper"], rtol=1e-14)
    assert sheets["Factors"].columns[:3].tolist() == ["id", "factor", "lower"]
    assert sheets["Factors"]["id"].tolist() == NUMBERED
    with zipfile.ZipFile(io.BytesIO(EXPORTS["xlsx"].build(pipeline))) as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())


def test_a_chosen_name_comes_straight_after_the_id_on_the_factors_sheet(pipeline):
    assert sheets_of(pipeline.updated(label="name"))["Factors"].columns[:3].tolist() == ["id", "name", "factor"]


def test_the_bands_that_people_read_have_their_uncapped_interval():
    capped = pipeline_of(bands=3, cap=1.1)
    shown, bands = band_table(capped).frame, capped.factors().bands
    assert shown["Upper 95%"].tolist() == bands["uncapped_upper"].tolist()
    assert shown["Upper 95%"].max() > 1.1


def test_names_come_last_in_the_csv_file(pipeline):
    table = pd.read_csv(io.BytesIO(result_files(pipeline)["factors.csv"]))
    assert table.columns.tolist() == ["id", *pipeline.factors().table.columns, "name"]


def test_our_workbook_is_a_current_table(pipeline):
    again = pipeline.with_inputs(current=Source("factors.xlsx", EXPORTS["xlsx"].build(pipeline)))
    np.testing.assert_allclose(again.factors().table["change"], 0, atol=1e-12)


def test_a_long_table_goes_last_and_says_where_it_is_cut(pipeline, monkeypatch):
    monkeypatch.setattr(report, "_AREAS_IN_RESULTS", 5)
    monkeypatch.setattr(report, "_AREAS_SHOWN", 20)
    text = text_of(report.report_html(pipeline))
    assert text.index("These are the first 20 of 25 areas") > text.rindex("Inputs and versions")


def test_the_cut_of_the_prior_on_phi_is_explained():
    priors = pipeline_of(fixed={"sigma": 0.3}).estimate().facts["priors"]
    (said,) = of_priors(priors)
    real = float(re.search(r"= ([0-9.]+);", priors["phi"])[1])
    assert f"asks for P(φ < 0.5) = 0.5, yet gives {real:.2f}" in said
    assert not of_priors({"phi": "beta(1, 1): P(phi < 0.5) = 0.500; median 0.5"})


@pytest.mark.parametrize(
    "settings",
    [{}, {"bands": 3, "band_method": "contiguous", "cap": 1.2, "max_change": 0.1}],
    ids=["plain", "shaped"],
)
def test_health_documents_lead_with_the_risks_and_have_no_insurance_words(settings):
    table = policies().rename(columns={"claims": "deaths"})[["area", "deaths", "years", "group"]]
    pipeline = pipeline_of(table, response="deaths", strata=["group"], field="health", **settings)
    pipeline = pipeline.with_inputs(
        data=csv_source(table, "deaths.csv"), current=current_source() if settings else None
    )
    pipeline.validate(2)
    page, sheets = report.report_html(pipeline), sheets_of(pipeline)
    headers = re.findall(r"<th\b[^>]*>([^<]*)", page)
    assert headers[:6] == sheets["By area"].columns[:6].tolist()
    assert headers[:6] == ["Area", "Name", "Observed", "Expected", "SMR", "Relative risk"]
    texts = [text_of(page), *re.findall(r'alt="([^"]*)"', page)]
    for name in list(sheets)[: list(sheets).index("Factors")]:
        texts += [name, sheets[name].to_csv()]
    found = [text[max(at.start() - 40, 0) : at.end() + 20] for text in texts for at in INSURANCE.finditer(text)]
    assert found == []
