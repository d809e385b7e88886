"""Options and printing that the commands share."""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel
from rich.console import Console

from maoi.cli.wording import printable
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.cameras import CAMERA_NAME
from maoi.core.settings.load import load_settings, merged, parse_assignments

# Markup is off because users' text (names, paths, words) is printed as it is.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print JSON Lines, and nothing else, on standard output.")
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", help="A TOML settings file. Flags override it.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override one setting. May be repeated."),
]


def settings_from(
    config: Path | None, assignments: list[str] | None, flags: Mapping[str, Any] | None = None
) -> Settings:
    return load_settings(config, merged(parse_assignments(assignments or ()), flags or {}))


def camera_flags(given: list[str] | None) -> tuple[str | None, dict[str, Any] | None]:
    """`sensors.camera` and `cameras`, from each --camera. Several unnamed are camera, camera2 and so on."""
    if not given:
        return None, None
    cameras: dict[str, Any] = {}
    for number, text in enumerate(given, 1):
        name, has_name, source = text.partition("=")
        if not (has_name and CAMERA_NAME.fullmatch(name)) or os.path.lexists(text):
            if len(given) == 1:
                return text, None
            name, source = "camera" if number == 1 else f"camera{number}", text
        if name in cameras:
            raise InputError(f"--camera: two cameras are named '{name}'")
        cameras[name] = {"source": source}
    return "off", cameras


def print_error(message: str) -> None:
    err.print(printable(f"maoi: {message}"))


def json_line(value: BaseModel | dict[str, Any]) -> str:
    plain = value.model_dump(mode="json") if isinstance(value, BaseModel) else value
    return json.dumps(plain, allow_nan=False) + "\n"


def print_json(value: BaseModel | dict[str, Any]) -> None:
    sys.stdout.write(json_line(value))
    sys.stdout.flush()
