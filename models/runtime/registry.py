"""Which module runs each kind of export."""

import importlib
from types import ModuleType

from maoi.core.types.names import NetworkName

# Networks with a file of their own, which has `recipe(settings)`. If the recipe's kind is the network's
# name, that file runs the export too.
NAMED: dict[tuple[NetworkName, str], str] = {
    ("detector", "yolox-nano"): "maoi.models.vision.yolox_nano",
}
# Bundles and cache keys store these kinds, so a module may move but a kind is never renamed.
_RUNNERS = {
    "classifier": "maoi.models.vision.classifier",
    "onnx-classifier": "maoi.models.vision.onnx_classifier",
    "detector": "maoi.models.vision.detector",
    "yolo": "maoi.models.vision.yolo",
    "deepspeech2": "maoi.models.speech.transcriber",
    "whisper": "maoi.models.speech.whisper.transcriber",
    "forecaster": "maoi.models.signal.forecaster",
}


def runner_modules() -> dict[str, str]:
    """By kind."""
    return {name: module for (_, name), module in NAMED.items()} | _RUNNERS


def runner(kind: str) -> ModuleType:
    """The module that runs exports of a kind. A recipe made in a user's program may give a module's path."""
    return importlib.import_module(runner_modules().get(kind, kind))
