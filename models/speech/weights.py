"""The weights file: safetensors, with the format's version and the architecture in its metadata."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from maoi.core.errors import InputError
from maoi.core.files import write_atomically
from maoi.core.types.schema import refuse_newer, validated
from maoi.models.speech.architecture import Architecture

__all__ = ["Weights", "is_safetensors", "read_weights", "save_weights"]

_FORMAT = "maoi-speech"
_VERSION = 1


@dataclass(frozen=True)
class Weights:
    architecture: Architecture
    tensors: Mapping[str, np.ndarray]  # by their names in `DeepSpeech2`


def save_weights(path: Path, weights: Weights, training: Mapping[str, Any]) -> None:
    """Matrices are stored in half precision. `training` says how they came about."""
    stored = {
        name: np.ascontiguousarray(tensor, np.float16) if tensor.ndim > 1 else tensor
        for name, tensor in weights.tensors.items()
    }
    metadata = {
        "format": _FORMAT,
        "version": str(_VERSION),
        "architecture": weights.architecture.model_dump_json(),
        "training": json.dumps(training),
    }
    write_atomically(path, save(stored, metadata))


def is_safetensors(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9)[4:] == b"\0\0\0\0{"  # a header's length in eight bytes, then JSON


def read_weights(path: Path) -> Weights:
    try:
        with safe_open(path, framework="numpy") as file:
            architecture = _architecture(path, file.metadata() or {})
            return Weights(architecture, {name: file.get_tensor(name) for name in file.keys()})  # noqa: SIM118
    except (SafetensorError, OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from None


def _architecture(path: Path, metadata: Mapping[str, str]) -> Architecture:
    if metadata.get("format") != _FORMAT:
        raise InputError(f"{path} holds some other network: `maoi train speech` did not write it")
    refuse_newer(path, int(metadata.get("version", "")), _VERSION)
    return validated(Architecture, json.loads(metadata.get("architecture", "")), str(path))
