"""`maoi compare`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, err, out, print_json, settings_from
from maoi.cli.experiment import warn_only_once
from maoi.cli.wording import printable
from maoi.core.files import check_writable
from maoi.core.installation import require_pytorch

if TYPE_CHECKING:
    from maoi.comparison.study import Study

_USED_S = 300.0  # of a longer recording, only the start is played


def compare(
    recording: Annotated[
        list[Path] | None,
        typer.Option(help="A file, or a folder of clips, to use beside the sample clips. May be repeated."),
    ] = None,
    budget: Annotated[
        list[float] | None,
        typer.Option(metavar="W", help="A power budget. May be repeated. Default: 0.05, 0.2, 1 and 5."),
    ] = None,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Fewer clips and measurements, a shorter replay and no confirmation."),
    ] = False,
    folder: Annotated[Path, typer.Option("--out", help="For the tables and pictures.")] = Path("comparison"),
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare sampling policies on the same recordings, at equal power. Use a quiet machine."""
    require_pytorch("comparing with plain PyTorch")
    from maoi.comparison.findings import write_tables
    from maoi.comparison.plots import draw
    from maoi.comparison.recordings import recording_at, sample_recordings
    from maoi.comparison.study import Scope, run_study

    warn_only_once()
    settings = settings_from(config, assignments)
    own = [dataclasses.replace(recording_at(path), spans_s=((0.0, _USED_S),)) for path in recording or ()]
    recordings = [*sample_recordings()[: 2 if quick else None], *own]
    scope = Scope(simulated_s=240, fleet_nodes=8, measured_updates=4, confirm_s=0) if quick else Scope()
    scope = dataclasses.replace(scope, budgets_w=sorted(set(budget))) if budget else scope
    check_writable(folder / "scores.csv")
    study = run_study(settings, recordings, scope, lambda text: err.print(printable(text)))
    write_tables(study, folder)
    draw(study, folder)
    (_print_json if as_json else _print_tables)(study)
    err.print(f"Tables and pictures are in {folder}")


def _print_json(study: "Study") -> None:
    for scenario, entries in study.results.items():
        where = {key: getattr(scenario, key) for key in ("recording", "network", "power_budget_w")}
        for policy, entry in entries.items():
            print_json({"type": "score", **where, "policy": policy, **dataclasses.asdict(entry.score)})
    for confirmation in study.confirmations:
        print_json({"type": "confirmation", **dataclasses.asdict(confirmation)})


def _print_tables(study: "Study") -> None:
    from maoi.comparison.findings import findings, keeps_budget

    power = "power (estimated)" if study.power_estimated else "power"
    for scenario, found in findings(study).items():
        title = f"{scenario.recording}, {scenario.network}, {scenario.power_budget_w:g} W"
        out.print(printable(f"\n{title:40}{'MAoI':>8}{'AoI':>10}{'interval':>11}  {power}"), style="bold")
        for policy, entry in study.results[scenario].items():
            score = entry.score
            over = "" if keeps_budget(scenario, score) else ", over the budget"
            out.print(
                f"  {policy:38}{score.maoi:8.2f}{score.aoi_s:8.2f} s{score.interval_s:9.2f} s"
                f"  {score.power_w:.3g} W{over}"
            )
        out.print(
            f"  ours has {found.of_plain_pytorch:.2f} of plain PyTorch's MAoI: speed {found.from_speed:.2f}"
            f" × offloading {found.from_offloading:.2f} × content {found.from_content:.2f}; "
            f"predicted {found.predicted_of_measured - 1:+.1%}"
        )
    if study.confirmations:
        title = f"real time | replay, {study.confirmations[0].power_budget_w:g} W"
        out.print(f"\n{title:40}{'MAoI':>15}{'AoI (s)':>17}  {power}", style="bold")
    for each in study.confirmations:
        real, replayed = each.real, each.simulated
        out.print(
            f"  {each.policy:38}{real.maoi:7.2f} |{replayed.maoi:6.2f}{real.aoi_s:9.2f} |"
            f"{replayed.aoi_s:6.2f}  {real.power_w:.3f} | {replayed.power_w:.3f} W"
        )
