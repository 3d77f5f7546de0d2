"""What the report says of figures that look like errors, and of what the results cannot tell."""

import re
from dataclasses import dataclass

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.model.hyperparameters import LOGIT_PHI_RANGE
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.reading_tables import is_health, value_noun

# As `ResolvedPrior.statement` writes it. A saved study keeps only this text.
_PC_ON_PHI = re.compile(r"(pc\(([^,]+), ([^)]+)\)): P\(phi\w* < [^)]+\) = ([0-9.]+)")
_NOTICEABLE = 0.01


@dataclass(frozen=True)
class Explanations:
    table: list[str]
    proof: list[str]
    parameters: list[str]
    priors: list[str]
    scores: str
    limits: list[str]


def explanations(pipeline: Pipeline, diagnostics: Diagnostics) -> Explanations:
    scores = diagnostics.readings.get("scores", "")
    if any(diagnostics.scores[name] is not None for name in ("dic", "waic", "loo_log_score")):
        scores = f"These scores only compare models of the same data, and alone mean nothing. {scores}"
    proof = ["The gain is how far a method's deviance lies below that of a table that treats all areas alike."]
    priors = of_priors(pipeline.estimate().facts["priors"])
    return Explanations(_of_table(pipeline), proof, _of_parameters(pipeline), priors, scores, _limits(pipeline))


def of_priors(priors: dict[str, str]) -> list[str]:
    said = []
    for found in filter(None, map(_PC_ON_PHI.match, priors.values())):
        text, upper, nominal, real = found[1], found[2], float(found[3]), float(found[4])
        if nominal > 0 and real - nominal > _NOTICEABLE:
            said.append(
                f"{text} asks for P(φ < {upper}) = {nominal:g}, yet gives {real:.2f}. That is no error. Uncut, this "
                f"prior puts {1 - nominal / real:.0%} of its mass where φ is all but 1, beyond logit φ = "
                f"{LOGIT_PHI_RANGE[1]:g}. As in R-INLA, it is cut there and the rest is scaled up. The probabilities "
                "above are those of the prior that was used."
            )
    return list(dict.fromkeys(said))


def _of_table(pipeline: Pipeline) -> list[str]:
    factors, value, said = pipeline.factors(), value_noun(pipeline), []
    if factors.multiplicative:
        said.append(
            "An interval is not centred on its estimate. A ratio can rise further than it can fall, so the interval "
            "usually reaches further above the mean than below."
        )
    is_clipped = "uncapped" in factors.table and "uncapped_lower" not in factors.table  # As an older study saved it.
    if not is_clipped and (factors.column != "factor" or "uncapped" in factors.table):
        said.append(
            f"An area's interval is that of its own estimate, before any cap, band or limit. The {value} to use "
            "comes after them, and may lie outside it."
        )
    if "change" in factors.table:
        said.append("A change leaves out the overall level, so it may differ from that between the two values shown.")
    if factors.table["no_data"].any():
        said.append("An area without data still has an estimate: that of the model, from its neighbours if it has any.")
    return said


def _of_parameters(pipeline: Pipeline) -> list[str]:
    estimate, said = pipeline.estimate(), []
    names, scale = estimate.parameters.index, ", on the log scale: 0.1 is about 10%" * estimate.scale.multiplicative
    if "sigma" in names:
        said.append(f"σ is the typical size of an area's effect{scale}. 2.5% to 97.5% is the 95% credible interval.")
    if names.str.contains("precision").any():
        said.append(
            "A precision is 1/σ², given for comparison with R-INLA, and is no further parameter. It is large where σ "
            "is small, and so skewed that its mean is not 1/σ² of the mean of σ, and may lie beyond its own interval."
        )
    if "dispersion" in names or pipeline.fit().severity:
        said.append("A dispersion multiplies the rows' variance. The larger it is, the more areas are smoothed.")
    if (estimate.parameters["sd"] == 0).any():
        said.append("A parameter with an SD of 0 was held at its value.")
    return said


def _limits(pipeline: Pipeline) -> list[str]:
    model = pipeline.settings.model
    said = [
        "Smoothing pulls an area with little data towards its neighbours and the whole map. A real extreme in such an "
        "area, or a sharp step at a border, is understated.",
        "The intervals hold if the model, its priors and the list of neighbours do. They do not cover errors in the "
        "data, and each is for one area: among many areas, some will miss by chance.",
        "An area's effect holds whatever varies by place and is not in the model. It does not show a cause, nor the "
        f"risk of any one {'person' if is_health(pipeline) else 'policy'} there.",
    ]
    if model.expected or model.rating_factors or model.strata:
        said.append("The expected values are taken as known. Their own uncertainty is not in the intervals.")
    if model.time:
        said.append("A forecast carries the past on. It cannot foresee a change of trend.")
    else:
        said.append("The results describe the period of the data, and hold no trend.")
    return said
