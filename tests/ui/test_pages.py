"""Every page when it is empty, done, stale and failing."""

from dataclasses import replace

import pytest

from bym2core.analysis import smoothing
from bym2core.samples import SAMPLES
from bym2core.ui import progress
from bym2core.ui.display import UNEXPECTED
from bym2core.ui.navigation import STEPS

AFTER_THE_FIT = ("results", "diagnostics", "factors")


@pytest.mark.parametrize("page", STEPS[1:])
def test_a_page_with_no_data_points_to_the_first(user, page):
    user.go(page)
    assert "There are no data yet" in user.text("info")
    assert [link.proto.label for link in user.app.get("page_link")] == ["Go to Data"]


@pytest.mark.parametrize("key", list(SAMPLES))
def test_a_sample_is_one_click_from_its_map_and_works_on_every_page(user, key):
    user.click(SAMPLES[key].title)
    assert user.text("title") == "Results"
    assert user.app.get("iframe")
    fit, settings = user.pipeline.smoothing.finished(), user.settings
    assert fit.estimate.facts["phi_reading"] in user.text()
    for page in STEPS:
        user.go(page)
        assert not user.app.error
        assert f"Step {STEPS.index(page) + 1} of 6" in user.text()
        assert user.shows_results() or page == "model"
    assert user.settings == settings
    assert user.pipeline.smoothing.finished() is fit


@pytest.mark.parametrize(
    ("page", "label", "value"),
    [("model", "Response", "SID79"), ("neighbours", "Rule", "rook"), ("data", "Area id", "NAME")],
    ids=["model", "graph", "areas"],
)
def test_old_numbers_never_show_under_new_settings(user, page, label, value):
    user.holding("nc_sids", fitted=True).go(page).set(label, value)
    for later in AFTER_THE_FIT:
        user.go(later)
        assert "changed since the last fit" in user.text("warning")
        assert not user.shows_results()
    assert user.click("Fit").shows_results()


@pytest.mark.parametrize("moment", [0, 300], ids=["after-the-click", "during-the-click"])
def test_a_fit_opens_its_results_once_whenever_it_ends(user, monkeypatch, moment):
    monkeypatch.setattr(progress, "_MOMENT", moment)
    assert user.holding("nc_sids").go("model").click("Fit").text("title") == "Results"
    assert "has been fitted" in user.go("model").text("success")


def test_a_fit_that_did_not_converge_is_flagged_on_every_page(user):
    pipeline = user.holding("nc_sids", fitted=True).pipeline
    fit = pipeline.smoothing()
    doubtful = replace(fit.estimate, facts=fit.estimate.facts | {"converged": False})
    pipeline.smoothing.put(replace(fit, estimate=doubtful))
    for page in AFTER_THE_FIT:
        assert "did not converge" in user.go(page).text("error")


def test_a_mistake_in_the_model_is_named_and_can_be_mended(user):
    user.holding("nc_sids", model="rw2diid").go("model").click("Fit")
    assert "grid" in user.text("error")
    assert "--" not in user.text("error")
    assert not user.set("Latent model", "besag").app.error
    assert user.click("Fit").go("results").shows_results()


def test_an_unexpected_error_is_calm_and_loses_nothing(user, monkeypatch):
    user.expects_a_crash = True
    user.holding("nc_sids").go("model")
    with monkeypatch.context() as patch:
        patch.setattr(smoothing, "posterior_of", lambda *arguments: 1 / 0)
        assert user.click("Fit").text("error") == UNEXPECTED
    assert user.click("Fit").go("results").shows_results()


def test_diagnostics_compare_models_priors_and_held_out_data(user):
    user.holding("nc_sids", fitted=True).go("diagnostics")
    user.click("Fit the other models").click("Check other priors").set("Folds", 2).click("Cross-validate")
    comparison, sensitivity, validation = (table.value for table in user.app.table)
    assert sorted(comparison.index) == ["BYM", "BYM2", "Besag", "IID"]
    assert sensitivity.index[0] == "As fitted"
    assert len(validation) == 6
    assert user.pipeline.validation.finished().verdict in user.text("info")
    assert "2 folds" in user.text()
    assert "The report includes cross-validation" in user.go("factors").text()
    assert "no cross-validation yet" in user.set("Number of bands", 3).text()


def test_severity_has_its_own_map_and_factors(user):
    user.holding("motor", fitted=True, cost="cost", rating_factors=["cover"]).go("results")
    assert len(user.app.get("iframe")) == 2
    assert "Severity part" in user.go("factors").app.dataframe[0].value
    assert "severity multiplier" in user.set("Factors of", "severity").text()
    user.go("model").set("Cost of claims", "")
    assert user.settings["factor_of"] is None
