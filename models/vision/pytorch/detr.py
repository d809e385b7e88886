"""DETR in PyTorch, and its export."""

from pathlib import Path

import torch
from safetensors.torch import load_file

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample
from maoi.models.store.exporting import export_onnx
from maoi.models.vision.detector import unstretched_px
from maoi.models.vision.published import DETR_DECODING
from maoi.models.vision.pytorch.detr_module import Detr
from maoi.models.vision.pytorch.pixels import ANY_SIZE, FromBytes, example_pixels, plain_input


class PlainDetr:
    def __init__(self, path: Path, settings: ModelSettings) -> None:
        self.module = Detr(load_file(path))
        self._settings = settings

    def __call__(self, sample: ImageSample) -> Detection:
        size_px = unstretched_px(sample.pixels, self._settings.detector_px)
        with torch.inference_mode():
            scores, corners = self.module(plain_input(sample, *size_px))
        return DETR_DECODING.decode(scores.numpy(), corners.numpy(), self._settings.detector_min_score)

    def export(self, folder: Path) -> Path:
        graph = folder / "detector.onnx"
        self.trace(graph)
        DETR_DECODING.write(folder)
        return graph

    def trace(self, graph: Path, *, weightless: bool = False) -> None:
        module, pixels, outputs = FromBytes(self.module), example_pixels(96), ["scores", "corners"]
        export_onnx(module, pixels, graph, outputs=outputs, dynamic_axes=ANY_SIZE, weightless=weightless)
