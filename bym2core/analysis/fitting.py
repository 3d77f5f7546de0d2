"""A whole analysis of one table: the spatial fit, and a severity fit where there are costs."""

from dataclasses import replace

from bym2core.analysis.estimate import Estimate
from bym2core.analysis.rating.severity import severity_model
from bym2core.analysis.smoothing import Model, Smoothing, smooth, stage
from bym2core.inference.linear.solvers import solver_notes
from bym2core.messages import InputError, Progress, no_progress, part_of


def fit_model(model: Model, progress: Progress = no_progress) -> Smoothing:
    fitted = _with_severity(model, progress)
    return replace(fitted, estimate=replace(fitted.estimate, notes=(*fitted.estimate.notes, *solver_notes())))


def _with_severity(model: Model, progress: Progress) -> Smoothing:
    progress(0.0, "Checking the data")
    frequency = stage(model)
    if not model.settings.cost:
        return smooth(frequency, progress)
    of_costs = severity_model(model)
    try:
        severity = stage(of_costs)  # Before either fit, so that a mistake costs no waiting.
    except InputError as error:
        # Its settings are ours, so a remedy that names them would not be the user's to follow.
        raise InputError(f"In the severity fit, which has only the rows with claims: {error.note}") from None
    return replace(
        smooth(frequency, part_of(progress, 0.0, 0.5)), severity=smooth(severity, part_of(progress, 0.5, 1.0))
    )


def stored_fit(model: Model, estimate: Estimate, severity: Estimate | None) -> Smoothing:
    """Stored estimates, standing in for `fit_model`."""
    return Smoothing(model, estimate, Smoothing(severity_model(model), severity) if severity else None)
