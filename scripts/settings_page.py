"""Writes docs/settings.md from the settings' own descriptions. A test fails when the page is out of date."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from maoi import Settings

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
HEAD = """\
# Settings

This page lists every setting. Its default is in parentheses, followed by any other choices.

```sh
maoi run --fast --set plan.power_budget_w=0.5
```

`--config FILE` names a TOML file of settings. `--set` overrides the file, and a command's own flags override
both. Relative paths count from the working folder.

```toml
name = "gate"    # default: the host name

[plan]
power_budget_w = 0.5
```

A table [`[cameras.NAME]`](events.md#several-cameras) describes one of several cameras. The variables
`MAOI_TOKEN` and `MAOI_MQTT_PASSWORD` can replace the files that hold secrets.
"""
# The pages that say more about each table.
EXPLAINED_IN = {
    "sensors": "[Live sensors](inputs/sensors.md), [Radars](inputs/radars.md) and [Files](inputs/files.md)",
    "watch": "[Events](events.md)",
    "features": "[Running](running.md#features)",
    "models": "[Networks](networks/networks.md) and [Calibration](networks/calibration.md)",
    "plan": "[Policies](programming/policies.md)",
    "power": "[Energy](networks/calibration.md#energy)",
}


def page() -> str:
    return "\n".join([HEAD, *_tables()])


def _tables() -> Iterator[str]:
    for table, field in Settings.model_fields.items():
        if keys := getattr(field.annotation, "model_fields", None):
            yield f"## [{table}]\n"
            if table in EXPLAINED_IN:
                yield f"See {EXPLAINED_IN[table]}.\n"
            yield from (f"- `{key}`{_values(info)}: {_meaning(info)}." for key, info in keys.items())
            yield ""


def _values(field: FieldInfo) -> str:
    """The default, and then the other choices."""
    if field.default is None:
        return ""
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    values = [field.default, *(choice for choice in choices if choice != field.default)]
    return f" ({', '.join(f'`{json.dumps(value)}`' for value in values)})"


def _meaning(field: FieldInfo) -> str:
    assert field.description, field
    return field.description.removesuffix(".")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
