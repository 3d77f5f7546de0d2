"""Every page with a column of periods."""

import queue

import numpy as np
import pandas as pd
import pytest

from bym2core.samples import sample_path
from bym2core.ui import progress
from bym2core.ui.jobs import Job
from bym2core.workflow.report import report_html
from tests.ui.conftest import PATIENCE_SECONDS

# The sample has no cost, and other families need other columns, so these come with a table of their own.
COUNTIES = [f"37{number:03}" for number in range(1, 200, 2)]


def with_table(user, **settings):
    """Four years in North Carolina's counties."""
    random = np.random.default_rng(5)
    table = pd.MultiIndex.from_product([COUNTIES, range(2020, 2024)], names=["fips", "when"]).to_frame(index=False)
    table.insert(1, "zone", random.choice(list("ab"), len(table)))
    table["claims"] = random.poisson(np.repeat(random.gamma(9, 2, len(COUNTIES)), 4))
    table["exposure"], table["cost"] = 200, random.gamma(3 * table["claims"], 100).round()
    user.upload("Boundaries", "nc_sids.zip").upload("Table (optional)", "t.csv", table.to_csv(index=False))
    user.app.session_state["visit"].pipeline = user.pipeline.updated(**settings)
    return user


def downloads(user):
    return [button.proto.label for button in user.app.get("download_button")]


def test_the_likely_column_comes_first_and_brings_its_choices(user):
    with_table(user).go("model")
    assert user.widget("Column of periods").options[:2] == ["None: pool the periods", "when"]
    assert "How areas change" not in [box.label for box in user.app.selectbox]
    user.set("Column of periods", "when").set("How areas change", "shocks").set("Periods to forecast", 2)
    assert [user.settings[name] for name in ("time", "interaction", "forecast")] == ["when", "shocks", 2]
    assert "when" not in user.widget("Covariates").options
    user.set("Column of periods", "")
    assert [user.settings[name] for name in ("time", "interaction", "forecast")] == [None, "both", 0]


def test_a_pooled_fit_offers_time_with_a_button(user):
    user.holding("drift", fitted=True, time=None, forecast=0).go("results")
    offer = next(note for note in user.pipeline.notes() if getattr(note, "remedies", ()))
    assert offer in user.text("info")
    next(button for button in user.app.button if "'time': 'year'" in button.key).click()
    assert user.run().settings["time"] == "year"


def test_the_priors_of_the_terms_over_time_are_those_that_the_fit_uses(user):
    user.opened.add("priors open")
    with_table(user, time="when", interaction="drift").go("model")
    assert "Prior on σ of shocks" not in [box.label for box in user.app.selectbox]
    shown = user.set("Prior on φ of drift", "beta").set("Shape a", 2.0).text()
    assert "P(phi_drift < 0.5) = 0.250" in shown
    used = user.click("Fit").pipeline.smoothing.finished().estimate.facts["priors"]
    assert all(used[name].partition(": ")[2] in shown for name in ("sigma_time", "sigma_drift", "phi_drift"))


def test_results_factors_proof_and_report_of_the_sample(user):
    user.holding("drift", fitted=True).go("results")
    reading, pictures = user.pipeline.estimate().facts["time_reading"], len(user.app.image)
    assert reading in user.text()
    assert {"Areas by period (CSV)", "Periods (CSV)"} <= set(downloads(user))
    user.opened.add("time posteriors open")
    assert len(user.run().app.image) == pictures + 5

    user.opened.clear()
    assert "The table for 2024" in user.go("factors").text("subheader")
    truth = pd.read_csv(sample_path("drift_truth.csv")).pivot(index="postcode", columns="year", values="lasting_effect")
    first = np.log(user.set("Period", "2017").app.dataframe[0].value.set_index("Area")["Factor"])
    assert first.corr(truth[2017]) > first.corr(truth[2024]) + 0.1
    assert "The table for 2025 (forecast)" in user.set("Period", "2025").text("subheader")
    assert "Territory factor, 2025 (forecast)" in user.app.get("iframe")[0].proto.srcdoc
    assert "no proof yet" in user.text()

    user.go("diagnostics")
    assert not user.app.number_input
    verdict = user.click("Hold out the last period").pipeline.validation.finished().verdict
    assert verdict in user.text("info")
    assert verdict in user.go("factors").text()
    report = report_html(user.pipeline).replace("&#39;", "'")
    wanted = (reading, verdict, "Map: Lasting effect by period", "Map: Trend", "The whole map's course.")
    wanted += ("Territory factors for 2025 (forecast)", "forecasting 2024")
    assert [text for text in wanted if text not in report] == []


@pytest.mark.parametrize(
    "settings",
    [
        {"cost": "cost", "rating_factors": ["zone"], "interaction": "shocks"},
        {"family": "gaussian", "exposure": None, "interaction": "type2"},
        {"family": "binomial", "exposure": None, "trials": "exposure", "interaction": "none"},
    ],
    ids=["severity", "gaussian", "binomial"],
)
def test_other_models_work_over_time_on_every_page(user, settings):
    with_table(user, time="when", forecast=1, **settings).go("model").click("Fit")
    maps = [frame.proto.srcdoc for frame in user.app.get("iframe")]
    assert ['"timeline"' in each for each in maps] == [True] * (1 + ("cost" in settings))
    assert ("Severity periods (CSV)" in downloads(user)) == ("cost" in settings)
    assert not user.app.error
    assert not user.go("diagnostics").click("Hold out the last period").click("Check other priors").app.error
    assert not user.go("factors").set("Period", "2024").app.error
    assert ("Map: Trend" in report_html(user.pipeline)) == (settings["interaction"] == "type2")


def test_the_other_models_are_the_other_interactions(user):
    with_table(user, time="when", interaction="none").go("model").click("Fit")
    assert len(user.go("diagnostics").click("Fit the other models").app.table[0].value) == 4


def test_a_fit_over_time_reports_progress_and_stops_when_cancelled(user):
    pipeline = user.holding("drift").pipeline
    work, shares, started = progress.fitting(pipeline), [], queue.SimpleQueue()

    def cancelled_on_the_way(report):
        job = started.get()

        def step(share, words):
            shares.append(share)
            if len(set(shares)) == 6:
                job.cancel()
            report(share, words)

        work(step)

    started.put(job := Job(cancelled_on_the_way))
    job.wait(PATIENCE_SECONDS)
    assert (len(set(shares)), job.cancelled, job.error, pipeline.is_fitted) == (6, True, None, False)
    assert 0 < job.share < 0.8
