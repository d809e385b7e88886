"""Class names for a user's own weights, from a text file beside them."""

import ast
from collections.abc import Mapping, Sequence
from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.text import read_text
from maoi.models.store.downloads import file_digest

__all__ = ["labels_file", "labels_for", "own_labels"]

_DATA = Path(__file__).parent / "data"
COCO_LABELS = tuple((_DATA / "coco.labels.txt").read_text("utf-8").splitlines())


def imagenet_labels() -> list[str]:
    return (_DATA / "imagenet.labels.txt").read_text("utf-8").splitlines()


def labels_file(weights: Path) -> Path:
    return weights.with_suffix(".labels.txt")


def labels_digest(weights: Path) -> str:
    return file_digest(labels_file(weights))[:16] if labels_file(weights).exists() else "-"


def own_labels(weights: Path) -> list[str] | None:
    """A name a line, in the order of the classes. None when there is no such file."""
    if not labels_file(weights).exists():
        return None
    return [name for line in read_text(labels_file(weights)).split("\n") if (name := line.strip())]


def labels_for(weights: Path, classes: int, usual: Sequence[str]) -> list[str]:
    """The user's names, else the `usual` ones if there are as many of those, else numbers."""
    labels = own_labels(weights)
    if labels is None:
        return list(usual) if len(usual) == classes else [f"class {index}" for index in range(classes)]
    if len(labels) != classes:
        raise InputError(
            f"{labels_file(weights)} has {len(labels)} names, but {weights} has {classes} classes"
        )
    return labels


def classifier_labels(weights: Path, outputs: int, stated: Sequence[str] = ()) -> list[str]:
    """A single output says yes or no, so it gets two names: first that of "no".

    `stated` are the names in the file's own metadata. TensorFlow's networks put a background before ImageNet.
    """
    if outputs == 1 and len(own := own_labels(weights) or stated) == 2:
        return list(own)
    usual = stated if len(stated) == outputs else ["background"] * (outputs == 1001) + imagenet_labels()
    return with_opposite(labels_for(weights, outputs, usual))


def with_opposite(labels: list[str]) -> list[str]:
    return [f"not {labels[0]}", *labels] if len(labels) == 1 else labels


def names_in_metadata(metadata: Mapping[str, str]) -> list[str]:
    """Ultralytics writes the classes' names into an ONNX file as a Python literal."""
    try:
        names = ast.literal_eval(metadata.get("names", "[]"))
        return [str(names[index]) for index in range(len(names))]
    except (ValueError, SyntaxError, TypeError, LookupError):
        return []
