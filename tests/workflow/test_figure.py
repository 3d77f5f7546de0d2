"""The study's figure, from its settings."""

import pytest
from matplotlib.colors import to_hex

import bym2core as bc
from bym2core.cli.main import main
from bym2core.io.source import Source
from bym2core.messages import FitWarning, InputError
from bym2core.samples import SAMPLES, sample_path
from bym2core.viz.figures import render
from bym2core.workflow.colouring import figure_key
from bym2core.workflow.figure import map_figure, subjects
from bym2core.workflow.figure_names import needs
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.report import _maps


@pytest.fixture(scope="module")
def study():
    sample = SAMPLES["motor"]
    chosen = {"cost": "cost", "bands": 6, "band_method": "contiguous", "dpi": 72, "classes": 4, "figure_source": "Ours"}
    return bc.run(areas=sample_path(sample.areas), data=sample_path(sample.data), **sample.settings | chosen)


def colours(figure):
    return [to_hex(colour) for colour in figure.axes[0].collections[0].get_facecolors()]


def test_severity_has_its_own_figure(study):
    figure = study.figure(figure_of="severity_total")
    assert figure.texts[0].get_text() == "Severity: total effect"
    assert colours(figure) != colours(study.figure(figure_of="total"))


def test_territories_are_outlined_and_numbered_in_the_chosen_palette(study):
    figure = study.figure(figure_of="band", palette="greys", scale_bar=False)
    assert sorted(text.get_text() for text in figure.axes[0].texts) == list("123456")
    assert len(figure.axes[0].collections[1].get_paths()) == len(set(colours(figure))) == 6
    assert all(colour[1:3] == colour[5:] for colour in colours(figure))


def test_breaks_hold_only_for_the_quantities_on_one_scale(study):
    every = subjects(study._pipeline.updated(figure_of="total", breaks=[0.9, 1.1]))
    broken = {key for key, subject in every.items() if subject.quantity.colouring.breaks}
    assert broken - {"raw"} == {"total", "structured", "unstructured"}


def test_the_report_follows_the_palette(study):
    assert _maps(study._pipeline)["total"] != _maps(study._pipeline.updated(palette="greys"))["total"]


def test_a_saved_study_draws_the_same_figure(study, tmp_path):
    study.save(tmp_path / "saved.bym2")
    assert render(bc.open_study(tmp_path / "saved.bym2").figure()) == render(study.figure())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"figure_of": "totl"}, "total"),
        ({"figure_period": "2020"}, "has no periods"),
        ({"figure_of": "p_exceed", "breaks": "5,95"}, "between 0 and 1"),
        ({"figure_of": "band", "breaks": "2"}, "takes no breaks"),
    ],
)
def test_what_cannot_be_drawn_is_explained(study, settings, message):
    with pytest.raises(InputError, match=message):
        study.figure(**settings)


def test_breaks_that_miss_the_values_get_a_caution(study):
    with pytest.warns(FitWarning, match="outside your breaks"):
        study.figure(breaks=[80, 120])


def test_the_command_writes_the_figure_and_its_notes(tmp_path, capsys):
    flags = "--id FIPS --label NAME --response SID74 --exposure BIR74 --export svg --figure-labels names"
    flags += " --figure-size 4x3in --breaks 0.8,1.25 --no-scale-bar"
    assert not main(["fit", "--areas", str(sample_path("nc_sids.zip")), *flags.split(), "--out", str(tmp_path)])
    assert 'width="288pt" height="216pt"' in (tmp_path / "map.svg").read_text("utf-8")
    assert "leaves off" in capsys.readouterr().out


def test_the_default_figure_is_what_the_screen_opens_on(study):
    pipeline = study._pipeline
    current = Source.from_path(sample_path("motor_current_factors.csv"))
    limited = pipeline.with_inputs(current=current).updated(bands=None, band_method=None, max_change=0.1)
    assert figure_key(limited) == limited.factors().column == figure_key(limited) == "limited_factor"
    assert figure_key(pipeline) == "band_factor"
    assert map_figure(pipeline.updated(field="health")).texts[0].get_text() == "Relative risk"
    for each in (limited, pipeline.updated(field="health")):
        assert set(subjects(each)) <= {name for name, lacking in needs(each).items() if not lacking}
    titles = [subject.quantity.title for subject in subjects(limited.updated(field="health")).values()]
    assert "Current ratio" in titles and not [title for title in titles if "factor" in title]


@pytest.mark.parametrize(("name", "message"), [("totl", "Choose from"), ("lasting", "needs a fit over time")])
def test_a_quantity_that_cannot_be_drawn_fails_before_the_fit(tmp_path, capsys, monkeypatch, name, message):
    monkeypatch.setattr(Pipeline, "engine", property(lambda _: pytest.fail("The fit was started.")))
    flags = f"--id FIPS --response SID74 --exposure BIR74 --export svg --figure-of {name}"
    assert main(["fit", "--areas", str(sample_path("nc_sids.zip")), *flags.split(), "--out", str(tmp_path)])
    assert message in capsys.readouterr().err
