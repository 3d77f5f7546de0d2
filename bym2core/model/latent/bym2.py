"""BYM2: b = sigma (sqrt(phi) u + sqrt(1 - phi) v), with u a scaled intrinsic autoregression.

phi is the structured share of the variance. Riebler, Sørbye, Simpson and Rue (2016).
"""

from bym2core.model.latent.base import LatentModel, mixed_loadings
from bym2core.model.structure import neighbour_differences

MODEL = LatentModel("BYM2", ("sigma", "phi"), mixed_loadings, neighbour_differences)
