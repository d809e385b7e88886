"""Class names for a user's own weights, from a text file beside them."""

from collections.abc import Sequence
from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.text import read_text

__all__ = ["labels_file", "labels_for", "own_labels"]

COCO_LABELS = tuple((Path(__file__).parent / "data" / "coco.labels.txt").read_text("utf-8").splitlines())


def labels_file(weights: Path) -> Path:
    return weights.with_suffix(".labels.txt")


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
