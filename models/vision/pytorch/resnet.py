"""ResNet-18 in PyTorch, and its export."""

import json
from pathlib import Path

import torch
from torchvision.models import ResNet18_Weights, resnet18

from maoi.core.types.results import ImageOutput
from maoi.core.types.samples import ImageSample
from maoi.models.store.exporting import export_onnx
from maoi.models.vision.classifier import top_class
from maoi.models.vision.labels import labels_for
from maoi.models.vision.pytorch.pixels import ANY_SIZE, FromBytes, example_pixels, plain_input
from maoi.models.vision.pytorch.weights import fill, read_weights


class PlainResNet:
    def __init__(self, path: Path, side_px: int) -> None:
        weights = read_weights(path)
        classes = len(weights["fc.bias"]) if "fc.bias" in weights else 1
        self.module = resnet18(num_classes=classes)
        fill(self.module, weights, path, "ResNet-18")
        self._labels = labels_for(path, classes, ResNet18_Weights.IMAGENET1K_V1.meta["categories"])
        self._side_px = side_px

    def __call__(self, sample: ImageSample) -> ImageOutput:
        with torch.inference_mode():
            logits = self.module(plain_input(sample, self._side_px, self._side_px))
        return top_class(logits[0].numpy(), self._labels)

    def export(self, folder: Path) -> Path:
        graph = folder / "classifier.onnx"
        self.trace(graph)
        (folder / "labels.json").write_text(json.dumps(self._labels))
        return graph

    def trace(self, graph: Path, *, weightless: bool = False) -> None:
        module, pixels = FromBytes(self.module), example_pixels(64)
        export_onnx(module, pixels, graph, outputs=["logits"], dynamic_axes=ANY_SIZE, weightless=weightless)
