"""Fixtures and rules for the whole suite."""

import os
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As the bym2 command sets it, before NumPy loads. Some tests compare fits from different threads to the last bit.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# The same examples on every run and every machine, however busy it is.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

CHROMIUM_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
MACOS_CHROMIUMS = (
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
]


def missing(reason):
    """Skip for lack of an optional tool, unless the run has promised to have them all."""
    if os.environ.get("BYM2_REQUIRE_ALL") == "1":
        pytest.fail(f"{reason} BYM2_REQUIRE_ALL=1 forbids skipping.", pytrace=False)
    pytest.skip(reason)


def find_chromium():
    chosen = os.environ.get("BYM2_CHROMIUM")
    names = [chosen] if chosen else [*CHROMIUM_NAMES, *MACOS_CHROMIUMS]
    return next((Path(found) for found in map(shutil.which, names) if found), None)


@pytest.fixture(scope="session")
def browser():
    chromium = find_chromium()
    if chromium is None:
        missing("Chromium was not found: put it on PATH or name it in BYM2_CHROMIUM.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        yield launched
        launched.close()


@pytest.fixture(params=["cholmod", "qdldl"])
def solver(request, monkeypatch):
    if request.param == "cholmod":
        try:
            import_module("sksparse.cholmod")
        except ImportError:
            missing("scikit-sparse is not installed, so CHOLMOD cannot be tested.")
    monkeypatch.setenv("BYM2_SOLVER", request.param)
    return request.param


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Refuse ids made from raw bytes: they can hold a timestamp, and then xdist's workers disagree."""
    report = yield
    ids = [node.nodeid for node in report.result if isinstance(node, pytest.Item)]
    raw = [name for name in ids if not name.isprintable() or "\\x" in name]
    if raw:
        report.outcome = "failed"
        report.longrepr = "Give these tests short, plain ids:\n" + "\n".join(ascii(name[:200]) for name in raw)
        report.result = []
    return report
