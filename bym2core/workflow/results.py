"""The steps from the prepared rows on. `pipeline.py` says what each is made from."""

from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.fitting import fit_model
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.messages import InputError, Progress
from bym2core.settings import ModelSettings
from bym2core.workflow.dataset import Prepared
from bym2core.workflow.versions import installed_versions

DEFAULT_SPLIT = 5, 0, "rows"


def smoothing(prepared: Prepared, settings: ModelSettings, progress: Progress) -> Smoothing:
    return fit_model(Model(prepared.data, settings), progress)


def estimate(smoothing: Smoothing) -> Estimate:
    return smoothing.estimate


def severity_estimate(smoothing: Smoothing) -> Estimate:
    assert smoothing.severity is not None
    return smoothing.severity.estimate


def notes(of_data: list[str], of_graph: list[str], smoothing: Smoothing) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*of_data, *of_graph, *smoothing.notes]))


def versions(smoothing: Smoothing) -> dict[str, str]:
    """Those that made this fit."""
    return installed_versions()


def earlier_validation(factors: Factors) -> Validation:
    """It only ever comes from a saved study, and has a step of its own so that validating again replaces it."""
    raise InputError("The scores of an earlier release are no longer at hand. Validate again.")


def default_split(smoothing: Smoothing) -> tuple[int, int, str]:
    """The folds, the seed and what is held out in a cross-validation, until the user has run one."""
    return DEFAULT_SPLIT
