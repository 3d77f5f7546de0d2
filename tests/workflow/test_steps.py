"""Steps are found again by what went into them, and by nothing else."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from bym2core.analysis import smoothing, staging
from bym2core.cache import cached
from bym2core.io.source import Source
from bym2core.workflow.steps import PROGRESS, Memo
from tests.workflow.files import COUNTS, csv_source, pipeline_of, policies

PATIENCE_SECONDS = 60


def length(source):
    return len(source.content)


def boxed(*values):
    return list(values)


def test_a_result_is_kept_for_its_own_arguments_alone():
    memo = Memo()

    def step(content, setting):
        return memo.step(length, Source("a.csv", content)).then(boxed, setting)

    assert step(b"abc", 1).finished() is None
    first = step(b"abc", 1)()
    assert first == [3, 1]
    assert step(b"abc", 1)() is first
    assert (step(b"abd", 1).finished(), step(b"abc", 2).finished()) == (None, None)


def test_a_step_stands_while_a_small_result_before_it_is_the_same():
    memo = Memo()

    def step(content):
        return memo.step(boxed, memo.step(length, Source("a.csv", content)).output_by_value)

    assert step(b"abc")() is step(b"xyz").finished()
    assert step(b"wxyz")() == [4]


def test_progress_is_passed_on_and_is_no_part_of_the_key():
    memo = Memo()
    assert memo.step(boxed, PROGRESS).then(boxed)(print) == [[print]]
    assert memo.step(boxed, PROGRESS)(repr) == [print]


def test_work_done_aside_pushes_nothing_out():
    memo = Memo()
    kept, aside = memo.step(boxed, 0)(), Memo(memo)
    assert [aside.step(boxed, number)() for number in range(1, 5)] == [[1], [2], [3], [4]]
    assert aside.step(boxed, 0)() is memo.step(boxed, 0).finished() is kept


def test_a_new_threshold_needs_no_refit(monkeypatch):
    pipeline = pipeline_of(cost="cost")
    alone = bc.fit(policies(), pipeline.graph(), area="area", cost="cost", threshold=0.2, **COUNTS)
    factors, at_zero = pipeline.factors(), pipeline.estimate().areas["p_exceed"].copy()
    monkeypatch.setattr(smoothing, "posterior_of", lambda *_: pytest.fail("The model was fitted again."))
    raised = pipeline.updated(threshold=0.2)
    assert raised.is_fitted
    assert raised.factors() is factors
    pd.testing.assert_frame_equal(raised.estimate().areas, alone.areas)
    pd.testing.assert_frame_equal(raised.severity_estimate().areas, alone.severity.areas)
    assert (raised.estimate().areas["p_exceed"] < at_zero).all()
    np.testing.assert_array_equal(pipeline.estimate().areas["p_exceed"], at_zero)


def test_a_change_repeats_only_the_steps_that_it_bears_on():
    pipeline = pipeline_of()
    graph, prepared, join = pipeline.graph(), pipeline.prepared(), pipeline.join()
    assert pipeline.updated(priors="halfnormal-beta", fixed={"phi": 0.1}).prepared.finished() is prepared
    assert pipeline.updated(covariates=["young"]).join.finished() is join
    assert pipeline.with_inputs(data=csv_source(policies()[1:])).graph.finished() is graph


def test_the_last_split_is_the_one_that_is_reported():
    pipeline = pipeline_of()
    for folds, seed in ((2, 0), (2, 1), (2, 0)):
        assert pipeline.validate(folds, seed) is pipeline.validation.finished()
        assert pipeline.validation.finished().seed == seed


def test_visitors_do_not_wait_for_each_other(monkeypatch):
    """Each stage can end only once the other visitor's has begun."""
    both, assemble = threading.Barrier(2), staging.assemble

    def together(*arguments):
        both.wait(PATIENCE_SECONDS)
        return assemble(*arguments)

    class Slow:
        @cached
        def value(self):
            return both.wait(PATIENCE_SECONDS)

    monkeypatch.setattr(staging, "assemble", together)
    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(lambda pipeline: pipeline.fit().converged, [pipeline_of(), pipeline_of()]))
        assert sorted(pool.map(lambda slow: slow.value, [Slow(), Slow()])) == [0, 1]
