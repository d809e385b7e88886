"""A radar that tracks people, and reports each in a numbered slot: `x1,y1,speed1`, or "Hall Target-1 X".

The slots may be a table's columns, or sensors of ESPHome or Home Assistant that were set side by side.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.sensors.rows.names import Meaning, meaning_of, states_presence
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS


class Slots(NamedTuple):
    columns: tuple[str, ...]
    positions: Sequence[Sequence[int]]  # where each target has those columns
    units: tuple[str, ...]  # empty where none is stated

    def frame(self, row: np.ndarray) -> SignalFrame:
        scales = [meaning_of("x", unit).to_metres for unit in self.units]
        return frame_from(row[np.array(self.positions)] * scales, self.columns, is_tracker=True)


def slots_among(meanings: Mapping[int, Meaning]) -> Slots | None:
    """Those of the first radar, given what the name at each position means."""
    numbered = {at: meaning for at, meaning in meanings.items() if meaning.slot is not None}
    radar = next((meaning.radar for meaning in numbered.values()), "")
    surest_last = sorted(numbered.items(), key=lambda pair: -pair[1].rank)
    found = {(meaning.role, meaning.slot): at for at, meaning in surest_last if meaning.radar == radar}
    if not (slots := sorted(slot or 0 for role, slot in found if role == "x" and ("y", slot) in found)):
        return None
    columns = tuple(role for role in POINT_COLUMNS if all((role, slot) in found for slot in slots))
    positions = [tuple(found[role, slot] for role in columns) for slot in slots]
    return Slots(columns, positions, tuple(meanings[at].unit for at in positions[0]))


def slots_of_sensors(names: Sequence[str], units: Sequence[str]) -> Slots | None:
    """Such sensors give speeds in mm/s, cm/s or m/s, so one without a unit is left out."""
    meanings = enumerate(map(meaning_of, names, units))
    return slots_among(
        {at: one for at, one in meanings if _is_target(names[at]) and (one.unit or one.role != "velocity")}
    )


def says_untracked(sensor: str, cell: str) -> bool:
    """So ESPHome marks an empty slot. A radar that is away is "unavailable"."""
    return cell.lower() in ("unknown", "nan") and _is_target(sensor)


def frame_from(
    values: np.ndarray, columns: tuple[str, ...], *, is_series: bool = False, is_tracker: bool = False
) -> SignalFrame:
    """A series keeps every digit, and states presence in columns of 0 and 1 that are named so."""
    if is_series:
        return SignalFrame(values, columns, is_series=True, present=stated_presence(columns, values[0]))
    points = values.astype(np.float32)
    if not is_tracker or columns[:2] != ("x", "y"):
        return SignalFrame(points, columns)
    points = points[points[:, :2].any(axis=1)]  # an empty slot is zeros
    return SignalFrame(points, columns, present=bool(len(points)), tracks=points[:, :2])


def stated_presence(names: Sequence[str], row: np.ndarray) -> bool | None:
    states = [
        bool(value)
        for name, value in zip(names, row, strict=True)
        if states_presence(name) and value in (0, 1)
    ]
    return any(states) if states else None


def _is_target(sensor: str) -> bool:
    return "target" in sensor.lower() and meaning_of(sensor).slot is not None
