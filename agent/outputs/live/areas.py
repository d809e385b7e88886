"""A camera's zones and masks for the page's editor, with the rest of the settings table that they are in."""

from typing import Any

import tomli_w

from maoi.agent.outputs.sink import camera_names
from maoi.core.settings.objects import ObjectSettings
from maoi.core.types.records import StartRecord

_DRAWN = ("zones", "masks")


def areas_of(start: StartRecord, camera: str | None) -> dict[str, Any]:
    """`camera` is None for the first."""
    name = camera or next(iter(camera_names(start)), "")
    shared, own = start.settings.get("objects", {}), start.settings.get("cameras", {}).get(name)
    drawn = start.streams[name].model_dump() if name in start.streams else shared
    if own is None:
        lines = ["[objects]", *(_line(key, value) for key, value in shared.items() if key not in _DRAWN)]
    else:
        # What it inherits is left out, or a later change to [objects] would pass it by.
        defaults = ObjectSettings().model_dump(mode="json")
        keys = [key for key in own if key not in _DRAWN and own[key] != defaults.get(key)]
        lines = [tomli_w.dumps({"cameras": {name: {}}}).strip(), *(_line(key, own[key]) for key in keys)]
    heading = "\n".join(filter(None, lines))
    return {"zones": drawn.get("zones", {}), "masks": drawn.get("masks", []), "heading": heading}


def _line(key: str, value: Any) -> str:
    if value is None:
        return ""
    if key == "source" and "***" in value:
        return "# Keep your own line for `source`. It has a password, which this page does not show."
    if isinstance(value, list):  # on one line
        return f"{key} = [{', '.join(_line('_', item).removeprefix('_ = ') for item in value)}]"
    return tomli_w.dumps({key: value}).strip()
