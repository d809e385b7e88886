"""One device's row of a plan that `maoi solve` wrote, with `--csv` or `--json`."""

import json
import unicodedata
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from maoi.core.errors import InputError
from maoi.core.tables import read_lines, read_table
from maoi.core.text import read_text
from maoi.core.types.names import MODALITIES, Modality, Place
from maoi.core.types.schema import Data, validated

INTERVAL_COLUMNS = tuple(f"interval_{modality}_s" for modality in MODALITIES)

_Interval = Annotated[float, Field(gt=0, le=86_400)]


class PlanRow(NamedTuple):
    place: Place
    intervals_s: dict[Modality, float]
    order: tuple[Modality, ...]


class _Stored(Data):
    offload: bool
    interval_s: _Interval
    intervals_s: tuple[_Interval, _Interval, _Interval] | None = None
    order: tuple[Modality, ...] = MODALITIES


def read_row(path: Path, device: str | None, node_name: str) -> PlanRow:
    """The row of `device`. Without one: the row that is named as the node is, or the only row."""
    is_json = next((line.lstrip()[0] == "{" for _, line in read_lines(path) if line.strip()), False)
    rows = _json_rows(path) if is_json else _csv_rows(path)
    if not rows:
        raise InputError(f"{path} has no devices")
    name = unicodedata.normalize("NFC", device or node_name)
    found = [
        row for row in rows if unicodedata.normalize("NFC", str(row[1].get("name"))) in (name, f"'{name}")
    ]
    if not found and device is None and len(rows) == 1:
        found = rows
    if len(found) != 1:
        names = ", ".join(f"{values.get('name')!r:.40}" for _, values in rows[:8])
        raise InputError(
            f"{path} has {len(found) or 'no'} rows for {name!r:.60}. Set plan.device to one of {names}"
        )
    where, values = found[0]
    row = validated(_Stored, values, f"{path}, {where}")
    intervals_s = dict(zip(MODALITIES, row.intervals_s or (row.interval_s,) * 3, strict=True))
    return PlanRow("edge" if row.offload else "local", intervals_s, row.order)


def _json_rows(path: Path) -> list[tuple[str, dict[str, Any]]]:
    try:
        return [
            (f"device {n}", {**row}) for n, row in enumerate(json.loads(read_text(path))["devices"], start=1)
        ]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not a plan from `maoi solve --json`, or it is cut short") from None


def _csv_rows(path: Path) -> list[tuple[str, dict[str, Any]]]:
    table, rows = read_table(path), []
    header = [name.lower().replace(" ", "_") for name in table.header]
    if missing := [key for key in ("name", "offload", "interval_s") if key not in header]:
        raise InputError(f"{path} has no column '{missing[0]}', so it is not a plan from `maoi solve --csv`")
    for line, cells in table.rows():
        row = dict(zip(header, cells, strict=True))
        values: dict[str, Any] = {"name": row["name"], "offload": row["offload"]}
        values["interval_s"] = table.number(row["interval_s"], line, "interval_s")
        if row.keys() >= {*INTERVAL_COLUMNS}:
            values["intervals_s"] = [table.number(row[key], line, key) for key in INTERVAL_COLUMNS]
        if row.get("order"):
            values["order"] = row["order"].lower().split()
        rows.append((f"line {line}", values))
    return rows
