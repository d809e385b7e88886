"""Measures int8 ranges on a folder of photos: `python -m maoi.models.vision PHOTOS --resnet mine.pt`."""

import argparse
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import write_atomically
from maoi.core.installation import require_pytorch
from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import Pixels
from maoi.models.vision import recipes
from maoi.models.vision.int8.ranges import measure_ranges

log = logging.getLogger("maoi.models.vision")

_MIN_PHOTOS = 16


def _photos(paths: list[Path]) -> Iterator[Pixels]:
    for path in paths:
        content = np.fromfile(path, np.uint8)
        pixels = cv2.imdecode(content, cv2.IMREAD_COLOR) if content.size else None
        if pixels is None:
            raise InputError(f"{path} is not a readable photo")
        yield np.asarray(pixels[..., ::-1], np.uint8)


def _measure(folder: Path, resnet: str | None) -> None:
    paths = sorted(path for path in folder.rglob("[!.]*") if path.suffix.lower() in (".jpg", ".jpeg", ".png"))
    if len(paths) < _MIN_PHOTOS:
        raise InputError(f"{folder} has {len(paths)} JPEG or PNG photos; at least {_MIN_PHOTOS} are needed")
    settings = ModelSettings(resnet=resnet or "resnet18", detector="detr")
    recipe = recipes.classifier_recipe(settings) if resnet else recipes.detector_recipe(settings)
    side_px = settings.image_px if resnet else settings.detector_px
    reference: Any = recipe.reference()
    with tempfile.TemporaryDirectory() as scratch:
        ranges = measure_ranges(reference.export(Path(scratch)), recipe.weights, _photos(paths), side_px)
    target = recipes.ranges_file(resnet or "detr")
    write_atomically(target, ranges.model_dump_json().encode() + b"\n")
    log.info("Wrote %s from %d photos", target, len(paths))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m maoi.models.vision", description="Measure int8 ranges.")
    parser.add_argument("photos", type=Path, help="a folder of varied photos; a hundred are enough")
    network = parser.add_mutually_exclusive_group(required=True)
    network.add_argument("--resnet", help='a file of weights, or "resnet18" to replace the shipped ranges')
    network.add_argument("--detr", action="store_true", help="replace the shipped ranges of DETR")
    arguments = parser.parse_args()
    logging.getLogger("maoi").addHandler(logging.StreamHandler())
    logging.getLogger("maoi").setLevel(logging.INFO)
    try:
        require_pytorch("measuring int8 ranges")
        _measure(arguments.photos, arguments.resnet)
    except MaoiError as error:
        log.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
