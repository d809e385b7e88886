"""Which network the settings ask for in each role."""

import importlib

from maoi.core.files import user_path
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.models.runtime.interface import Recipe
from maoi.models.runtime.registry import NAMED, runner
from maoi.models.store.bundle import bundled_recipe

__all__ = ["NAMED", "recipe_for", "runner"]

# For each role: its setting, and the function that makes a recipe from a name or file that is not in NAMED.
_ROLES: dict[NetworkName, tuple[str, str, str]] = {
    "resnet": ("resnet", "maoi.models.vision.recipes", "classifier_recipe"),
    "detector": ("detector", "maoi.models.vision.recipes", "detector_recipe"),
    "ds2": ("speech", "maoi.models.speech.recipe", "recipe"),
    "tft": ("signal", "maoi.models.signal.recipe", "recipe"),
}


def recipe_for(name: NetworkName, settings: ModelSettings) -> Recipe | None:
    """None for a detector that is turned off, or that the bundle lacks."""
    if name == "detector" and settings.detector == "none":
        return None
    if settings.bundle:
        return bundled_recipe(user_path(settings.bundle), name)
    setting, module, function = _ROLES[name]
    if own_module := NAMED.get((name, getattr(settings, setting))):
        module, function = own_module, "recipe"
    return getattr(importlib.import_module(module), function)(settings)
