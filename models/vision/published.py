"""What goes with the published weights of ResNet-18 and DETR, with PyTorch or without."""

from pathlib import Path

from maoi.models.vision.detector import Decoding
from maoi.models.vision.labels import COCO_LABELS

DATA = Path(__file__).parent / "data"
_UNUSED_COCO_IDS = (12, 26, 29, 30, 45, 66, 68, 69, 71, 83)


def _labels_by_coco_id() -> list[str]:
    names = iter(COCO_LABELS)
    return ["__background__", *("N/A" if id_ in _UNUSED_COCO_IDS else next(names) for id_ in range(1, 91))]


# Of 0.5, 0.6, ... 0.9, this score gave the best R^img on 128 of COCO's training photos.
DETR_DECODING = Decoding(labels=_labels_by_coco_id(), min_score=0.6)


def detr_weight_name(published: str) -> str:
    """Its name in our module."""
    name = published.removeprefix("model.").replace("conv_encoder.model.", "").replace(".layers.", ".")
    return name.replace("decoder.layernorm", "layernorm")
