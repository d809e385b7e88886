"""The image networks on offer, and where their weights come from."""

import difflib
import importlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.models.runtime.engines import CANNOT_SATURATE
from maoi.models.runtime.interface import Recipe
from maoi.models.runtime.registry import runner
from maoi.models.store.downloads import file_digest, hub_file, pinned_address, url_file
from maoi.models.vision import onnx_recipes, yolox_nano
from maoi.models.vision.labels import imagenet_labels, labels_file
from maoi.models.vision.published import DATA, DETR_DECODING, detr_weight_name

__all__ = ["classifier_recipe", "detector_recipe", "ranges_file"]

_DETECTORS = ["auto", "yolox-nano", "detr", "ssdlite", "none"]
_KINDS = {"resnet": "classifier", "detector": "detector"}  # also the stems of their graphs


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
    if _is_onnx(choice):
        return onnx_recipes.classifier_in_file(_existing(choice, "resnet", ["resnet18"]), settings)
    if settings.resnet_normalisation not in (None, "imagenet"):
        raise InputError("models.resnet_normalisation is for an .onnx file. ResNet-18 weights get ImageNet's")
    weights = _RESNET18 if choice == "resnet18" else _in_file(_existing(choice, "resnet", ["resnet18"]))
    plain = _plain("resnet", "PlainResNet", weights, settings.image_px)
    if choice != "resnet18":
        return _checking(
            _from_torch("resnet", "resnet18", weights, plain, ranges_file(choice)), choice, settings
        )
    labels = json.dumps(imagenet_labels())
    return _from_weightless("resnet", "resnet18", weights, plain, ("labels.json", labels))


def detector_recipe(settings: ModelSettings) -> Recipe:
    choice, normalisation = settings.detector, settings.detector_normalisation
    if choice in ("auto", "yolox-nano"):
        if choice == yolox_nano.NAME or yolox_nano.auto_detector() == yolox_nano.NAME:
            return yolox_nano.recipe(settings)
        choice = yolox_nano.FALLBACK
    if choice == "detr":
        plain = _plain("detr", "PlainDetr", _DETR, settings)
        decoding = ("decoding.json", DETR_DECODING.model_dump_json())
        return _from_weightless("detector", "detr", _DETR, plain, decoding, detr_weight_name)
    if "://" in choice:
        return onnx_recipes.downloaded_yolo(*pinned_address(choice, "models.detector"), normalisation)
    if _is_onnx(choice):
        return onnx_recipes.yolo_in_file(_existing(choice, "detector", _DETECTORS), normalisation)
    weights = _SSDLITE if choice == "ssdlite" else _in_file(_existing(choice, "detector", _DETECTORS))
    plain = _plain("ssdlite", "PlainSsdLite", weights, settings.detector_min_score)
    return _from_torch("detector", "ssdlite", weights, plain, None)


def ranges_file(choice: str) -> Path:
    """Where the int8 ranges of a named network, or of a file of weights, are kept."""
    if choice in ("resnet18", "detr"):
        return DATA / f"{choice}.ranges.json"
    return user_path(choice).with_suffix(".ranges.json")


def _is_onnx(choice: str) -> bool:
    return choice.lower().endswith(".onnx")


def _existing(choice: str, setting: str, names: list[str]) -> Path:
    path = user_path(choice)
    if not path.is_file():
        near = difflib.get_close_matches(choice.lower(), names, n=1)
        hint = f"Did you mean '{near[0]}'?" if near else f"The names are: {', '.join(names)}"
        raise InputError(f"models.{setting}: '{choice}' is neither a file nor a known name. {hint}")
    return path


def _in_file(path: Path) -> _Weights:
    return _Weights(file_digest(path)[:16], lambda: path, labels_file(path))


def _plain(module: str, name: str, weights: _Weights, option: object) -> Callable[[], Any]:
    def build() -> Any:
        path = weights.fetch()  # first, so that a failed download does not wait for torch's import
        return getattr(importlib.import_module(f"{__package__}.pytorch.{module}"), name)(path, option)

    return build


def _from_torch(
    name: NetworkName, model: str, weights: _Weights, plain: Callable[[], Any], ranges: Path | None
) -> Recipe:
    return Recipe(
        name=name,
        model=model,
        weights=weights.digest,
        trained=True,
        kind=_KINDS[name],
        export_version=runner(_KINDS[name]).EXPORT_VERSION,
        export=lambda folder: _write_int8_forms(plain().export(folder), ranges, weights),
        reference=plain,
        variant=f"{_digests(weights.labels, ranges)} {CANNOT_SATURATE}",
    )


def _checking(recipe: Recipe, choice: str, settings: ModelSettings) -> Recipe:
    """With a user's own weights tried on the probe photos once they are exported."""

    def export(folder: Path) -> None:
        from maoi.models.vision.classifier_file import remark_on_weights

        recipe.export(folder)
        remark_on_weights(user_path(choice), folder, settings)

    return replace(recipe, export=export, variant=f"{recipe.variant} checked")


def _from_weightless(
    name: NetworkName,
    model: str,
    weights: _Weights,
    plain: Callable[[], Any],
    side_file: tuple[str, str],
    own_name: Callable[[str], str] = str,
) -> Recipe:
    """`side_file` has the name and text of what the runner reads beside the graph."""
    weightless, ranges = DATA / f"{model}.weightless.onnx", ranges_file(model)

    def export(folder: Path) -> None:
        from safetensors.numpy import load_file

        from maoi.models.store.weightless import bind

        tensors = {f"network.{own_name(key)}": value for key, value in load_file(weights.fetch()).items()}
        graph = bind(weightless, tensors, folder / f"{_KINDS[name]}.onnx")
        tensors.clear()
        (folder / side_file[0]).write_text(side_file[1], encoding="utf-8")
        _write_int8_forms(graph, ranges, weights)

    traced = _from_torch(name, model, weights, plain, ranges)
    variant = f"{traced.variant} {side_file}"
    return replace(traced, export=export, needs_torch=False, weightless_graph=weightless, variant=variant)


def _write_int8_forms(graph: Path, ranges: Path | None, weights: _Weights) -> None:
    if ranges and ranges.exists():
        from maoi.models.vision.int8.ranges import write_int8

        write_int8(graph, ranges, weights.digest)


def _digests(*paths: Path | None) -> str:
    return " ".join(file_digest(path)[:16] if path and path.exists() else "-" for path in paths)
