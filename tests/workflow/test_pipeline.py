import numpy as np
import pandas as pd
import pytest

from bym2core.io.source import Source
from bym2core.messages import InputError
from bym2core.notes import Caution
from bym2core.workflow.comparison import compare_models, comparison
from bym2core.workflow.record import run_record
from tests.workflow.files import IDS, SIDE, areas_source, csv_source, current_source, pipeline_of, policies


@pytest.fixture
def fitted():
    pipeline = pipeline_of()
    pipeline.factors()
    return pipeline


CHANGES = {
    "covariate": lambda pipeline: pipeline.updated(covariates=["young"]),
    "rule": lambda pipeline: pipeline.updated(rule="rook"),
    "link": lambda pipeline: pipeline.updated(add_links=[("a000", "a024")]),
    "decimal": lambda pipeline: pipeline.updated(decimal=","),
    "id": lambda pipeline: pipeline.updated(id="name"),
    "table": lambda pipeline: pipeline.with_inputs(data=csv_source(policies()[1:])),
    "areas": lambda pipeline: pipeline.with_inputs(areas=(areas_source(IDS[::-1]),)),
    "unreadable": lambda pipeline: pipeline.with_inputs(data=Source("policies.csv", b"")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_makes_the_results_stale_and_undoing_it_brings_them_back(fitted, change):
    changed = CHANGES[change](fitted)
    assert changed.is_stale
    assert (changed.smoothing.finished(), changed.factors.finished()) == (None, None)
    assert not fitted.is_stale
    assert fitted.factors.finished() is not None


def test_factor_settings_keep_the_fit_but_not_the_factors(fitted):
    fitted.validate(2)
    banded = fitted.updated(bands=3, label="name")
    assert banded.smoothing.finished() is fitted.fit()
    assert (banded.factors.finished(), banded.validation.finished()) == (None, None)
    assert banded.factors().table["band"].max() == 3
    assert "band" not in fitted.factors().table
    assert not pipeline_of().is_stale


def test_failed_fits_do_not_push_out_a_good_one(fitted):
    for column in ("one", "two", "three"):
        with pytest.raises(InputError, match="no column"):
            fitted.updated(response=column).fit()
    assert fitted.smoothing.finished() is not None


def test_order_and_spelling_change_nothing(fitted):
    table = policies().sample(frac=1, random_state=0).assign(area=lambda rows: rows["area"].str.upper())
    other = pipeline_of(table.rename(columns=str.upper), data_id="area")
    pd.testing.assert_frame_equal(other.factors().table, fitted.factors().table, rtol=1e-8)
    assert "Took column 'CLAIMS' for 'claims'." in other.notes()


def test_unmatched_rows_stop_the_fit_until_accepted():
    table = policies()
    table.loc[:29, "area"] = "elsewhere"
    pipeline = pipeline_of(table)
    with pytest.raises(InputError, match=r"30 of 1,200 rows match no area: 'elsewhere'.*Try: drop_unmatched=True$"):
        pipeline.fit()
    accepted = pipeline.updated(drop_unmatched=True)
    pd.testing.assert_frame_equal(accepted.factors().table, pipeline_of(table[30:]).factors().table)
    record = run_record(accepted)
    assert record["join"]["event_share"] == pytest.approx(table["claims"][:30].sum() / table["claims"].sum())
    assert any("Left out, as agreed" in note for note in record["cautions"])


def test_covariates_may_come_from_the_boundaries_but_a_rows_own_amounts_may_not():
    table = policies().assign(own=lambda rows: np.sin(rows["area"].str[1:].astype(int)))
    borrowed, own = (pipeline_of(table, covariates=[name]).fit().estimate.parameters for name in ("height", "own"))
    np.testing.assert_allclose(borrowed, own, rtol=1e-6)
    for settings in ({"cost": "people"}, {"family": "gaussian", "exposure": None, "weights": "people"}):
        with pytest.raises(InputError, match="counted more than once"):
            pipeline_of(**settings).fit()


def test_an_empty_column_is_named():
    with pytest.raises(InputError, match="'density' is empty in every row"):
        pipeline_of(policies().assign(density=None), covariates=["density"]).fit()


def test_a_repeated_row_among_single_ones_gets_a_caution():
    sums = policies().groupby("area", as_index=False)[["claims", "years"]].sum()
    notes = pipeline_of(pd.concat([sums, sums[3:4]])).data_notes()
    assert any(isinstance(note, Caution) and "where most have one: 'a003'" in note for note in notes)


def test_current_factors_come_from_a_file(fitted):
    table = fitted.with_inputs(current=current_source()).factors().table
    assert table["current"].tolist()[::SIDE] == [1.0, 1.3, 1.2, 0.9, 0.7]
    old = table["current"] / np.average(table["current"], weights=table["exposure"])
    np.testing.assert_allclose(table["change"], table["factor"] / old - 1)


def test_only_fits_to_the_same_rows_are_compared():
    sums = policies().groupby("area", as_index=False).agg({"claims": "sum", "years": "sum", "density": "first"})
    sums["gapped"] = sums["density"].mask(sums.index == 2)
    pipeline = pipeline_of(sums, fixed={})
    table = compare_models(pipeline)
    assert len(table) == 4
    assert table.index.is_unique
    alone = pipeline_of(sums, fixed={}, model="iid").diagnostics().scores
    assert table.loc["IID; exposure years", "waic"] == pytest.approx(alone["waic"])
    assert pipeline.smoothing.finished() is not None
    assert len(comparison(pipeline.updated(covariates=["density"], fixed={"phi": 0.5}))) == 5
    assert len(comparison(pipeline.updated(covariates=["gapped"], fixed={"phi": 0.5}))) == 1


def test_a_lattice_is_the_same_from_polygons_from_columns_and_without_a_map():
    table = policies()
    table.loc[0, "area"] = IDS[-1]
    table["r"], table["c"] = np.divmod(table["area"].str[1:].astype(int), SIDE)
    polygons = pipeline_of(table, model="rw2diid")
    columns = polygons.updated(row="r", column="c")
    no_map = columns.with_inputs(areas=()).updated(data_id="area")
    for other in (columns, no_map):
        pd.testing.assert_frame_equal(other.factors().table.loc[IDS], polygons.factors().table, rtol=1e-6)
    assert no_map.graph().n_links == 2 * SIDE * (SIDE - 1)
    with pytest.raises(InputError, match="'young' differs within areas"):
        columns.updated(row="young").fit()
