"""Loading, or on a first run compiling, the numba kernels before a fit needs them."""

from functools import cache

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.inference.posterior import infer
from bym2core.inference.time.blocks import inverted
from bym2core.inference.time.rotation import rotated
from bym2core.model.assembly import Dataset, assemble
from bym2core.settings import ModelSettings


@cache
def warm_up() -> None:
    """Fits a tiny model that runs every kernel."""
    frame = pd.DataFrame({"y": [1.0, 2.0, 4.0, 3.0], "x": [0.0, 1.0, 2.0, 4.0]})
    data = Dataset(frame, np.array([0, 0, 1, 2]), Graph("abc", np.array([[0, 1], [1, 2]])))
    settings = ModelSettings(response="y", covariates=("x",), model="besag", fixed=(("sigma", 0.5),))
    rotated(np.eye(2), inverted(np.eye(2), np.ones((1, 2)))[0], np.ones(1))
    infer(assemble(data, settings)).mixture("total").summary([0.5])
