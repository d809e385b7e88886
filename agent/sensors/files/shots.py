"""A frame whose pixels are made only if someone asks for them."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from maoi.core.errors import InputError
from maoi.core.types.samples import Pixels

MAX_PIXELS = 80_000_000


class Shot(NamedTuple):
    time_s: float
    duration_s: float
    pixels: Callable[[], Pixels]


# Given a way to ask which time is wanted now, the frames from the start.
Shots = Callable[[Callable[[], float]], Iterator[Shot]]


def require_size(path: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{path} is {width} x {height}, and the limit is {MAX_PIXELS // 10**6} megapixels")
