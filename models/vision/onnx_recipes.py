"""Recipes for networks that come as ONNX files, and so need no PyTorch."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from maoi.core.child_process import run_apart
from maoi.core.settings.models import ModelSettings
from maoi.core.settings.normalisation import Normalisation
from maoi.models.runtime.engines import CANNOT_SATURATE
from maoi.models.runtime.interface import Recipe
from maoi.models.store.downloads import url_file
from maoi.models.vision import onnx_classifier, yolo
from maoi.models.vision.labels import labels_digest
from maoi.models.vision.onnx_file import graph_digest

# Raised when a YOLO file would be prepared otherwise. Unlike the export's version, it leaves bundles valid.
_YOLO_PREPARATION = 2


def classifier_in_file(path: Path, settings: ModelSettings) -> Recipe:
    def export(folder: Path) -> None:  # apart, so that an agent does not keep onnx
        options = {"normalisation": settings.resnet_normalisation, "side_px": settings.image_px}
        arguments = {"path": path, "folder": folder, **options}
        run_apart("maoi.models.vision.classifier_file:adopt", arguments, f"preparing {path.name}")

    is_usual = Normalisation.parse(settings.resnet_normalisation or "imagenet") == Normalisation.parse(
        "imagenet"
    )
    return Recipe(
        name="resnet",
        model="onnx-classifier",  # not the file's name, which may differ between a node and its server
        weights=_weights(graph_digest(path), None if is_usual else settings.resnet_normalisation),
        trained=True,
        kind="onnx-classifier",
        export_version=onnx_classifier.EXPORT_VERSION,
        export=export,
        needs_torch=False,
        variant=f"{labels_digest(path)} {settings.image_px} {settings.resnet_normalisation}",
    )


def yolo_in_file(path: Path, normalisation: str | None) -> Recipe:
    return _yolo(graph_digest(path), lambda: path, labels_digest(path), normalisation)


def downloaded_yolo(url: str, sha256: str | None, normalisation: str | None = None) -> Recipe:
    """Without a digest, the address stands for the weights."""
    digest = sha256 or hashlib.sha256(url.encode()).hexdigest()
    return _yolo(digest, lambda: url_file(url, sha256=sha256), "-", normalisation)


def _yolo(digest: str, fetch: Callable[[], Path], labels: str, normalisation: str | None) -> Recipe:
    def export(folder: Path) -> None:
        from maoi.models.vision.yolo_file import adopt

        adopt(fetch(), folder, normalisation)

    return Recipe(
        name="detector",
        model="yolo",
        weights=_weights(digest, normalisation),
        trained=True,
        kind="yolo",
        export_version=yolo.EXPORT_VERSION,
        export=export,
        needs_torch=False,
        variant=f"{labels} {CANNOT_SATURATE} {_YOLO_PREPARATION}",
    )


def _weights(digest: str, normalisation: str | None) -> str:
    """Another normalisation gives other answers, so servers and taught sets must tell it apart."""
    if normalisation:
        digest = hashlib.sha256(f"{digest} {tuple(Normalisation.parse(normalisation))}".encode()).hexdigest()
    return digest[:16]
