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

One TOML file holds all settings. Name it with `--config`. `--set TABLE.KEY=VALUE` overrides the file, and a
command's own flags override both. A mistyped key is refused, with the nearest known one. Relative paths count
from the working folder.

```toml
version = 1      # of this format; may be left out
name = "gate"    # default: the host name

[sensors]
radar = "simulated"

[plan]
power_budget_w = 0.5
```

A camera's own table, `[cameras.NAME]`, is described under [Several cameras](events.md#several-cameras).

| environment variable | meaning |
|---|---|
| `MAOI_CACHE_DIR` | Holds exports and calibrations. Default: `maoi` in the user's cache folder |
| `MAOI_TOKEN` | The token of the edge server and of the pages |
"""


def page() -> str:
    return "\n".join([HEAD, *_tables()])


def _tables() -> Iterator[str]:
    for table, field in Settings.model_fields.items():
        if keys := getattr(field.annotation, "model_fields", None):
            yield f"## [{table}]\n\n| key | default | meaning |\n|---|---|---|"
            yield from (f"| `{key}` | {_default(info)} | {_meaning(info)} |" for key, info in keys.items())
            yield ""


def _default(field: FieldInfo) -> str:
    return "" if field.default is None else f"`{json.dumps(field.default)}`"


def _meaning(field: FieldInfo) -> str:
    assert field.description, field
    meaning = field.description.removesuffix(".")
    if get_origin(field.annotation) is Literal:
        meaning += f". One of {', '.join(f'`{choice}`' for choice in get_args(field.annotation))}"
    return meaning


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
