"""`maoi experiments`."""

from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import JsonFlag, err, out, print_json
from maoi.cli.solve import CalibrationOption, EdgeCalibrationOption
from maoi.core.files import user_path


def experiments(
    folder: Annotated[Path, typer.Option("--out", help="The folder for the pictures and tables.")] = Path(
        "experiments"
    ),
    only: Annotated[list[str] | None, typer.Option(help="Draw only this figure. May be repeated.")] = None,
    calibration: CalibrationOption = None,
    edge_calibration: EdgeCalibrationOption = None,
    fleets: Annotated[int, typer.Option(min=2, max=200, help="Simulated fleets for each point.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first fleet's seed.")] = 0,
    max_iterations: Annotated[int, typer.Option(min=1, help="Where the paper's methods give up.")] = 30_000,
    as_json: JsonFlag = False,
) -> None:
    """Redraw the paper's nine result figures, with a CSV table for each."""
    from rich.progress import Progress

    from maoi.solver.experiments import run_experiments
    from maoi.solver.paper.device_costs import has_payload
    from maoi.solver.paper.fleet_file import load_full_calibration

    files = {"device": calibration, "edge": edge_calibration}
    calibrations = {role: load_full_calibration(file) for role, file in files.items() if file}
    if "device" in calibrations and not has_payload(calibrations["device"]):
        err.print(f"{calibration} has no measured payload, so the raw size is assumed. Calibrate again")
    with Progress(console=err, transient=True, disable=not err.is_terminal) as progress:
        task = progress.add_task("starting")

        def show(label: str, done: int, total: int) -> None:
            progress.update(task, description=f"{label:22}", completed=done, total=total)
            if progress.disable:
                err.print(f"[{done}/{total}] {label}")

        written = run_experiments(
            user_path(folder),
            only=only or (),
            seed=seed,
            fleets=fleets,
            max_iterations=max_iterations,
            calibrations=calibrations,
            on_progress=show,
        )
    for figure in written:
        if as_json:
            print_json({"figure": figure.name, "picture": str(figure.picture), "table": str(figure.table)})
        else:
            out.print(f"{figure.picture}  {figure.table}")
