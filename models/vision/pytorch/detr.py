"""DETR in PyTorch, and its export."""

from pathlib import Path

import torch
from safetensors.torch import load_file
from torchvision.models.detection import SSDLite320_MobileNet_V3_Large_Weights

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample
from maoi.models.store.exporting import export_onnx
from maoi.models.vision.detector import Decoding
from maoi.models.vision.pytorch.detr_module import Detr
from maoi.models.vision.pytorch.pixels import ANY_SIZE, FromBytes, example_pixels, plain_input

COCO_LABELS = SSDLite320_MobileNet_V3_Large_Weights.COCO_V1.meta["categories"]
# Of 0.5, 0.6, ... 0.9, this score gave the best R^img on 128 of COCO's training photos.
_DECODING = Decoding(labels=COCO_LABELS, min_score=0.6)


class PlainDetr:
    def __init__(self, path: Path, settings: ModelSettings) -> None:
        self.module = Detr(load_file(path))
        self._settings = settings

    def __call__(self, sample: ImageSample) -> Detection:
        with torch.inference_mode():
            scores, corners = self.module(plain_input(sample, self._settings.detector_px))
        return _DECODING.decode(scores.numpy(), corners.numpy(), self._settings.detector_min_score)

    def export(self, folder: Path) -> Path:
        graph = folder / "detector.onnx"
        outputs = ["scores", "corners"]
        export_onnx(FromBytes(self.module), example_pixels(96), graph, outputs=outputs, dynamic_axes=ANY_SIZE)
        _DECODING.write(folder)
        return graph
