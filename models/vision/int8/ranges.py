"""A network's int8 ranges: measured once on photos, kept in a small file, and applied at each export."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import onnx
from pydantic import Field

from maoi.core.errors import InputError
from maoi.core.text import read_text
from maoi.core.types.samples import Pixels
from maoi.core.types.schema import Data, refuse_newer
from maoi.models.runtime import engines
from maoi.models.runtime.int8_weights import save_int8
from maoi.models.vision.int8 import equalize
from maoi.models.vision.int8 import graph_rewrite as int8
from maoi.models.vision.pixels import graph_input

__all__ = ["Ranges", "measure_ranges", "write_int8"]

_VERSION = 1
# A gain is 2 ** (digit / 4). More than doubling a channel lets unusual scenes overflow it.
_DIGITS_AN_OCTAVE = 4


class Ranges(Data):
    version: Literal[1] = 1
    weights: str  # the digest of the weights that they were measured on
    gains: list[Annotated[str, Field(pattern="^[0-4]+$")]]  # for each channel group, a digit a channel
    spans: list[int8.Range]  # for each activation, after the gains


def measure_ranges(graph: Path, weights: str, photos: Iterable[Pixels], side_px: int) -> Ranges:
    """`graph` is a float export. Each photo is also shown mirrored."""
    model = onnx.load(graph)
    int8.fold_normalising(model)
    groups = equalize.channel_groups(model)
    extremes = _channel_extremes(model, photos, side_px)
    digits = []
    for group in groups:
        peaks = [np.abs(extremes[name]).max(axis=0) + 1e-12 for name in group if name in extremes]
        digits.append(_gain_digits(peaks) if peaks else "0")
        for name in extremes.keys() & group:
            extremes[name] = extremes[name] * _gains(digits[-1])
    spans = [(float(f"{lows.min():.5g}"), float(f"{highs.max():.5g}")) for lows, highs in extremes.values()]
    return Ranges(weights=weights, gains=digits, spans=spans)


def write_int8(graph: Path, ranges_file: Path, weights: str) -> None:
    """Write `<stem>.int8.onnx` beside a float export."""
    again = "Measure them again with `python -m maoi.models.vision`"
    try:
        stored = json.loads(read_text(ranges_file))
        refuse_newer(ranges_file, stored.get("version") if isinstance(stored, dict) else None, _VERSION)
        ranges = Ranges.model_validate(stored)
    except (ValueError, RecursionError):
        raise InputError(f"{ranges_file} is not a file of int8 ranges of version 1. {again}") from None
    if ranges.weights != weights:
        raise InputError(f"{ranges_file} holds the int8 ranges of other weights. {again}")
    model = onnx.load(graph)
    int8.fold_normalising(model)
    try:
        equalize.apply_gains(model, [_gains(digits) for digits in ranges.gains])
        int8.quantize(model, ranges.spans)
    except ValueError:
        raise InputError(f"{ranges_file} does not fit this network's layers. {again}") from None
    save_int8(model, graph)


def _channel_extremes(
    model: onnx.ModelProto, photos: Iterable[Pixels], side_px: int
) -> dict[str, np.ndarray]:
    """For each activation, (2, channels): the lowest values and the highest."""
    names = int8.activations(model)
    model.graph.output.extend(map(onnx.helper.make_empty_tensor_value_info, names))
    session = engines.open_session(
        model.SerializeToString(), engines.session_options(engines.default_threads())
    )
    seen: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for photo in photos:
        for view in (photo, photo[:, ::-1]):
            for name, values in zip(names, session.run(names, graph_input(view, side_px)), strict=True):
                others = (0, *range(2, values.ndim))
                seen[name] += [values.min(axis=others), values.max(axis=others)]
    return {name: np.stack((np.min(rows, axis=0), np.max(rows, axis=0))) for name, rows in seen.items()}


def _gain_digits(peaks: list[np.ndarray]) -> str:
    """Half of each channel's headroom, in octaves. All of it would only move the error to the weights."""
    share = np.max([peak / peak.max() for peak in peaks], axis=0)
    steps = np.rint(-np.log2(share) / 2 * _DIGITS_AN_OCTAVE).clip(0, _DIGITS_AN_OCTAVE)
    return "".join(str(int(step)) for step in steps)


def _gains(digits: str) -> np.ndarray:
    return 2 ** (np.array(list(digits), np.float32) / _DIGITS_AN_OCTAVE)
