"""Cautions reach a program as warnings, so the library must leave Python's warning filters as it found them."""

import threading
import warnings

import bym2core as bc
from tests.workflow.files import COUNTS, pipeline_of, write_inputs


def test_no_thread_of_ours_touches_the_warning_filters(tmp_path, monkeypatch):
    """The filters are global. Two threads that save and restore them can leave one's "ignore" in force for good."""
    write_inputs(pipeline_of(), tmp_path)
    threads, enter = set(), warnings.catch_warnings.__enter__

    def entered(self):
        threads.add(threading.current_thread())
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", entered)
    study = bc.run(areas=tmp_path / "areas.geojson", data=tmp_path / "policies.csv", **COUNTS)
    study.write(tmp_path / "out", ["xlsx", "gpkg", "map", "report", "study"])
    assert threads == {threading.current_thread()}
