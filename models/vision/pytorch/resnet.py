"""ResNet-18 in PyTorch, and its export."""

import json
import re
from pathlib import Path

import torch
from torchvision.models import resnet18

from maoi.core.types.results import ImageOutput
from maoi.core.types.samples import ImageSample
from maoi.models.store.exporting import export_onnx
from maoi.models.vision.classifier import top_class
from maoi.models.vision.labels import classifier_labels
from maoi.models.vision.pytorch.pixels import ANY_SIZE, FromBytes, example_pixels, plain_input
from maoi.models.vision.pytorch.weights import fill, read_weights


class PlainResNet:
    def __init__(self, path: Path, side_px: int) -> None:
        weights = read_weights(path)
        # A fine-tuned head is often a dropout and then a linear layer, as fc.1.
        if len(head := [name for name in weights if re.match(r"fc\.\d+\.", name)]) == 2:
            weights |= {f"fc.{name.rpartition('.')[2]}": weights.pop(name) for name in head}
        classes = len(weights["fc.bias"]) if "fc.bias" in weights else 1
        with torch.device("meta"):  # drawing random weights would take longer than reading these
            self.module = resnet18(num_classes=classes)
        self.module.to_empty(device="cpu")
        fill(self.module, weights, path, "ResNet-18", ". Any other classifier can be given as an .onnx file")
        self._labels = classifier_labels(path, classes)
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
