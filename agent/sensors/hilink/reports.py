"""One report of each model, as Hi-Link's serial protocol documents lay it out. Numbers are little-endian."""

import re
import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame

BAUD = 256_000

_LD2450_COLUMNS = ("x", "y", "velocity")
_LD2450_TO_METRES = (1e-3, 1e-3, 1e-2)  # from mm, mm and cm/s
_LD2410_COLUMNS = (
    "moving_distance",
    "moving_energy",
    "still_distance",
    "still_energy",
    "distance",
    "presence",
)
# Its length, mode and mark; the target state; distance in cm and energy, moving and still; the distance.
_LD2410_BASICS = struct.Struct("<4xH2xBHBHBH")
_LD2410_FRAMING_BYTES = 10
_LD2410_LAST_STATE = 3  # 1 is moving, 2 still and 3 both
_LD2410_CALIBRATING = (4, 5, 6)  # newer firmware, while it measures the background
FARTHEST_M = 20  # both are sold for 6 m


class Model(NamedTuple):
    name: str
    header: bytes
    whole: re.Pattern[bytes]  # from the header to the footer
    longest_bytes: int
    decode: Callable[[bytes], SignalFrame | None]  # raises ValueError; None if it holds no reading
    content: str
    rate_hz: float | None  # where the document states one


def _ld2450_frame(report: bytes) -> SignalFrame:
    """Three slots of x, y, speed and resolution. The top bit is set for plus, and an empty slot is zeros."""
    words = np.frombuffer(report, "<u2", 12, 4).reshape(3, 4)[:, :3].astype(np.int32)
    targets = np.where(words & 0x8000, words & 0x7FFF, -words) * _LD2450_TO_METRES
    targets = targets[targets[:, :2].any(axis=1)]
    if (np.abs(targets) > FARTHEST_M).any():
        raise ValueError("impossible target")
    points = targets.astype(np.float32)
    return SignalFrame(points, _LD2450_COLUMNS, tracks=points[:, :2])


def _ld2410_frame(report: bytes) -> SignalFrame | None:
    """Engineering mode adds each gate's energy. It is left out, so that both modes have the same columns."""
    length, state, *values = _LD2410_BASICS.unpack_from(report)
    if state in _LD2410_CALIBRATING:
        return None
    row = np.array([[*values, 100 * (state > 0)]]) / 100  # into metres, and shares of the full energy
    if length != len(report) - _LD2410_FRAMING_BYTES or state > _LD2410_LAST_STATE or row.max() > FARTHEST_M:
        raise ValueError("impossible report")
    return SignalFrame(row.astype(np.float32), _LD2410_COLUMNS, is_series=True, present=state > 0)


LD2450 = Model(
    "LD2450",
    b"\xaa\xff\x03\x00",
    re.compile(rb"\xaa\xff\x03\x00.{24}\x55\xcc", re.DOTALL),
    30,
    _ld2450_frame,
    "a point cloud of x, y, velocity, in m and m/s",
    10.0,
)
LD2410 = Model(
    "LD2410",
    b"\xf4\xf3\xf2\xf1",
    re.compile(
        rb"\xf4\xf3\xf2\xf1.\x00(?:\x02\xaa.{9}|\x01\xaa.{9}[\x01-\x08]{2}.{4,22}?)\x55.\xf8\xf7\xf6\xf5",
        re.DOTALL,
    ),
    47,
    _ld2410_frame,
    f"a time series of {', '.join(_LD2410_COLUMNS)}, with distances in m and the rest from 0 to 1",
    None,
)
# The LD2410S, LD2412 and LD2420 frame their reports as the LD2410 does, and fill them otherwise.
# The LD2410S starts with short reports instead: a state and a distance between 6E and 62, so it takes three.
_RELATIVE = re.compile(
    rb"\xf4\xf3\xf2\xf1.\x00.{1,255}?\xf8\xf7\xf6\xf5|(?:\x6e[\x00-\x03].[\x00-\x07]\x62){3}", re.DOTALL
)
OTHER_MODEL = "its frames are those of a Hi-Link radar other than the LD2410 and LD2450, which alone are read"


def model_in(data: bytes) -> Model | None:
    """By a whole report, since four bytes of header turn up in other data."""
    return next((model for model in (LD2450, LD2410) if model.whole.search(data)), None)


def is_other_model(data: bytes) -> bool:
    return model_in(data) is None and bool(_RELATIVE.search(data))
