"""A remedy is a button that applies it."""

from tests.ui.test_data import TABLE


def test_a_caution_on_the_data_page_is_mended_by_its_button(user):
    user.upload("Boundaries", "nc_sids.zip").upload("Table (optional)", "t.csv", TABLE.replace("1000", '"1,000"'))
    assert "decimal mark" in user.text("warning")
    assert "decimal=" not in user.text()
    assert not user.click("Read the comma as the decimal mark").app.warning
    assert user.settings["decimal"] == ","


def test_an_error_in_the_fit_is_mended_by_its_button(user):
    user.upload("Boundaries", "nc_sids.zip").upload(
        "Table (optional)", "t.csv", "fips,cases,population,x\n37009,3,900,1\n37005,9,800,2+\n37171,9,700,1\n"
    )
    assert "mostly numbers" in user.go("model").set("Covariates", ["x"]).click("Fit").text("error")
    assert not user.click(r"Treat \'x\' as categories").app.error
    assert "x[2+]" in user.click("Fit").pipeline.estimate().parameters.index


def test_a_page_that_stops_offers_the_remedy(user):
    user.upload("Boundaries", "nc_sids.zip").upload("Table (optional)", "t.csv", TABLE + "99999,13,500\n")
    assert not user.go("model").click("Leave these rows out").widget("Fit").disabled


def test_a_remedy_for_a_refused_file_applies_to_that_file(user):
    misdeclared = "sep=,\n" + TABLE.replace(",", ";") + "37009;3;1000\n" * 300 + "37001;1;2,5\n"
    user.upload("Boundaries", "nc_sids.zip").upload("Table (optional)", "t.csv", misdeclared)
    assert user.pipeline.inputs.data is None
    assert "All 304 rows match" in user.click("Split at semicolons").text("success")


def test_a_new_threshold_keeps_the_results(user):
    fit = user.holding("nc_sids", fitted=True).pipeline.smoothing()
    assert "has been fitted" in user.go("model").set("Exceedance threshold, as a ratio", 1.5).text("success")
    assert "above 1.5" in user.go("results").app.get("iframe")[0].proto.srcdoc
    assert user.pipeline.smoothing.finished() is fit
