"""Which network the settings ask for in each role, and which module runs it."""

import importlib
from types import ModuleType

from maoi.core.files import user_path
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.models.runtime.interface import Recipe

__all__ = ["recipe_for"]

# For each role: its setting, and the function that makes a recipe from a name or file that is not in NAMED.
_ROLES: dict[NetworkName, tuple[str, str, str]] = {
    "resnet": ("resnet", "maoi.models.vision.recipes", "classifier_recipe"),
    "detector": ("detector", "maoi.models.vision.recipes", "detector_recipe"),
    "ds2": ("speech", "maoi.models.speech.recipe", "recipe"),
    "tft": ("signal", "maoi.models.signal.recipe", "recipe"),
}
# Networks with a file of their own, which has `recipe(settings)`. If the recipe's kind is the network's
# name, that file runs the export too.
NAMED: dict[tuple[NetworkName, str], str] = {
    ("detector", "yolox-nano"): "maoi.models.vision.yolox_nano",
}
# Bundles and cache keys store these kinds, so a module may move but a kind is never renamed.
_RUNNERS = {
    "classifier": "maoi.models.vision.classifier",
    "detector": "maoi.models.vision.detector",
    "yolo": "maoi.models.vision.yolo",
    "deepspeech2": "maoi.models.speech.transcriber",
    "whisper": "maoi.models.speech.whisper.transcriber",
    "forecaster": "maoi.models.signal.forecaster",
}


def recipe_for(name: NetworkName, settings: ModelSettings) -> Recipe | None:
    """None for a detector that is turned off, or that the bundle lacks."""
    if name == "detector" and settings.detector == "none":
        return None
    if settings.bundle:
        from maoi.models.store.bundle import bundled_recipe

        return bundled_recipe(user_path(settings.bundle), name)
    setting, module, function = _ROLES[name]
    if own_module := NAMED.get((name, getattr(settings, setting))):
        module, function = own_module, "recipe"
    return getattr(importlib.import_module(module), function)(settings)


def runner_modules() -> dict[str, str]:
    """By kind."""
    return {name: module for (_, name), module in NAMED.items()} | _RUNNERS


def runner(kind: str) -> ModuleType:
    """The module that runs exports of a kind. A recipe made in a user's program may give a module's path."""
    return importlib.import_module(runner_modules().get(kind, kind))
