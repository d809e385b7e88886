"""Reading a fleet from TOML, or from a table with a row for each device."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings.load import merged
from maoi.core.tables import Table, read_lines, read_table
from maoi.core.text import read_toml
from maoi.core.types.names import MODALITIES
from maoi.core.types.schema import refuse_newer, validated
from maoi.solver.paper.spec import FORMAT_VERSION, MAX_DEVICES, DeviceSpec, FleetSpec, over_defaults
from maoi.solver.paper.system import Fleet, build_fleet, load_full_calibration

__all__ = ["load_fleet", "load_full_calibration"]

Entry = tuple[str, dict[str, Any]]  # where in the file a device stands, and its keys

_TEXT_KEYS = ("name", "place", "calibration")
# A cell holds one number, so these keys also have a column for each modality.
_MODALITY_COLUMNS = {
    pattern.format(modality): (key, index)
    for key, pattern in (("psi", "psi_{}"), ("event_rate_per_s", "event_rate_{}_per_s"))
    for index, modality in enumerate(MODALITIES)
}
_NOTE_COLUMN = re.compile(r"(note|comment|remark)s?")
_SUMMARY_ROW = re.compile(r"((grand |sub)?totals?|sum|average|mean)\W*", re.IGNORECASE)
_TOML_DEVICE = re.compile(r"\s*(\[\[\s*device|device\s*=)")


def load_fleet(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Fleet:
    """Read a TOML or CSV fleet. `overrides` is laid over it, as in {"edge": {"capacity_bits": 8e6}}."""
    path = user_path(path)
    top, entries = _read_toml(path) if _is_toml(path) else ({}, _read_rows(read_table(path)))
    for table in ("edge", "defaults"):
        _anchor_calibration(top.get(table), path)
    spec = validated(FleetSpec, merged(top, overrides or {}), str(path))
    defaults = spec.defaults.model_dump(exclude_unset=True)
    devices: list[DeviceSpec] = []
    first_use: dict[str, str] = {}
    for number, (where, values) in enumerate(entries, start=1):
        if number > MAX_DEVICES:
            raise InputError(f"{path} has more than the limit of {MAX_DEVICES:,} devices")
        _anchor_calibration(values, path)
        name = values["name"] = _plain_name(values.get("name", f"device-{number}"))
        source = f"{path}, {where} ({name!r:.60})"
        device = validated(DeviceSpec, _with_defaults(values, defaults), source)
        if first_use.setdefault(name, where) != where:
            raise InputError(f"{source}: {first_use[name]} has the same name")
        devices.append(device)
    if not devices:
        raise InputError(f"{path} has no devices; give each a [[device]] table, or a row of a CSV file")
    try:
        return build_fleet(spec.model_copy(update={"device": tuple(devices), "defaults": DeviceSpec()}))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_toml(path: Path) -> bool:
    if path.suffix.lower() in (".toml", ".csv"):
        return path.suffix.lower() == ".toml"
    return any(_TOML_DEVICE.match(line) for _, line in read_lines(path))


def _read_toml(path: Path) -> tuple[dict[str, Any], Iterator[Entry]]:
    top = read_toml(path)
    refuse_newer(path, top.get("version"), FORMAT_VERSION)
    tables = top.pop("device", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: write each device as [[device]], with double brackets")
    inner = [*tables, *(table for table in top.values() if isinstance(table, dict))]
    if any("sustainable" in table for table in inner):
        raise InputError(f"{path}: 'sustainable' is for the whole fleet; write it above the first table")
    return top, ((f"device {number}", table) for number, table in enumerate(tables, start=1))


def _read_rows(table: Table) -> Iterator[Entry]:
    keys = _column_keys(table)
    for line, cells in table.rows():
        values: dict[str, Any] = {}
        for column, (key, cell) in enumerate(zip(keys, cells, strict=True), start=1):
            if cell and not key:
                raise InputError(f"{table.path}, line {line}: column {column} has a value but no name")
            if cell and not _NOTE_COLUMN.fullmatch(key):
                values[key] = cell if key in _TEXT_KEYS else table.number(cell, line, key)
        # Every key has a default, so a footer would otherwise pass for one more device.
        is_bare = values.keys() <= {"name"} and len(keys) > 1
        if is_bare or _SUMMARY_ROW.fullmatch(values.get("name", "")):
            raise InputError(
                f"{table.path}, line {line}: {values.get('name', '')!r:.60} looks like a note or a total; "
                "delete the row, or give the device a value and a name of its own"
            )
        if "place" in values:
            values["place"] = values["place"].lower()
        yield f"line {line}", values


def _column_keys(table: Table) -> list[str]:
    """`Distance (m)` and `distance_m` name the same key."""
    if not table.has_header:
        raise InputError(
            f"{table.path} has no header; the first row names the columns, as in name,distance_m"
        )
    keys = [re.sub(r"[\W_]+", "_", name.lower().replace("ψ", "psi")).strip("_") for name in table.header]
    known = [*DeviceSpec.model_fields, *_MODALITY_COLUMNS]
    for index, key in enumerate(keys):
        if key and key in keys[:index]:
            raise InputError(f"{table.path}: the column '{table.header[index]}' appears twice")
        if key and key not in known and not _NOTE_COLUMN.fullmatch(key):
            near = difflib.get_close_matches(key, known, n=1)
            hint = f"did you mean '{near[0]}'?" if near else "free text goes in a column 'notes'"
            raise InputError(f"{table.path}: unknown column {table.header[index]!r}; {hint}")
        if key in known and not set(re.findall(r"[^\W\d]+", table.units[index].lower())) <= {*key.split("_")}:
            raise InputError(
                f"{table.path}: the row of units gives {table.units[index]!r:.40} for '{key}', "
                "but its values must be in the unit that ends its name"
            )
    return keys


def _plain_name(name: Any) -> Any:
    """Names that look the same are the same, however their accents and spaces were stored."""
    return " ".join(unicodedata.normalize("NFC", name).split()) if isinstance(name, str) else name


def _with_defaults(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    full = over_defaults(values, defaults)
    for column in _MODALITY_COLUMNS.keys() & values.keys():
        key, index = _MODALITY_COLUMNS[column]
        rest = full.get(key, DeviceSpec.model_fields[key].default)
        three = list(rest) if isinstance(rest, list | tuple) else [rest] * len(MODALITIES)
        three[index : index + 1] = [full.pop(column)]
        full[key] = three
    return full


def _anchor_calibration(values: Any, fleet_path: Path) -> None:
    """A file named in the fleet file is found from that file's folder."""
    if isinstance(values, dict) and isinstance(file := values.get("calibration"), str) and file:
        values["calibration"] = str(fleet_path.parent / user_path(file))
