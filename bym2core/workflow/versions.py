"""The versions of what computes the results."""

import platform
from importlib import metadata

from bym2core._version import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "scikit-sparse",
    "qdldl",
    "libpysal",
    "geopandas",
    "shapely",
    "pyogrio",
    "scikit-learn",
)


def installed_versions() -> dict[str, str]:
    found = {"bym2": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found
