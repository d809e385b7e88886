"""`maoi doctor`."""

import dataclasses
from typing import Annotated

import typer
from rich.text import Text

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, camera_flags, out, print_json, settings_from
from maoi.cli.wording import printable

_STYLES = {"ok": "green", "missing": "yellow", "failed": "bold red"}
_OPENS = "Also open this source, and see if it delivers."
_Source = Annotated[str | None, typer.Option(metavar="S", help=_OPENS)]


def doctor(
    camera: Annotated[
        list[str] | None, typer.Option(metavar="S", help=f"{_OPENS} NAME=S names it. May be repeated.")
    ] = None,
    mic: _Source = None,
    radar: _Source = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the cameras, microphones, serial ports, meters and engines, and say how to get those missing.

    Exits with 1 if something that the settings ask for does not work.
    """
    from maoi.agent.doctor import examine

    unnamed, named = camera_flags(camera)
    flags = {"sensors": {"camera": unnamed, "mic": mic, "radar": radar}, "cameras": named}
    settings = settings_from(config, assignments, flags)
    topic, has_failed = None, False
    for finding in examine(settings):
        has_failed |= finding.state == "failed"
        if as_json:
            print_json(dataclasses.asdict(finding))
            continue
        if finding.topic != topic:
            topic = finding.topic
            out.print(topic.capitalize(), style="bold")
        state = (f"  {finding.state:9}", _STYLES[finding.state])
        out.print(Text.assemble(state, printable(f"{finding.name:13} {finding.detail}")))
    if has_failed:
        raise typer.Exit(1)
