"""Checkpoints of deepspeech.pytorch v2 and v3. Sizes come from the tensors, not from the saved options."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from maoi.core.errors import InputError
from maoi.core.types.schema import validated
from maoi.models.speech.architecture import PAPER, Architecture
from maoi.models.speech.pytorch.torch_file import StandIn, StoredTensor, open_torch_file
from maoi.models.speech.weights import Weights

__all__ = ["read_checkpoint"]

_AUDIO_SETTINGS = {"sample_rate": 16_000, "window_size": 0.02, "window_stride": 0.01, "window": "hamming"}
_CELLS_BY_GATES = {1: "rnn", 3: "gru", 4: "lstm"}


def read_checkpoint(path: Path) -> Weights:
    with open_torch_file(path) as (content, read):
        saved = _fields(content)
        stored = {
            re.sub(r"^((model|module)\.)+", "", str(name)): tensor
            for name, tensor in _fields(saved.get("state_dict", saved)).items()
            if isinstance(tensor, StoredTensor) and not str(name).endswith("num_batches_tracked")
        }
        if "conv.0.weight" in stored and "rnns.0.rnn.weight_hh_l0" in stored:
            raise InputError(f"{path} is from deepspeech.pytorch v1. Only v2 and v3 can be read")
        if not {"conv.seq_module.0.weight", "rnns.0.rnn.weight_hh_l0"} <= stored.keys():
            raise InputError(f"{path} holds some other network than deepspeech.pytorch's")
        tensors = {name: read(tensor) for name, tensor in stored.items()}
    architecture = _architecture(path, saved, tensors)
    renamed = {_our_name(name, architecture.layers): tensor for name, tensor in tensors.items()}
    return Weights(architecture, renamed | {"output.bias": np.zeros(len(architecture.labels), np.float32)})


def _architecture(path: Path, saved: dict[Any, Any], tensors: dict[str, np.ndarray]) -> Architecture:
    options = saved | _fields(saved.get("hyper_parameters"))
    audio = _fields(options.get("audio_conf", options.get("spect_cfg")))
    for name, expected in _AUDIO_SETTINGS.items():
        if (found := _value(audio.get(name, expected))) != expected:
            raise InputError(f"{path} was trained with {name} {found!r:.40}. Only {expected} can be run")
    labels = _value(options.get("labels"))
    labels = [_value(label) for label in labels] if isinstance(labels, str | list | tuple) else PAPER.labels
    recurrent = np.atleast_2d(tensors["rnns.0.rnn.weight_hh_l0"])
    lookahead = tensors.get("lookahead.0.conv.weight")
    values = {
        # Only v2.0 saved a plain dictionary, and it handed SciPy's symmetric window to librosa.
        "front_end": "spectrum-symmetric" if isinstance(saved.get("audio_conf"), dict) else "spectrum",
        "cell": _CELLS_BY_GATES.get(recurrent.shape[0] // max(recurrent.shape[1], 1)),
        "hidden": recurrent.shape[1],
        "layers": sum(name.endswith(".rnn.weight_hh_l0") for name in tensors),
        "lookahead": None if lookahead is None else np.atleast_1d(lookahead).shape[-1],
        "labels": labels,
        "blank": labels.index("_") if "_" in labels else 0,
    }
    return validated(Architecture, PAPER.model_dump() | values, str(path))


def _our_name(name: str, layers: int) -> str:
    name = re.sub(r"^rnns\.(\d+)\.batch_norm\.module", lambda match: f"norms.{int(match[1]) - 1}", name)
    for theirs, ours in (
        (r"conv\.seq_module", "convolutions"),
        (r"rnns\.(\d+)\.rnn", r"recurrent.\1"),
        (r"lookahead\.0\.conv", "lookahead"),
        (r"fc\.0\.module\.0", f"norms.{layers - 1}"),
        (r"fc\.0\.module\.1", "output"),
    ):
        name = re.sub(f"^{theirs}", ours, name)
    return name


def _fields(value: Any) -> dict[Any, Any]:
    """The entries of a dictionary, a subclass of one, a dataclass or an OmegaConf DictConfig."""
    if isinstance(value, StandIn):
        state = value.state if isinstance(value.state, dict) else {}
        value = value.entries or state.get("_content", state)
    return value if isinstance(value, dict) else {}


def _value(value: Any) -> Any:
    """What an OmegaConf node or list holds, or an enumeration's member stands for."""
    if isinstance(value, StandIn) and isinstance(value.state, dict):
        value = value.state.get("_val", value.state.get("_content"))
    if isinstance(value, StandIn) and value.arguments:
        return value.arguments[-1]
    return value
