"""Whether a table is a point cloud or a time series, and which of its columns hold the readings."""

import math
import re
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from maoi.agent.sensors.rows.cells import (
    COLUMNS_OPTION,
    GAPS,
    MAX_COLUMNS,
    is_missing,
    is_reading,
    is_text,
    listed,
)
from maoi.agent.sensors.rows.names import names_quantity
from maoi.agent.sensors.rows.roles import KEYS, Roles, zigzags
from maoi.agent.sensors.rows.tracked import Slots, slots_among
from maoi.core.errors import InputError
from maoi.core.types.samples import POINT_COLUMNS

COUNTING_ROWS = 10  # a column that has only counted for so long is a counter, whatever its name
_GRAVITY = (9.81, 1.0, 1000.0)  # in m/s², g and mg
_NEAREST_M, _FARTHEST_M = 0.2, 300
_NAMED_COUNTING_ROWS = 4  # the same, where its name hints at it
_CLOCK_STEP = 500  # a reading does not rise by so much in every row


@dataclass(frozen=True)
class Columns:
    names: tuple[str, ...]
    slots: tuple[tuple[int, ...], ...]  # where each of a row's points has those columns: mostly it has one
    scales: tuple[float, ...]
    is_cloud: bool
    understood: str
    left_out: tuple[str, ...]
    is_tracker: bool  # its points are the people whom the radar itself tracks


def choose_columns(roles: Roles, warn: Callable[[str], None], is_lossy: bool = False) -> Columns:
    """`is_lossy` is for printed lines, among which a bad one is passed over."""
    if roles.not_found:
        raise roles.lacks(roles.not_found[0])
    left_out: dict[int, str] = {}
    if is_cloud := holds_cloud(roles):
        names, slots = _point_columns(roles)
        scales = tuple(roles.meanings[at].to_metres for at in slots[0])
        understood = _cloud_words(roles, names, slots, scales)
        _check_metres(roles, slots[0], scales, warn)
        if names == ("x", "y", "z") and roles.frame is None and roles.time and _in_whole_seconds(roles):
            warn(
                "rows with the same time are read as the points of one frame. If they are an accelerometer's "
                f"readings, say so with {COLUMNS_OPTION}frame=none"
            )
    else:
        _warn_of_gravity(roles, warn)
        positions = roles.picked or _readings(roles, left_out, warn, is_lossy)
        names, slots, scales = _distinct(roles, positions), [tuple(positions)], (1.0,) * len(positions)
        units = [f" in {unit}" if (unit := roles.table.units[at]) else "" for at in positions]
        understood = f"a time series of {listed([a + b for a, b in zip(names, units, strict=True)])}"
    if not names:
        raise InputError(f"{roles.table.path} has no column of numbers to use: it has {roles.listing()}")
    if len(names) > MAX_COLUMNS:
        raise roles.unsettled(f"has {len(names)} columns of values, past the limit of {MAX_COLUMNS}", "a,b")
    used = {*roles.time, *(() if is_cloud else roles.sensors()), *(at for slot in slots for at in slot)}
    if is_cloud:
        used |= {at for at in (roles.frame, roles.point, roles.holder("target")) if at is not None}
    unused = [at for at, name in enumerate(roles.names) if at not in used and (name or any(roles.cells[at]))]
    reasons = tuple(roles.title(at) + (f" ({left_out[at]})" if at in left_out else "") for at in unused)
    is_tracker = is_cloud and _is_tracker(roles, names, scales)
    return Columns(names, tuple(slots), scales, is_cloud, understood, reasons, is_tracker)


def holds_cloud(roles: Roles) -> bool:
    """An accelerometer has x, y and z as well, but one row at each time and no radar's columns."""
    if roles.assigned.get("frame", 0) is None:
        return False
    if _slots(roles):
        return True
    meanings = [roles.meanings[at] for at in _candidates(roles)]
    found = {meaning.role for meaning in meanings if meaning.slot is None}
    found |= {role for role, at in roles.assigned.items() if at is not None}
    if not found & set(POINT_COLUMNS):
        return False
    if roles.frame is not None:
        return {"x", "y"} <= found or any(a == b or not b for a, b in pairwise(roles.cells[roles.frame]))
    sensors = [roles.cells[at] for at in roles.sensors()]
    is_mixed = any(len(set(cells)) > 1 for cells in sensors)  # a phone's speed is not of its x and y
    has_radar_columns = roles.point is not None or found & {"velocity", "strength", "target"}
    if len(found & set(POINT_COLUMNS)) > 1 and has_radar_columns:
        return not (_takes_turns(roles) and (is_mixed or sensors)) and not _feels_gravity(roles)
    if not is_mixed and _places_target(roles, roles.holder("x"), roles.holder("y")):
        return True
    if not (roles.time and found & {"x", "y", "z"}) or _feels_gravity(roles) or is_mixed:
        return False
    parts = [at for at, meaning in enumerate(roles.meanings) if meaning.role == "part of a time"]
    stamps = list(zip(*(roles.cells[at] for at in (*roles.time, *parts)), strict=True))
    if _in_whole_seconds(roles) and _is_worn(roles):
        return False
    is_rounded = "e+" in roles.first(roles.time[-1]).lower() and len(roles.first(roles.time[-1])) < 12
    repeats = sum(a == b for a, b in pairwise(stamps))
    if is_rounded or repeats <= len(stamps) / 10:
        return False
    # Rows at one time may be from several sensors, which a column of a few words then tells apart.
    words = (cells for cells in roles.cells if is_text(cells[0]) and 1 < len(set(cells)) <= len(cells) / 3)
    return not any(len(set(zip(stamps, cells, strict=True))) == len(stamps) for cells in words)


