"""The priors as a fit would use them, quickly enough to follow a user's edits."""

from bym2core.analysis.smoothing import Smoothing
from bym2core.inference.hyper.priors import ResolvedPrior, resolve_prior
from bym2core.inference.linear.scaling import scaling_of
from bym2core.model.families import FAMILIES
from bym2core.model.hyperparameters import chosen_hyperparameters
from bym2core.model.structure import Structure
from bym2core.workflow.pipeline import Pipeline


def hyperparameter_scales(pipeline: Pipeline) -> dict[str, float]:
    """The model's hyperparameters, each with the size of standard deviation that the response suggests."""
    return _setting(pipeline)[0]


def resolved_priors(pipeline: Pipeline) -> dict[str, ResolvedPrior]:
    """For each hyperparameter that is not fixed."""
    (scales, structure), model = _setting(pipeline), pipeline.settings.model
    chosen = chosen_hyperparameters(model, scales, FAMILIES[model.family].counts)
    return {hyper.name: resolve_prior(hyper, scaling_of(structure)) for hyper in chosen if not hyper.fixed}


def _setting(pipeline: Pipeline) -> tuple[dict[str, float], Structure]:
    """What the priors depend on. It is found without them, so that editing one does not prepare the rows again."""
    model = pipeline.settings.model
    # Any mention of the noise adds it to a model that would otherwise have none.
    noisy = any(name.startswith("noise") for name, _ in (*model.prior, *model.fixed, *model.initial))
    plain = pipeline.aside("rows").updated(
        priors=None, prior=None, fixed=None, initial={"noise_sd": 1.0} if noisy else None, threshold=None
    )

    def build() -> tuple[dict[str, float], Structure]:
        problem = Smoothing(plain.prepared().data, plain.settings.model).problem
        return {hyper.name: hyper.scale for hyper in problem.hyperparameters}, problem.structure

    return pipeline.memo.of("prior_setting").get(plain.data_key, build)
