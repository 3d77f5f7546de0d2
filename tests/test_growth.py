"""Work is counted, not timed. `benchmarks/growth.py` has the times, on the same cases."""

import cProfile
import pstats

import numpy as np
import pytest

from benchmarks.growth import CASES
from bym2core.analysis.rating.territories import _Territories
from bym2core.graph import nearest
from bym2core.io.tables import workbooks


def calls(work):
    work()  # Imports and caches.
    profile = cProfile.Profile()
    profile.runcall(work)
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize(
    ("name", "size"),
    [("csv_columns", 30), ("workbook_columns", 30), ("columns_on_both_sides_of_a_join", 10), ("territories", 600)],
)
def test_ten_times_the_input_takes_at_most_twelve_times_the_calls(name, size):
    build = CASES[name][0]
    assert calls(build(10 * size)) <= 12 * calls(build(size))


@pytest.mark.parametrize("name", ["islands", "scattered_components", "components_in_rows"])
def test_linking_looks_at_few_areas_for_each_link(name, monkeypatch):
    looked_at, maximum, moved = [], np.maximum, nearest._moved
    # The first takes every bounding box that is compared, and the second every shape.
    monkeypatch.setattr(np, "maximum", lambda one, other: looked_at.append(len(one)) or maximum(one, other))
    monkeypatch.setattr(nearest, "_moved", lambda shapes, *rest: looked_at.append(len(shapes)) or moved(shapes, *rest))
    assert CASES[name][0](1_600)().n_links > 1_000
    assert 1_600 < sum(looked_at) < 100 * 1_600


def test_a_long_border_is_not_priced_again_after_every_merge(monkeypatch):
    priced, price = [], _Territories.added_variance
    monkeypatch.setattr(_Territories, "added_variance", lambda *given: priced.append(len(given[1])) or price(*given))
    CASES["territories"][0](30_000)()
    assert 30_000 < sum(priced) < 40 * 30_000


@pytest.mark.parametrize(("name", "far"), [("stray_cell_row", 1_048_000), ("stray_cell_column", 16_000)])
def test_a_stray_cell_costs_no_more_than_another(name, far, monkeypatch):
    converted, as_text = [], workbooks.as_text
    monkeypatch.setattr(workbooks, "as_text", lambda cell: converted.append(cell) or as_text(cell))
    frame = CASES[name][0](far)()[0]
    assert (len(frame), frame["code"].iloc[-1], frame.index[-1]) == (100, "a99", 101)
    assert len(converted) < 600 + (far if name == "stray_cell_column" else 0)
