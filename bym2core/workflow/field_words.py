"""The words for one study."""

from bym2core.settings import Settings
from bym2core.viz.wording import WORDS, Words
from bym2core.workflow.rows import used_columns


def words_for(settings: Settings) -> Words:
    """A covariate may well be called exposure, and a heading about it must not be reworded."""
    return WORDS[settings.display.field].keeping(used_columns(settings.model))
