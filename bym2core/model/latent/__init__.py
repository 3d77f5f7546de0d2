"""The latent models: one module each, named in `settings.MODEL_NAMES`."""

from importlib import import_module

from bym2core.model.latent.base import LatentModel
from bym2core.settings import MODEL_NAMES

MODELS: dict[str, LatentModel] = {name: import_module(f"{__name__}.{name}").MODEL for name in MODEL_NAMES}
