"""Smooth rates over a map with the BYM2 model.

The names in ``__all__`` are the supported interface; the submodules are not. Each name is imported on
first use, so that ``import bym2core`` loads neither the GIS stack nor the engine.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bym2core._version import __version__
from bym2core.messages import FitWarning, InputError

if TYPE_CHECKING:
    from bym2core.analysis.rating.application import apply_factors
    from bym2core.api.fitting import Fit, fit
    from bym2core.api.inla import inla
    from bym2core.api.reading import read_areas, read_graph, read_table, write_graph
    from bym2core.api.study import Study, open_study, run
    from bym2core.graph.graph import Graph

__all__ = [
    "Fit",
    "FitWarning",
    "Graph",
    "InputError",
    "Study",
    "__version__",
    "apply_factors",
    "fit",
    "inla",
    "open_study",
    "read_areas",
    "read_graph",
    "read_table",
    "run",
    "write_graph",
]

_HOMES = {
    "analysis.rating.application": ("apply_factors",),
    "api.fitting": ("Fit", "fit"),
    "api.inla": ("inla",),
    "api.reading": ("read_areas", "read_graph", "read_table", "write_graph"),
    "api.study": ("Study", "open_study", "run"),
    "graph.graph": ("Graph",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bym2core.{module}"), name)
    raise AttributeError(f"module 'bym2core' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
