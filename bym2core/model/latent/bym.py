"""Classic BYM: b = sigma_structured u + sigma_unstructured v. Besag, York and Mollié (1991).

The data tell the sum of the two variances far better than either, so each leans on its prior.
"""

from bym2core.model.latent.base import LatentModel, standard_deviation
from bym2core.model.structure import neighbour_differences

MODEL = LatentModel(
    "BYM",
    ("sigma_unstructured", "sigma_structured"),
    lambda unstructured, structured: (standard_deviation(structured), standard_deviation(unstructured)),
    neighbour_differences,
)
