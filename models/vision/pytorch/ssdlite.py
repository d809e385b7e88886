"""torchvision's SSDLite in PyTorch, and its export."""

import functools
from pathlib import Path

import torch
from torch import Tensor, nn
from torchvision.models import mobilenet_v3_large
from torchvision.models.detection import SSDLite320_MobileNet_V3_Large_Weights, ssdlite320_mobilenet_v3_large
from torchvision.models.detection.image_list import ImageList
from torchvision.models.detection.ssdlite import SSDLiteFeatureExtractorMobileNet, SSDLiteHead

from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample
from maoi.models.store.exporting import export_onnx
from maoi.models.vision.boxes import best_boxes
from maoi.models.vision.detector import Decoding
from maoi.models.vision.labels import labels_for
from maoi.models.vision.pytorch.pixels import FromBytes, example_pixels
from maoi.models.vision.pytorch.weights import fill, read_weights

_SIDE_PX = 320
_MIN_SCORE = 0.5
_ANCHORS_A_CELL = 6
_CLASS_BIAS = "head.classification_head.module_list.0.1.bias"
_TAIL_KERNELS = "head.classification_head.module_list.1.0.0.weight"  # one for each channel of the tail
_FULL_TAIL_CHANNELS = [672, 960, 512, 256, 256, 128]  # of the six feature maps
_FIRST_MAP_BLOCK = 13


class _Candidates(nn.Module):
    """The network up to its boxes' suppression, with the anchors as constants."""

    def __init__(self, ssd: nn.Module) -> None:
        super().__init__()
        self.backbone, self.head, self.coder = ssd.backbone, ssd.head, ssd.box_coder
        blank = torch.zeros(1, 3, _SIDE_PX, _SIDE_PX)
        with torch.no_grad():
            features = list(self.backbone(blank).values())
        (self.anchors,) = ssd.anchor_generator(ImageList(blank, [(_SIDE_PX, _SIDE_PX)]), features)

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        heads = self.head(list(self.backbone(image).values()))
        corners = self.coder.decode_single(heads["bbox_regression"][0], self.anchors) / _SIDE_PX
        return heads["cls_logits"][0].softmax(-1)[:, 1:], corners  # class 0 is the background


def _widen_tail(ssd: nn.Module, classes: int) -> None:
    """As in a model trained from an ImageNet backbone. torchvision builds that only with a download."""
    norm = functools.partial(nn.BatchNorm2d, eps=0.001)
    blocks = mobilenet_v3_large(norm_layer=norm).features
    ssd.backbone = SSDLiteFeatureExtractorMobileNet(blocks, _FIRST_MAP_BLOCK, norm)
    ssd.head = SSDLiteHead(_FULL_TAIL_CHANNELS, [_ANCHORS_A_CELL] * len(_FULL_TAIL_CHANNELS), classes, norm)


class PlainSsdLite:
    def __init__(self, path: Path, min_score: float | None) -> None:
        weights = read_weights(path)
        classes = max(2, len(weights.get(_CLASS_BIAS, ())) // _ANCHORS_A_CELL)
        self._min_score = min_score or _MIN_SCORE
        self.module = ssdlite320_mobilenet_v3_large(
            weights_backbone=None, num_classes=classes, score_thresh=self._min_score
        )
        if _TAIL_KERNELS in weights and len(weights[_TAIL_KERNELS]) == _FULL_TAIL_CHANNELS[1]:
            _widen_tail(self.module, classes)
        fill(self.module, weights, path, "torchvision SSDLite")
        coco = SSDLite320_MobileNet_V3_Large_Weights.COCO_V1.meta["categories"]
        self._labels = labels_for(path, classes - 1, coco[1:])

    def __call__(self, sample: ImageSample) -> Detection:
        height, width = sample.pixels.shape[:2]
        with torch.inference_mode():
            (found,) = self.module([torch.tensor(sample.pixels).permute(2, 0, 1) / 255])
        corners = found["boxes"].numpy() / (width, height, width, height)
        scores, classes = found["scores"].numpy(), found["labels"].numpy() - 1
        return best_boxes(corners, scores, classes, self._labels, min_score=self._min_score, max_overlap=None)

    def export(self, folder: Path) -> Path:
        graph = folder / "detector.onnx"
        statistics = (self.module.transform.image_mean, self.module.transform.image_std)
        network = FromBytes(_Candidates(self.module), statistics)
        export_onnx(network, example_pixels(_SIDE_PX), graph, outputs=["scores", "corners"])
        overlap = self.module.nms_thresh
        Decoding(labels=self._labels, min_score=_MIN_SCORE, max_overlap=overlap, side_px=_SIDE_PX).write(
            folder
        )
        return graph
