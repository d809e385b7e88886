"""The TFT in plain PyTorch: its weights, its export, and the answers that the export is held to."""

from pathlib import Path

import numpy as np
import safetensors.torch
import torch

from maoi.core.errors import InputError
from maoi.core.files import write_atomically
from maoi.core.types.results import SignalOutput
from maoi.core.types.samples import POINT_COLUMNS, SignalSample
from maoi.models.runtime.interface import Feeds
from maoi.models.signal.design import Design, design_metadata
from maoi.models.signal.forecaster import DESIGN_FILE, GRAPH, UNTRAINED_FILE, Forecaster
from maoi.models.signal.pytorch.module import TensorTft
from maoi.models.signal.window_inputs import Grid, column_ids, encode
from maoi.models.store.exporting import export_onnx, quantize_dynamic

__all__ = ["PlainTft", "as_tensors", "save_weights"]

_MIN_INT8_HIDDEN_SIZE = 96  # below this, scaling the activations costs more than int8 saves


def as_tensors(feeds: Feeds) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(values) for name, values in feeds.items()}


def save_weights(module: TensorTft, design: Design, path: Path) -> None:
    # The library shares some layers under several names. `named_parameters` gives each once.
    tensors = {name: value.detach().contiguous() for name, value in module.named_parameters()}
    write_atomically(path, safetensors.torch.save(tensors, design_metadata(design)))


def _load_weights(module: TensorTft, path: Path) -> None:
    stored, own = safetensors.torch.load_file(path), dict(module.named_parameters())
    for name, parameter in own.items():
        if name not in stored or stored[name].shape != parameter.shape:
            raise InputError(f"{path} does not fit its own design: {name} is missing or has another shape")
        if not stored[name].isfinite().all():
            raise InputError(f"{path} is damaged: {name} is not finite")
        parameter.data.copy_(stored[name])


class PlainTft:
    """Without `weights` the network is untrained, and the same on every machine."""

    def __init__(self, design: Design, weights: Path | None) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            self.module = TensorTft(design).eval()
        if weights:
            _load_weights(self.module, weights)
        self._forecaster = Forecaster(self._run, design, trained=weights is not None)

    def __call__(self, sample: SignalSample) -> SignalOutput:
        return self._forecaster(sample)

    def export(self, folder: Path) -> None:
        design = self._forecaster.design
        path = folder / f"{GRAPH}.onnx"
        self.trace(path)
        if design.hidden_size >= _MIN_INT8_HIDDEN_SIZE:
            quantize_dynamic(path)
        (folder / DESIGN_FILE).write_text(design.model_dump_json())
        if not self._forecaster.trained:
            (folder / UNTRAINED_FILE).touch()

    def trace(self, graph: Path, *, weightless: bool = False) -> None:
        inputs = as_tensors(_example(self._forecaster.design))
        axes = {name: {0: "sequences"} for name in inputs}
        axes["past"][1], axes["future"][1] = "steps", "ahead"
        export_onnx(
            self.module, inputs, graph, outputs=["quantiles"], dynamic_axes=axes, weightless=weightless
        )

    def _run(self, feeds: Feeds) -> list[np.ndarray]:
        with torch.no_grad():
            return [self.module.library_forward(**as_tensors(feeds)).numpy()]


def _example(design: Design) -> Feeds:
    """Three seconds of a radar's four columns."""
    frames = np.random.default_rng(0).normal(size=(len(POINT_COLUMNS), 30))
    grid = Grid.of(design, design.step_rate_hz)
    return encode(design, grid, frames, column_ids(design, POINT_COLUMNS)).feeds
