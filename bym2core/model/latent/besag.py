"""Besag: b = sigma u, the intrinsic autoregression alone. It is BYM2 at phi = 1."""

from bym2core.model.latent.base import LatentModel, standard_deviation
from bym2core.model.structure import neighbour_differences

MODEL = LatentModel(
    "Besag", ("sigma",), lambda theta: (standard_deviation(theta), 0.0), neighbour_differences, unstructured=False
)
