"""`maoi experiment`."""

import importlib.util
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, err, out, print_json
from maoi.cli.wording import number, printable
from maoi.core.files import check_writable, user_path
from maoi.core.phrases import significant
from maoi.core.settings.load import parse_assignments

if TYPE_CHECKING:
    from maoi.comparison.experiment.analysis import Estimate
    from maoi.comparison.experiment.runner import Row
    from maoi.comparison.experiment.trials import Trial

_TRUTH = {
    "caught": "caught",
    "median_delay_s": "delay s",
    "false_per_hour": "false/h",
    "wrong_share": "wrong",
}


def experiment(
    file: Annotated[Path, typer.Argument(help="A TOML file, such as examples/experiment.toml.")],
    folder: Annotated[Path, typer.Option("--out", help="For the table and the pictures.")] = Path("results"),
    quick: Annotated[bool, typer.Option("--quick", help="Use the keys of the file's table `quick`.")] = False,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run policies on recordings, budgets, links and fleets, repeatably. An interrupted run resumes."""
    from maoi.comparison.experiment.runner import TABLE, run_experiment
    from maoi.comparison.experiment.spec import read_spec
    from maoi.comparison.experiment.trials import Experiment

    warn_only_once()
    file, folder = user_path(file), user_path(folder)
    check_writable(folder / TABLE)
    planned = Experiment(read_spec(file, quick=quick), file, config, parse_assignments(assignments or ()))
    count = itertools.count(1)

    def show(trial: "Trial", was_done: bool) -> None:
        case = "{recording}, {link}, {fleet}, {budget_w:g} W, {policy}, seed {seed}".format(
            **trial.case._asdict()
        )
        err.print(
            printable(f"[{next(count)}/{len(planned.trials)}] {case}{' (done before)' if was_done else ''}")
        )

    rows = run_experiment(planned, folder, show)
    if as_json:
        for row in rows:
            print_json({"type": "run", **row})
    else:
        _print_means(rows)
        _print_predictions(rows)
    _name_overspenders(rows)
    if importlib.util.find_spec("matplotlib") is None:
        err.print(printable(f"The table is {folder / TABLE}. For pictures too, run `pip install matplotlib`"))
        return
    from maoi.comparison.experiment.plots import draw

    draw(rows, folder)
    err.print(printable(f"The table and the pictures are in {folder}"))


def warn_only_once() -> None:
    """Hundreds of runs share their files, and so their warnings."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        was_said = (message := record.getMessage()) in said
        said.add(message)
        return not was_said

    for handler in logging.getLogger("maoi").handlers:
        handler.addFilter(is_new)


def _print_means(rows: Sequence["Row"]) -> None:
    from maoi.comparison.events.labels import KIND_OF
    from maoi.comparison.experiment.analysis import grouped, over_seeds, ratio

    width = max(len(printable(row["policy"])) for row in rows)
    for (recording, link, fleet, budget_w), runs in grouped(
        rows, "recording", "link", "fleet", "budget_w"
    ).items():
        kinds = [kind for kind in KIND_OF.values() if any(row.get(f"{kind}_due") is not None for row in runs)]
        columns = {"aoi_s": "AoI s", "power_w": "power W"}
        for kind in kinds:
            columns |= {
                f"{kind}_{key}": f"{kind}: {title}" if key == "caught" else title
                for key, title in _TRUTH.items()
            }
        widths = [max(8, len(title)) + 1 for title in columns.values()]
        out.print(printable(f"\n{recording}, link: {link}, fleet: {fleet}, {budget_w:g} W"), style="bold")
        titles = "".join(title.rjust(n) for title, n in zip(columns.values(), widths, strict=True))
        out.print(f"  {'':{width}}{_intervals_row('MAoI', 'of the first')}{titles}", style="bold")
        policies = grouped(runs, "policy")
        for (policy,), own in policies.items():
            ages = (over_seeds(own, "maoi"), ratio(own, next(iter(policies.values())), "maoi"))
            means = (over_seeds(own, column) for column in columns)
            cells = "".join(
                (significant(each.mean, 3) if each else "").rjust(n)
                for each, n in zip(means, widths, strict=True)
            )
            ages_text = _intervals_row(*map(_with_interval, ages))
            out.print(f"  {printable(policy):{width}}{ages_text}{cells}")


def _print_predictions(rows: Sequence["Row"]) -> None:
    from maoi.comparison.experiment.analysis import predictions

    for index, found in enumerate(predictions(rows)):
        if not index:
            title = "Rank correlation with the time wrong"
            out.print(f"\n{title:38}{_intervals_row('MAoI', 'AoI', 'difference')}", style="bold")
        cells = _intervals_row(*map(_with_interval, (found.by_maoi, found.by_aoi, found.maoi_less_aoi)))
        out.print(f"  {f'{found.kind}, in {found.recordings} of the recordings':36}{cells}")


def _name_overspenders(rows: Sequence["Row"]) -> None:
    from maoi.comparison.experiment.analysis import grouped

    for (policy,), runs in grouped(rows, "policy").items():
        if over := [row["power_w"] / row["node_budget_w"] - 1 for row in runs if not row["keeps_budget"]]:
            err.print(
                printable(f"{policy} overspent in {len(over)} of {len(runs)} rows, by up to {max(over):.0%}")
            )


def _intervals_row(*cells: str) -> str:
    return "".join(f"  {cell:>24}" for cell in cells)


def _with_interval(found: "Estimate | None") -> str:
    if found is None:
        return ""
    if found.low is None or found.high is None:
        return number(found.mean)
    return f"{number(found.mean)} ({number(found.low)}, {number(found.high)})"
