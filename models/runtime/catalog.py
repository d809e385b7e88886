"""Which network the settings ask for in each role."""

import importlib

from maoi.core.files import user_path
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.models.runtime.interface import Recipe

__all__ = ["recipe_for"]

_MAKERS: dict[NetworkName, tuple[str, str]] = {
    "resnet": ("maoi.models.vision.recipes", "classifier_recipe"),
    "detector": ("maoi.models.vision.recipes", "detector_recipe"),
    "ds2": ("maoi.models.speech.recipe", "recipe"),
    "tft": ("maoi.models.signal.recipe", "recipe"),
}


def recipe_for(name: NetworkName, settings: ModelSettings) -> Recipe | None:
    """None for a detector that is turned off, or that the bundle lacks."""
    if name == "detector" and settings.detector == "none":
        return None
    if settings.bundle:
        from maoi.models.store.bundle import bundled_recipe

        return bundled_recipe(user_path(settings.bundle), name)
    module, function = _MAKERS[name]
    return getattr(importlib.import_module(module), function)(settings)