def _only_counts(values: list[float]) -> bool:
    """By one, though it may lose rows or start over now and then."""
    ones = sum(b - a == 1 for a, b in pairwise(values))
    onward = sum(b > a or b <= 1 < a - COUNTING_ROWS for a, b in pairwise(values))
    steps = len(values) - 1
    return len(values) >= COUNTING_ROWS and (
        ones >= 0.95 * steps or (ones >= 0.8 * steps and onward == steps)
    )


def _places_target(roles: Roles, x: int | None, y: int | None) -> bool:
    """Whether x and y are in mm or cm, as a tracking radar gives them, and as far off as a person."""
    if x is None or y is None or {roles.meanings[x].unit, roles.meanings[y].unit} - {"mm", "cm"}:
        return False
    sizes = [abs(value) * roles.meanings[y].to_metres for value in roles.numbers(y) if value]
    return not sizes or statistics.median(sizes) > _NEAREST_M


def rises_steadily(values: list[float]) -> bool:
    steps = [b - a for a, b in pairwise(values)]
    return _rises(values) and max(steps) < 2 * min(steps)


def _candidates(roles: Roles) -> list[int]:
    keys = (roles.frame, roles.point, *roles.time)
    return roles.picked or [at for at in range(len(roles.names)) if at not in keys]


def _takes_turns(roles: Roles) -> bool:
    """Whether no row has both a position and a velocity, though some have one."""
    x, velocity = roles.holder("x"), roles.holder("velocity")
    if x is None:
        return any(meaning.role == "x" for meaning in roles.meanings)
    if velocity is None:
        return any(meaning.role == "velocity" for meaning in roles.meanings)
    pairs = list(zip(roles.cells[x], roles.cells[velocity], strict=True))
    return any(map(any, pairs)) and not any(map(all, pairs))


def _feels_gravity(roles: Roles) -> bool:
    """Whether x, y and z stay about 1 g long, as no radar's points do."""
    axes = [roles.numbers(at) for role in "xyz" if (at := roles.holder(role)) is not None]
    sizes = [math.hypot(*row) for row in zip(*axes, strict=False)]
    if len(axes) < 3 or len(sizes) < COUNTING_ROWS or roles.holder("velocity") is not None:
        return False
    return any(statistics.median(abs(size / g - 1) for size in sizes) < 0.05 for g in _GRAVITY)


def _warn_of_gravity(roles: Roles, warn: Callable[[str], None]) -> None:
    """A reflector 1 m or 10 m from a radar also stays 1 g away, and its points share their frame's time."""
    if "frame" in roles.assigned or not roles.time or not _feels_gravity(roles) or _in_whole_seconds(roles):
        return
    at = roles.time[-1]
    if len(set(roles.cells[at])) <= len(roles.cells[at]) / 2:
        warn(
            "x, y and z stay about 1 g long, and are read as an accelerometer's. If rows with the same time "
            f"are the points of one frame, say so with {COLUMNS_OPTION}frame={at + 1},time={at + 1}"
        )


def _in_whole_seconds(roles: Roles) -> bool:
    """Whether the stamps are too coarse for a radar's frames."""
    cells = roles.cells[roles.time[-1]]
    if values := roles.numbers(roles.time[-1]):
        return {b - a for a, b in pairwise(values)} == {0, 1} and roles.meanings[roles.time[-1]].unit_s in (
            1,
            None,
        )
    return len(set(cells)) > 1 and not any(re.search(r"\d:\d\d(:\d\d:|[.,])\d", cell) for cell in cells)


