"""The image networks on offer, and where their weights come from."""

import difflib
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.models.runtime.interface import Recipe
from maoi.models.store.downloads import file_digest, hub_file, url_file
from maoi.models.vision import classifier, detector, yolo
from maoi.models.vision.labels import labels_file

__all__ = ["classifier_recipe", "detector_recipe", "ranges_file"]


@dataclass(frozen=True)
class _Weights:
    digest: str
    fetch: Callable[[], Path]
    labels: Path | None = None


def _on_hub(repository: str, revision: str, sha256: str) -> _Weights:
    return _Weights(sha256[:16], lambda: hub_file(repository, "model.safetensors", revision, sha256=sha256))


_RESNET18 = _on_hub(
    "timm/resnet18.a1_in1k",
    "491b427b45c94c7fb0e78b5474cc919aff584bbf",
    "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",
)
_DETR = _on_hub(
    "facebook/detr-resnet-50",
    "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b",
    "830f5e2eeaada8c8c8281779dcc8ab12833972eb8514ed0a35be6c1d4420ad81",
)
# torchvision publishes only the start of a file's SHA-256, in its name.
SSDLITE_URL = "https://download.pytorch.org/models/ssdlite320_mobilenet_v3_large_coco-a79551df.pth"
_SSDLITE = _Weights("a79551df", lambda: url_file(SSDLITE_URL, sha256="a79551df"))


def classifier_recipe(settings: ModelSettings) -> Recipe:
    choice = settings.resnet
    weights = _RESNET18 if choice == "resnet18" else _in_file(choice, "resnet", ["resnet18"])
    plain = _plain("resnet", "PlainResNet", weights, settings.image_px)
    return _from_torch("resnet", "resnet18", weights, plain, ranges_file(choice))


def detector_recipe(settings: ModelSettings) -> Recipe:
    choice = settings.detector
    if choice == "detr":
        plain = _plain("detr", "PlainDetr", _DETR, settings)
        return _from_torch("detector", "detr", _DETR, plain, ranges_file(choice))
    weights = _SSDLITE if choice == "ssdlite" else _in_file(choice, "detector", ["detr", "ssdlite", "none"])
    if choice.lower().endswith(".onnx"):
        return _from_yolo(weights)
    plain = _plain("ssdlite", "PlainSsdLite", weights, settings.detector_min_score)
    return _from_torch("detector", "ssdlite", weights, plain, None)


def ranges_file(choice: str) -> Path:
    """Where the int8 ranges of a named network, or of a file of weights, are kept."""
    if choice in ("resnet18", "detr"):
        return Path(__file__).parent / "data" / f"{choice}.ranges.json"
    return user_path(choice).with_suffix(".ranges.json")


def _in_file(choice: str, setting: str, names: list[str]) -> _Weights:
    path = user_path(choice)
    if not path.is_file():
        near = difflib.get_close_matches(choice.lower(), names, n=1)
        hint = f"Did you mean '{near[0]}'?" if near else f"The names are: {', '.join(names)}"
        raise InputError(f"models.{setting}: '{choice}' is neither a file nor a known name. {hint}")
    return _Weights(file_digest(path)[:16], lambda: path, labels_file(path))


def _plain(module: str, name: str, weights: _Weights, option: object) -> Callable[[], Any]:
    def build() -> Any:
        path = weights.fetch()  # first, so that a failed download does not wait for torch's import
        return getattr(importlib.import_module(f"{__package__}.pytorch.{module}"), name)(path, option)

    return build


def _from_torch(
    name: NetworkName, model: str, weights: _Weights, plain: Callable[[], Any], ranges: Path | None
) -> Recipe:
    def export(folder: Path) -> None:
        graph = plain().export(folder)
        if ranges and ranges.exists():
            from maoi.models.vision.int8.ranges import write_int8

            write_int8(graph, ranges, weights.digest)

    kind = classifier if name == "resnet" else detector
    return Recipe(
        name=name,
        model=model,
        weights=weights.digest,
        trained=True,
        kind=kind.__name__,
        export_version=kind.EXPORT_VERSION,
        export=export,
        reference=plain,
        variant=_digests(weights.labels, ranges),
    )


def _from_yolo(weights: _Weights) -> Recipe:
    def reference() -> NoReturn:
        raise InputError(f"{weights.fetch()} has no PyTorch form")

    return Recipe(
        name="detector",
        model="yolo",
        weights=weights.digest,
        trained=True,
        kind=yolo.__name__,
        export_version=yolo.EXPORT_VERSION,
        export=lambda folder: _adopt_yolo(weights.fetch(), folder),
        reference=reference,
        needs_torch=False,
        variant=_digests(weights.labels),
    )


def _adopt_yolo(path: Path, folder: Path) -> None:
    from maoi.models.vision.yolo_file import adopt

    adopt(path, folder)


def _digests(*paths: Path | None) -> str:
    return " ".join(file_digest(path)[:16] if path and path.exists() else "-" for path in paths)
