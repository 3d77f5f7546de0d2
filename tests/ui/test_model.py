"""The Model and Factors pages' settings."""

import math

import geopandas as gpd
import numpy as np
import pytest
from shapely import box


def test_settings_that_stop_applying_are_cleared(user):
    user.holding("motor", cost="cost", categorical=["driver_age"], prior={"phi": "beta(1, 1)"}, scale_model=False)
    user.go("model").set("Latent model", "iid")
    assert (user.settings["prior"], user.settings["scale_model"]) == ({}, None)
    user.set("Exceedance threshold, as a ratio", 1.2).set("Family", "gaussian")
    assert not any(user.settings[name] for name in ("exposure", "rating_factors", "categorical", "cost", "threshold"))
    user.set("Standard errors", "exposure").set("Weights", "exposure")
    assert user.settings["se"] is None
    assert user.widget("Standard errors").value == ""


def test_a_method_needs_its_columns_and_replaces_the_last(user):
    user.holding("motor").go("model").set("Method", "strata")
    assert user.settings["rating_factors"] == ()
    assert "Still needed: the strata" in user.text("info")
    assert user.widget("Fit").disabled
    user.set("Strata", ["cover"]).go("data").go("model")
    assert user.widget("Strata").value == ["cover"]
    assert "rate_per_100k" in user.click("Fit").pipeline.smoothing.finished().estimate.areas


def test_the_threshold_is_asked_as_a_ratio_and_kept_as_its_log(user):
    user.holding("nc_sids").go("model").set("Exceedance threshold, as a ratio", 1.5)
    assert user.settings["threshold"] == math.log(1.5)
    assert user.go("data").go("model").widget("Exceedance threshold, as a ratio").value == 1.5


def test_the_priors_shown_are_those_that_the_fit_uses(user):
    user.opened.add("priors open")
    user.holding("nc_sids").go("model").set("Prior on σ", "pc.prec").set("Unlikely above", 0.5)
    assert "P(sigma > 0.5) = 0.010" in user.text()
    shown = user.set("Prior on φ", "beta").set("Shape a", 2.0).text()
    assert "P(phi < 0.5) = 0.250" in shown
    used = user.click("Fit").pipeline.smoothing.finished().estimate.facts["priors"]
    assert all(used[name].partition(": ")[2] in shown for name in ("sigma", "phi"))


def test_a_bad_prior_is_named_and_a_fixed_one_replaces_it(user):
    user.opened.add("priors open")
    user.holding("nc_sids").go("model").set("Prior on φ", "written").set("Prior", "beta(1)")
    assert "Write this prior as beta(a, b)" in user.text("error")
    user.set("Prior on φ", "fixed").set("Value", 0.8)
    assert (user.settings["prior"], user.settings["fixed"]) == ({}, {"phi": 0.8})
    assert "held at 0.80" in user.click("Fit").go("results").text()


@pytest.mark.parametrize(
    ("sample", "settings"),
    [
        ("nc_sids", {"model": "bym"}),
        ("nc_sids", {"model": "iid"}),
        ("nc_sids", {"family": "binomial", "exposure": None, "trials": "BIR74"}),
        ("columbus", {"weights": "HOVAL", "covariates": []}),
    ],
    ids=["bym", "iid", "binomial", "noise"],
)
def test_other_models_have_priors_results_and_factors(user, sample, settings):
    user.opened.add("priors open")
    assert "really gives" in user.holding(sample, fitted=True, **settings).go("model").text()
    for page in ("results", "factors"):
        assert user.go(page).shows_results()
        assert not user.app.error


def test_a_grid_of_polygons_takes_the_lattice_model(user):
    cells = [(x, y) for x in range(5) for y in range(4)]
    grid = gpd.GeoDataFrame(
        {"cases": [3 + 2 * x + (x * y) % 5 for x, y in cells], "population": 100},
        geometry=[box(x, y, x + 1, y + 1) for x, y in cells],
    )
    user.upload("Boundaries", "grid.geojson", grid.to_json(drop_id=True))
    user.go("model").set("Latent model", "rw2diid").click("Fit").go("results")
    assert "RW2DIID, Poisson: cases over population" in user.text()
    assert user.app.get("iframe")