def _is_worn(roles: Roles) -> bool:
    """Whether x, y and z circle about 1 g or about zero, as on a moving body. A radar looks one way."""
    axes = [roles.numbers(at) for role in "xyz" if (at := roles.holder(role)) is not None]
    if len(axes) < 3 or min(map(len, axes)) < COUNTING_ROWS:
        return False
    centre = math.hypot(*map(statistics.fmean, axes))
    is_around_zero = all(min(axis) < 0 < max(axis) for axis in axes)
    return is_around_zero or (min(axes[1]) < 0 and abs(centre / _GRAVITY[0] - 1) < 0.2)


def _slots(roles: Roles) -> Slots | None:
    """The targets' columns in a table like x1, y1, speed1, x2... A box has x1 and y2 too, but no speed."""
    meanings = {at: roles.meanings[at] for at in _candidates(roles)}
    slots = slots_among(meanings)
    if not slots or any((meaning.role, meaning.slot) == ("x", None) for meaning in meanings.values()):
        return None
    x, y, *_ = slots.positions[0]
    is_radar = "velocity" in slots.columns or "target" in roles.names[x].lower()
    return slots if is_radar or _places_target(roles, x, y) else None


def _point_columns(roles: Roles) -> tuple[tuple[str, ...], list[tuple[int, ...]]]:
    if slots := _slots(roles):
        return slots.columns, [tuple(slot) for slot in slots.positions]
    holders = {
        role: at for role in POINT_COLUMNS if (at := roles.holder(role, _candidates(roles))) is not None
    }
    return tuple(holders), [tuple(holders.values())]


def _is_tracker(roles: Roles, names: tuple[str, ...], scales: tuple[float, ...]) -> bool:
    """Such radars number their targets or give millimetres, and tell neither height nor strength."""
    kinds = {meaning.role for meaning in roles.meanings}
    is_flat = "z" not in names and "strength" not in kinds
    return bool(_slots(roles)) or (is_flat and ("target" in kinds or set(scales) != {1}))


def _cloud_words(
    roles: Roles, names: tuple[str, ...], slots: list[tuple[int, ...]], scales: tuple[float, ...]
) -> str:
    parts = []
    for name, at, scale in zip(names, slots[0], scales, strict=True):
        source = [f"from {roles.title(at)}"] if roles.title(at).lower() != name else []
        source += [f"times {scale:g}"] if scale != 1 else []
        parts.append(f"{name} ({' '.join(source)})" if source else name)
    units = "m and m/s" if "velocity" in names else "m"
    return f"a point cloud of {listed(parts)}, in {units}" + f", {len(slots)} targets a row" * (
        len(slots) > 1
    )


def _check_metres(
    roles: Roles, slot: tuple[int, ...], scales: tuple[float, ...], warn: Callable[[str], None]
) -> None:
    for at, scale in zip(slot, scales, strict=True):
        sizes = [abs(value) * scale for value in roles.numbers(at) if value]
        if sizes and scale < 1 and roles.meanings[at].role == "y" and max(sizes) < _NEAREST_M / 10:
            warn(
                f"'{roles.title(at)}' comes to {max(sizes):g} m at most. If its digits are grouped, save it "
                f"without grouping; if it is in metres, say so with {COLUMNS_OPTION}x_m=x,y_m=y"
            )
            return
        if sizes and not roles.meanings[at].unit and statistics.median(sizes) > _FARTHEST_M:
            warn(
                f"'{roles.title(at)}' has no unit and is about {statistics.median(sizes):g}, which is "
                "read as metres. If it is in millimetres, say so as in "
                f"{COLUMNS_OPTION}x_mm=x,y_mm=y,velocity_cms=velocity"
            )
            return


def _readings(
    roles: Roles, left_out: dict[int, str], warn: Callable[[str], None], is_lossy: bool
) -> list[int]:
    """The columns of numbers, but for times and counters, which only grow and would drown the rest."""
    found, doubts = [], {}
    sensors = roles.likely_sensors()
    for at, cells in enumerate(roles.cells):
        role, name = roles.meanings[at].role, roles.title(at)
        if at in roles.time or roles.names[at] == "-" or at in sensors:
            continue
        words = [cell for cell in cells if is_text(cell)]
        if role in (*KEYS, "part of a time"):
            left_out[at] = "a counter" if role in ("frame", "point") else "a clock"
        elif not any(is_reading(cell) or cell.lower() in GAPS for cell in cells):
            left_out[at] = "text" if words else "empty"
            if any(cells) and not words:
                warn(f"'{name}' is left out: it is empty")
        elif len(words) > len(cells) / 4:
            left_out[at] = "text"
            warn(f"'{name}' is left out: it holds text such as '{words[0][:40]}'")
        else:
            found.append(at)
            if doubt := _doubt(roles, at, is_lossy):
                doubts[at] = doubt
    if len(doubts) == len(found):  # then the doubt is no reason to read nothing
        return found
    for at, (reason, warning) in doubts.items():
        left_out[at] = reason
        if warning:
            warn(f"'{roles.title(at)}' is left out: {warning}")
    found = [at for at in found if at not in doubts]
    _warn_of_rising(roles, found, warn)
    _warn_of_turns(roles, found, warn)
    return found


