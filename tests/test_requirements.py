"""What the requirements allow on each platform. `make wheels` asks a resolver, which needs the package index."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
INTEL_MAC, APPLE_SILICON = ({"sys_platform": "darwin", "platform_machine": name} for name in ("x86_64", "arm64"))


def allows(name, version, platform):
    requirements = map(Requirement, [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["cholmod"]])
    named = [each for each in requirements if each.name == name and (not each.marker or each.marker.evaluate(platform))]
    assert named
    return all(version in each.specifier for each in named)


@pytest.mark.parametrize(
    ("name", "with_wheel", "without"), [("numba", "0.62.1", "0.63.0"), ("pyproj", "3.7.2", "3.8.0")]
)
def test_intel_macs_are_held_to_releases_with_wheels(name, with_wheel, without):
    assert allows(name, with_wheel, INTEL_MAC)
    assert not allows(name, without, INTEL_MAC)
    assert allows(name, without, APPLE_SILICON)


def test_qdldl_is_one_that_gives_its_factors():
    assert [allows("qdldl", version, {}) for version in ("0.1.7.post4", "0.1.7.post5")] == [False, True]


def test_both_lines_of_scikit_sparse_are_taken():
    assert all(allows("scikit-sparse", version, {}) for version in ("0.4.16", "0.5.0"))
