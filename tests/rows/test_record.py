import io
import json
import zipfile

import pandas as pd

from bym2core.io.source import Source
from bym2core.workflow.code import python_script
from bym2core.workflow.record import run_record
from bym2core.workflow.report import report_html
from bym2core.workflow.study_file import read_study, study_bytes
from tests.analysis.simulated import HELD
from tests.rows.tables import reading, strata_table, with_total
from tests.workflow.files import write_inputs

TRUTH = strata_table(0, sex=["F", "<b>M"], year=[2020, 2021])


def fitted():
    cases, people = with_total(TRUTH, "sex", "T").drop(columns="pop"), TRUTH.drop(columns="cases")
    pipeline = reading(cases, people, where="year=2021", recode="sex:<b>M=M", fixed=HELD)
    pipeline.fit()
    return pipeline


def test_the_account_agrees_with_the_fit_and_is_saved():
    pipeline = fitted()
    opened = read_study(Source("saved.bym2", study_bytes(pipeline)))
    account, areas = run_record(opened)["reconciliation"], opened.estimate().areas
    assert opened.tally.finished() is None
    assert account == run_record(pipeline)["reconciliation"]
    assert account["In the file"] == {"rows": 150, "events": 2 * TRUTH["cases"].sum(), "exposure": 0}
    assert [account["Used"]["events"], account["Used"]["exposure"]] == areas[["observed", "exposure"]].sum().tolist()
    assert areas["exposure"].sum() == TRUTH.query("year == 2021")["pop"].sum()


def test_the_changes_reach_the_report_and_the_code(tmp_path, monkeypatch):
    pipeline = fitted()
    report = report_html(pipeline)
    assert "Recode &#39;sex:&lt;b&gt;M=M&#39;" in report
    assert "Left out: totals of other rows" in report
    write_inputs(pipeline, tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(python_script(pipeline), names := {})
    pd.testing.assert_frame_equal(names["study"].areas, pipeline.estimate().areas)


def test_an_older_study_that_counted_its_totals_is_reported_as_it_was_fitted():
    pipeline = reading(with_total(TRUTH, "sex", "T"), as_written=True, fixed=HELD)
    pipeline.fit()
    older = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(study_bytes(pipeline))) as saved, zipfile.ZipFile(older, "w") as archive:
        manifest = json.loads(saved.read("study.json")) | {"version": 3}
        del manifest["results"]["account"], manifest["settings"]["as_written"]
        for name in saved.namelist():
            archive.writestr(name, json.dumps(manifest) if name == "study.json" else saved.read(name))
    account = run_record(read_study(Source("older.bym2", older.getvalue())))["reconciliation"]
    assert account["Used"]["events"] == 2 * TRUTH["cases"].sum()
