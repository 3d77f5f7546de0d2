"""IID: b = sigma v, credibility weighting that ignores the map. It is BYM2 at phi = 0."""

from bym2core.model.latent.base import LatentModel, standard_deviation
from bym2core.model.structure import no_links

MODEL = LatentModel("IID", ("sigma",), lambda theta: (0.0, standard_deviation(theta)), no_links, structured=False)
