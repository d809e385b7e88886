"""`maoi score`."""

import importlib.util
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, err, out, print_json, settings_from
from maoi.cli.experiment import warn_only_once
from maoi.cli.wording import printable
from maoi.core.errors import InputError
from maoi.core.files import check_writable
from maoi.core.tables.writing import write_csv

_COLUMNS = {
    "power_budget_w": ("budget W", "g"),
    "power_w": ("power W", ".3f"),
    "events_power_w": ("events W", ".3f"),
    "due": ("due", "d"),
    "caught": ("caught", ".1%"),
    "caught_within_1_s": ("in 1 s", ".1%"),
    "median_delay_s": ("delay s", ".2f"),
    "false_per_hour": ("false/h", ".1f"),
    "starts_per_visit": ("starts", ".2f"),
    "count_error": ("count ±", ".2f"),
    "maoi": ("MAoI", ".1f"),
    "wrong_share": ("wrong", ".1%"),
}


class AgentChoice(StrEnum):
    maoi = "maoi"
    no_events = "no-events"
    periodic = "periodic"
    always_on = "always-on"


def score(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Recordings, each with NAME.events.csv or, for a video, NAME.csv of boxes beside it."
        ),
    ] = None,
    empty: Annotated[
        list[Path] | None, typer.Option(help="A recording in which nothing happens. May be repeated.")
    ] = None,
    budget: Annotated[
        list[float] | None,
        typer.Option(metavar="W", help="A power budget. May be repeated. Default: 0.1, 0.2, 0.5 and 1."),
    ] = None,
    agent: Annotated[
        list[AgentChoice] | None, typer.Option(help="May be repeated. Default: maoi, periodic and always-on.")
    ] = None,
    with_samples: Annotated[
        bool,
        typer.Option(
            "--with-samples", help="The other two sensors play the sample clips, and share the budget."
        ),
    ] = False,
    real_time: Annotated[bool, typer.Option("--real-time", help="Play at real speed.")] = False,
    folder: Annotated[Path, typer.Option("--out", help="For the table and the picture.")] = Path("scores"),
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score events against labelled recordings: caught, delay, false an hour and power."""
    from maoi.comparison.events import benchmark
    from maoi.comparison.events.labels import read_labelled

    if not files and not empty:
        raise InputError("name a labelled recording to score")
    warn_only_once()
    settings = settings_from(config, assignments)
    recordings = [read_labelled(path, settings.sensors) for path in files or ()]
    recordings += [read_labelled(path, settings.sensors, is_empty=True) for path in empty or ()]
    check_writable(folder / "events.csv")
    agents = [each.value for each in dict.fromkeys(agent or ())] or ["maoi", "periodic", "always-on"]
    budgets_w = sorted(set(budget or (0.1, 0.2, 0.5, 1.0)))
    rows: list[benchmark.Row] = []
    for row in benchmark.score(
        recordings, settings, agents, budgets_w, with_samples=with_samples, real_time=real_time
    ):
        if as_json:
            print_json({"type": "score", **row.as_dict()})
        else:
            _print_row(
                row.as_dict(),
                has_heading=not rows or (rows[-1].recording, rows[-1].kind) != (row.recording, row.kind),
            )
        rows.append(row)
    write_csv(folder / "events.csv", list(rows[0].as_dict()), (list(row.as_dict().values()) for row in rows))
    if importlib.util.find_spec("matplotlib") is None:
        err.print(f"The table is in {folder}. For a picture too, run `pip install matplotlib`")
        return
    from maoi.comparison.events.chart import draw

    draw(rows, folder / "events.png")
    err.print(f"The table and the picture are in {folder}")


def _print_row(row: dict[str, Any], *, has_heading: bool) -> None:
    if has_heading:
        out.print(printable(f"\n{row['recording']}: {row['kind']} events"), style="bold")
        out.print(" " * 11 + "".join(f"{title:>9}" for title, _ in _COLUMNS.values()), style="bold")
    cells = ("" if row[key] is None else format(row[key], spec) for key, (_, spec) in _COLUMNS.items())
    out.print(f"  {row['agent']:9}" + "".join(f"{cell:>9}" for cell in cells))
