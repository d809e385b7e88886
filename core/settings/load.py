"""Settings from a TOML file, with flags laid over them."""

import contextlib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.redact import redact
from maoi.core.settings import Settings
from maoi.core.text import read_toml
from maoi.core.types.schema import refuse_newer, validated

SETTINGS_VERSION = 1


def load_settings(path: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read `path`, if given, then apply `overrides`, which nest as the file does. None overrides nothing."""
    stored: dict[str, Any] = {}
    if path is not None:
        stored = read_toml(user_path(path))
        version = stored.get("version", SETTINGS_VERSION)
        refuse_newer(path, version, SETTINGS_VERSION)
    try:
        return validated(Settings, merged(stored, overrides or {}), "settings")
    except InputError:
        # Blame the file only if it is wrong by itself.
        validated(Settings, stored, str(path))
        raise


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """From "plan.pacing=steady" and the like to nested overrides. Lists and tables are TOML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        keys, equals, text = (part.strip() for part in assignment.partition("="))
        if not keys or not equals:
            raise InputError(f"--set takes TABLE.KEY=VALUE, such as plan.store_s=120 (got '{redact(keys)}')")
        value: Any = text  # the settings turn text into numbers and switches where they expect them
        if text.startswith(("[", "{", '"')):
            with contextlib.suppress(tomllib.TOMLDecodeError):
                value = tomllib.loads(f"value = {text}")["value"]
        for key in reversed(keys.split(".")):
            value = {key: value}
        overrides = merged(overrides, value)
    return overrides


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            table = result.get(key, {})
            result[key] = merged(table, value) if isinstance(table, Mapping) else table
        elif value is not None:
            result[key] = str(value) if isinstance(value, Path) else value
    return result
