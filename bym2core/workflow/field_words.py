"""The words for one study."""

from bym2core.analysis.risks import rate_like_one
from bym2core.viz.wording import WORDS, Words
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.rows import used_columns


def field_words(pipeline: Pipeline) -> Words:
    """The exposure is called a population only where it can be one."""
    field, model = pipeline.settings.display.field, pipeline.settings.model
    words = WORDS[field]
    if field != "health":
        return words
    if model.expected and model.exposure == model.expected:
        return words.with_exposure("expected count")
    # Visits to a doctor can number about one a person too, so this word must be true of either.
    if model.exposure and (fitted := pipeline.smoothing.finished()) and rate_like_one(fitted):
        return words.with_exposure("denominator")
    return words


def words_for(pipeline: Pipeline) -> Words:
    """A covariate may well be called exposure, and a heading about it must not be reworded."""
    return field_words(pipeline).keeping(used_columns(pipeline.settings.model))
