"""`maoi history`."""

import sys
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, get_args

import typer

from maoi.cli.common import JsonFlag, err
from maoi.cli.wording import printable
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.types.events import EventKind

_KINDS = get_args(EventKind)


def _option(text: str, metavar: str, *names: str) -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


def history(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder given to `maoi run --out`, or a log.")
    ],
    day: Annotated[str | None, _option("today, yesterday, or a date such as 2026-03-14.", "DAY")] = None,
    since: Annotated[
        str | None, _option("A day, a time such as 22:00, both, or how long ago, such as 8h.", "TIME")
    ] = None,
    until: Annotated[str | None, _option("As --since. A bare time is the first after it.", "TIME")] = None,
    source: Annotated[
        list[str] | None,
        _option("A stream: camera, microphone, radar or a name.", "NAME", "--source", "--stream"),
    ] = None,
    kind: Annotated[list[str] | None, _option(f"{', '.join(_KINDS)}.", "KIND", "--kind")] = None,
    label: Annotated[list[str] | None, _option("Such as person, or a command's word.", "NAME")] = None,
    zone: Annotated[list[str] | None, _option("A zone, or a taught set.", "NAME")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the events of all runs in a folder, oldest first. The last four filters may be repeated."""
    from maoi.agent.outputs.runlog.history import History, Query
    from maoi.agent.outputs.sink import json_text
    from maoi.core.periods import period_s

    for name in set(kind or ()) - set(_KINDS):
        raise InputError(f"--kind must be one of {', '.join(_KINDS)} (got {name!r})")
    since_s, until_s = period_s(day, since, until, datetime.now())
    query = Query(since_s, until_s, source or (), kind or (), label or (), zone or ())
    events = History.of(user_path(folder))
    found = events.find(query)
    for problem in events.problems:
        err.print(printable(problem))
    if as_json:
        sys.stdout.writelines(json_text(past.as_json()) + "\n" for past in found)
        return
    shown_day: date | None = None
    has_several_nodes = len({past.node for past in found}) > 1
    for past in found:
        if past.text is None:
            continue
        when, picture = datetime.fromtimestamp(past.time_s), past.picture
        if when.date() != shown_day:
            shown_day = when.date()
            sys.stdout.write(f"{when:%A %Y-%m-%d}\n")
        text = f"{past.node}: {past.text}" if has_several_nodes and past.node else past.text
        line = f"  {when:%H:%M:%S}  {text:44}  {picture or ''}".rstrip()
        sys.stdout.write(printable(line.replace("\n", "\\n")) + "\n")
    if shown_day is None:
        err.print(_why_none(sorted(events.times_s())))


def _why_none(times_s: list[float]) -> str:
    if not times_s:
        return "These logs hold no events."
    first, last = (f"{datetime.fromtimestamp(time_s):%Y-%m-%d %H:%M}" for time_s in (times_s[0], times_s[-1]))
    return f"No event matches. These logs hold {len(times_s):,}, from {first} to {last}."