def test_caps_and_bands_reshape_the_table_without_a_refit(user):
    fit = user.holding("nc_sids", fitted=True).go("factors").pipeline.smoothing.finished()
    assert user.text("title") == "Relative risks"
    assert "cap above it" in user.set("Cap", 0.5).text("error")
    user.set("Cap", 1.3).set("Number of bands", 4)
    *_, table, bands = (frame.value for frame in user.app.dataframe)
    assert table["Balanced ratio to use"].max() <= 1.3 < table["Area's own estimate"].max()
    assert np.average(table["Balanced ratio to use"], weights=table["Population"]) == pytest.approx(1)
    assert len(bands) == 4
    assert user.go("data").go("factors").set("Cap", None).settings["cap"] is None
    assert user.pipeline.smoothing.finished() is fit


def test_gaussian_results_are_called_differences(user):
    user.holding("columbus", fitted=True).go("factors")
    user.upload("Current factors", "now.csv", "id,a,b\n" + "".join(f"{n},0,-{n}.5\n" for n in range(1, 50)))
    user.set("Its id column", "id")
    assert "Choose the column of current factors" in user.text("info")
    table = user.set("Its factor column", "b").app.dataframe[-1].value
    assert user.text("title") == "Additive differences"
    assert {"Additive difference", "Change"} <= set(table)
    assert "Factor" not in table


@pytest.mark.filterwarnings("ignore::bym2core.messages.FitWarning")
def test_rating_a_file_reports_unknown_areas(user):
    user.holding("nc_sids", fitted=True, field="pricing").go("factors")
    user.upload("File to rate", "policies.csv", "county,premium\n37009,10\n37005,12\n37171,9\n11111,8\n")
    assert "3 of 4 rows" in user.text()
    assert "1 row in areas with no factor: '11111'" in user.text("warning")


def test_a_model_of_costs_is_set_up_and_its_leftovers_are_cleared(user):
    user.holding("motor").go("model").set("Family", "tweedie").set("Response", "cost").set("Power", 1.3)
    user.set("Cap each loss at", 9000.0).set("driver_age".replace("_", "\\_"), "25, 40").set(
        "Backfit with the map", True
    )
    chosen = {
        "power": 1.3,
        "large_loss": 9000,
        "bins": {"driver_age": "25,40"},
        "backfit": True,
        "exposure": "exposure",
    }
    assert chosen.items() <= user.settings.items()
    assert "Observed over expected" not in user.click("Fit").go("results").text("warning")
    assert user.pipeline.estimate().relativities["level"][:3].tolist() == ["under 25", "25 to under 40", "40 and over"]
    user.go("model").set("Family", "gamma")
    assert [user.settings[name] for name in ("power", "exposure")] == [None, None]
    user.set("Rating factors", [])
    assert (user.settings["bins"], user.settings["backfit"]) == ({}, False)


def test_edges_that_make_no_sense_are_named_and_not_kept(user):
    user.holding("motor").go("model").set("driver_age".replace("_", "\\_"), "forty")
    assert "rising numbers" in user.text("error")
    assert user.settings["bins"] == {}


def test_the_dispersion_is_estimated_or_given(user):
    user.holding("nc_sids").go("model").set("Dispersion", "auto")
    assert user.settings["dispersion"] == "auto"
    assert user.set("Dispersion", "number").set("The dispersion", 2.5).settings["dispersion"] == 2.5
    assert user.set("Family", "gaussian").settings["dispersion"] is None


def test_a_curve_is_chosen_and_drawn(user):
    user.holding("nc_sids").go("model").set("Curves", ["NWR74"]).click("Fit").go("results")
    assert "Effect of NWR74" in user.text("subheader")
