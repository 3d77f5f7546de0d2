"""RW2DIID: BYM2's mixture, with u a thin-plate spline on a lattice.

u is scaled with its level and both linear trends removed. It is fitted with only its sum constrained,
so the data alone set the trends.
"""

from bym2core.model.latent.base import LatentModel, mixed_loadings
from bym2core.model.structure import thin_plate

MODEL = LatentModel("RW2DIID", ("sigma", "phi"), mixed_loadings, thin_plate, on_lattice=True)
