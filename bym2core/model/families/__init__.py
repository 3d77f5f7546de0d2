"""The likelihoods: one module each, named in `settings.FAMILY_NAMES`."""

from importlib import import_module

from bym2core.model.families.base import Family
from bym2core.settings import FAMILY_NAMES

FAMILIES: dict[str, Family] = {name: import_module(f"{__name__}.{name}").FAMILY for name in FAMILY_NAMES}
