"""Random checkpoints laid out as deepspeech.pytorch's, and what they compute, worked out by key."""

import collections
import dataclasses
import enum

import librosa
import numpy as np
import torch
from lightning.fabric.utilities.data import AttributeDict
from omegaconf import OmegaConf
from torch.nn import functional

LABELS = "_'ABCDEFGHIJKLMNOPQRSTUVWXYZ "
HIDDEN, LAYERS = 12, 3


class Window(enum.Enum):
    hamming = "hamming"
    hann = "hann"


class Cell(enum.Enum):
    lstm = torch.nn.LSTM


@dataclasses.dataclass
class Spectrogram:
    sample_rate: int = 16000
    window_size: float = 0.02
    window_stride: float = 0.01
    window: Window = Window.hamming


@dataclasses.dataclass
class Layers:
    rnn_type: Cell = Cell.lstm
    hidden_size: int = HIDDEN


def random_state(cell=torch.nn.LSTM, bidirectional=True, labels=LABELS):
    torch.manual_seed(1)
    layers = {
        "conv.seq_module.0": torch.nn.Conv2d(1, 32, (41, 11)),
        "conv.seq_module.1": torch.nn.BatchNorm2d(32),
        "conv.seq_module.3": torch.nn.Conv2d(32, 32, (21, 11)),
        "conv.seq_module.4": torch.nn.BatchNorm2d(32),
        "fc.0.module.0": torch.nn.BatchNorm1d(HIDDEN),
        "fc.0.module.1": torch.nn.Linear(HIDDEN, len(labels), bias=False),
    }
    for index in range(LAYERS):
        layers[f"rnns.{index}.rnn"] = cell(HIDDEN if index else 1312, HIDDEN, bidirectional=bidirectional)
        if index:
            layers[f"rnns.{index}.batch_norm.module"] = torch.nn.BatchNorm1d(HIDDEN)
    if not bidirectional:
        layers["lookahead.0.conv"] = torch.nn.Conv1d(HIDDEN, HIDDEN, 20, groups=HIDDEN, bias=False)
    state = collections.OrderedDict()
    for prefix, layer in layers.items():
        if hasattr(layer, "running_var"):
            for tensor, low in ((layer.weight, 0.5), (layer.bias, -0.5), (layer.running_var, 0.1)):
                torch.nn.init.uniform_(tensor, low, low + 1)
            layer.running_mean.normal_(0, 0.1)
        layer.state_dict(destination=state, prefix=f"{prefix}.")
    return state


def save_v2(path, state, labels=LABELS, **audio):
    """A plain dictionary in the format of PyTorch before 1.6."""
    audio = dataclasses.asdict(Spectrogram()) | {"window": "hamming", "noise_dir": None} | audio
    content = {"version": "0.0.1", "audio_conf": audio, "labels": labels, "state_dict": state}
    content["optim_dict"] = {"state": {0: {"momentum_buffer": torch.ones(7)}}}
    torch.save(content, path, _use_new_zipfile_serialization=False)
    return path


def save_v3(path, state, labels=LABELS, extra=None, zipped=True, **audio):
    """A Lightning checkpoint that holds OmegaConf objects."""
    options = AttributeDict(
        labels=list(labels),
        model_cfg=OmegaConf.structured(Layers()),
        spect_cfg=OmegaConf.structured(Spectrogram(**audio)),
    )
    content = {"state_dict": state, "hyper_parameters": options, "extra": extra}
    content["callbacks"] = {Layers: {"best_model_score": np.float64(9.9), "seen": {1, 2}}}
    torch.save(content, path, _use_new_zipfile_serialization=zipped)
    return path


def expected_logits(state, samples, window, cell=torch.nn.LSTM):
    state = {name: tensor.float() for name, tensor in state.items()}

    def under(prefix):
        return {name.removeprefix(f"{prefix}."): state[name] for name in state if name.startswith(prefix)}

    def normalise(values, prefix):
        names = ("running_mean", "running_var", "weight", "bias")
        return functional.batch_norm(values, *(under(prefix)[name] for name in names))

    spectrum = librosa.stft(samples, n_fft=320, hop_length=160, window=window, pad_mode="reflect")
    values = torch.from_numpy(np.log1p(np.abs(spectrum)))[None, None]
    values = (values - values.mean()) / values.std()
    for index, stride, padding in ((0, (2, 2), (20, 5)), (3, (2, 1), (10, 5))):
        values = functional.conv2d(
            values, **under(f"conv.seq_module.{index}"), stride=stride, padding=padding
        )
        values = normalise(values, f"conv.seq_module.{index + 1}").clamp(0, 20)
    values = values.reshape(1312, -1).T
    ahead = state.get("lookahead.0.conv.weight")
    for index in range(LAYERS):
        if index:
            values = normalise(values, f"rnns.{index}.batch_norm.module")
        layer = cell(values.shape[1], HIDDEN, bidirectional=ahead is None).requires_grad_(False)
        layer.load_state_dict(under(f"rnns.{index}.rnn"))
        values = layer(values)[0].reshape(len(values), -1, HIDDEN).sum(1)
    if ahead is not None:
        values = (functional.pad(values, (0, 0, 0, 19)).unfold(0, 20, 1) * ahead[:, 0]).sum(2).clamp(0, 20)
    return (normalise(values, "fc.0.module.0") @ state["fc.0.module.1.weight"].T).numpy()
