"""The curves of smooth covariates, as a table."""

import numpy as np
import pandas as pd
from scipy import special

from bym2core.analysis.hyperparameters import PROBABILITIES, SUMMARY_COLUMNS
from bym2core.inference.integrated import Integrated
from bym2core.model.design import columns_for

_POINTS = 101


def curve_table(posterior: Integrated) -> pd.DataFrame | None:
    """Each curve on the predictor's scale, against its mean over the rows. The coefficients are taken as Gaussian."""
    design, weights = posterior.problem.design, posterior.weights
    knots = {block.source: block.knots for block in design.blocks if block.knots is not None}
    if not knots:
        return None
    means = np.array([posterior.moments(node, "coefficients")[0] for node in posterior.nodes])
    means = np.linalg.solve(design.to_user, means.T).T
    mean = weights @ means
    covariance = posterior.conditional(posterior.likeliest).coefficient_covariance
    covariance = covariance + (means - mean).T @ (weights[:, None] * (means - mean))
    tables = []
    for name, places in knots.items():
        distinct = np.unique(places)
        values = np.interp(np.linspace(0, len(distinct) - 1, _POINTS), np.arange(len(distinct)), distinct)
        columns = np.nan_to_num(columns_for(design, pd.DataFrame({name: values})))
        centre, sd = columns @ mean, np.sqrt(((columns @ covariance) * columns).sum(axis=1))
        summary = [centre, sd, *(centre + sd * score for score in special.ndtri(PROBABILITIES))]
        tables.append(pd.DataFrame({"term": name, "value": values, **dict(zip(SUMMARY_COLUMNS, summary, strict=True))}))
    return pd.concat(tables, ignore_index=True)
