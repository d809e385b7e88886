"""A radar that ESPHome or Home Assistant gives as a sensor for each coordinate, such as "Target-1 X"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.sensors.rows.names import meaning_of
from maoi.core.types.samples import Floats

_COORDINATE = re.compile(r"(.*)target[ _-]?(\d)[ _-]?(x|y|speed)", re.IGNORECASE)
_COLUMNS = {"x": "x", "y": "y", "speed": "velocity"}


class Tracked(NamedTuple):
    columns: tuple[str, ...]
    slots: list[list[int]]  # where each target has those columns
    units: tuple[str, ...]  # empty where none is stated

    def points(self, row: Floats) -> Floats:
        scales = [meaning_of("x", unit).to_metres for unit in self.units]
        points = (row[self.slots] * scales).astype(np.float32)
        return points[points[:, :2].any(axis=1)]


def says_untracked(sensor: str, cell: str) -> bool:
    """So ESPHome marks an empty slot. A radar that is away is "unavailable"."""
    return cell.lower() in ("unknown", "nan") and bool(_COORDINATE.fullmatch(sensor))


def tracked_among(names: Sequence[str], units: Sequence[str]) -> Tracked | None:
    """The first radar's targets. Speeds come in mm/s, cm/s or m/s, so one without a unit is left out."""
    found = [(at, parts) for at, name in enumerate(names) if (parts := _COORDINATE.fullmatch(name))]
    own = {(parts[2], parts[3].lower()): at for at, parts in found if parts[1] == found[0][1][1]}
    if not (targets := sorted(target for target, axis in own if axis == "x" and (target, "y") in own)):
        return None
    has_speed = all((target, "speed") in own and units[own[target, "speed"]] for target in targets)
    axes = list(_COLUMNS)[: 2 + has_speed]
    slots = [[own[target, axis] for axis in axes] for target in targets]
    return Tracked(tuple(map(_COLUMNS.__getitem__, axes)), slots, tuple(units[at] for at in slots[0]))