def _warn_of_rising(roles: Roles, found: list[int], warn: Callable[[str], None]) -> None:
    if not roles.time and len(found) > 1 and _rises(roles.numbers(found[0])):
        warn(
            f"'{roles.title(found[0])}' only rises, and is read as a value. If it is the time, "
            f"say so with {COLUMNS_OPTION}time={found[0] + 1}"
        )
        return
    unsure = [at for at in found if len(found) > 1 and not names_quantity(roles.names[at])]
    if rising := [roles.title(at) for at in unsure if rises_steadily(roles.numbers(at))]:
        warn(
            f"read as values, though they only rise: {listed(rising)}. If one is a clock or a counter, "
            f"name the others with {COLUMNS_OPTION}..."
        )


def _warn_of_turns(roles: Roles, found: list[int], warn: Callable[[str], None]) -> None:
    if found_at := [at for at in found if zigzags(roles.numbers(at), 2)]:
        warn(
            f"'{roles.title(found_at[0])}' jumps between two levels from row to row, and is read as one "
            "series. If two sensors take turns, give each row its sensor's name, in the column that "
            f"{COLUMNS_OPTION}sensor=NAME names"
        )


def _doubt(roles: Roles, at: int, is_lossy: bool) -> tuple[str, str | None] | None:
    """Why a column of numbers is no reading, and a warning if that is a guess."""
    cells = roles.cells[at]
    # So a program writes what it cannot compute yet. Any other word is named when its row is read.
    if (
        is_missing(cells[0])
        and not is_lossy
        and all(c.lower() in ("", "nan") for c in cells if is_missing(c))
    ):
        empty = sum(map(is_missing, cells))
        return "partly empty", f"it is empty at the start, in {empty} of the first {len(cells)} rows"
    return no_reading(roles, at)


def no_reading(roles: Roles, at: int) -> tuple[str, str | None] | None:
    """What a column of numbers is instead, and a warning if that is a guess."""
    meaning, name = roles.meanings[at], roles.names[at]
    keep = f"To use it, name the columns with {COLUMNS_OPTION}..."
    if not (values := roles.numbers(at)) or not all(value.is_integer() for value in values):
        return None
    onward = sum(b > a for a, b in pairwise(values))
    if meaning.role == "tally" and len(values) >= _NAMED_COUNTING_ROWS and onward >= 0.9 * (len(values) - 1):
        return "a counter", f"it only counts. {keep}"
    if meaning.role in ("identity", "target") and not meaning.unit:
        return "a counter" if len(values) > 2 and onward >= len(values) / 2 else "a label", None
    # Some programs write every number with a point. Then it takes a name or a wrap to tell it from a ramp.
    is_counter = _only_counts(values) and (meaning.role == "counter" or not _rises(values))
    if meaning.unit or roles.table.units[at] or not (is_counter or all(map(str.isdigit, roles.cells[at]))):
        return None
    if meaning.role == "label":
        return "a label", None
    falls = sum(b < a for a, b in pairwise(values))
    is_index = not name and roles.table.has_header
    if is_index or (meaning.role == "counter" and falls <= len(values) / 10):
        return "a counter", None
    if names_quantity(name):
        return None
    if _only_counts(values):
        return "a counter", f"it only counts. {keep}"
    if rises_steadily(values) and ((at == 0 and not name) or values[1] - values[0] >= _CLOCK_STEP):
        return (
            "a clock",
            f"it rises steadily. If it is the time, say so with {COLUMNS_OPTION}time_ms={at + 1}",
        )
    return None


def _rises(values: list[float]) -> bool:
    return len(values) > COUNTING_ROWS and all(a < b for a, b in pairwise(values))


def _distinct(roles: Roles, positions: list[int]) -> tuple[str, ...]:
    """A column without a name, or with another's, is told apart by its number."""
    names: list[str] = []
    for at in positions:
        name = " ".join(roles.names[at].split())
        if not name or name in names:
            name = f"{name} ({at + 1})" if len(name) > 1 else f"{name or 'value'}{at + 1}"
        names.append(name)
    return tuple(names)
