"""`maoi calibrate`: what the networks cost on this machine."""

import functools
import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, err, out, print_json, settings_from
from maoi.core.errors import InputError
from maoi.core.files import check_writable
from maoi.core.types.names import MODALITIES


def calibrate(
    preset: Annotated[
        str | None, typer.Option(help="'paper' measures the three networks at the paper's sizes.")
    ] = None,
    target: Annotated[
        Path | None, typer.Option("--out", help="Write here, not to the cache that `maoi run` reads.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Where the fits are drawn: .png, .svg or .pdf. Default: beside the file."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Seconds, not minutes: fewer sizes and runs.")
    ] = False,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Count FLOPs, pick engines, and measure each network's time and energy."""
    from maoi.agent.timed_steps import timed_steps
    from maoi.core.types.calibration import save_calibration
    from maoi.profiling.calibrate import calibrate as measure
    from maoi.profiling.report.plots import draw_fits, picture_format
    from maoi.profiling.report.summary import summary
    from maoi.profiling.store import cached_path, recalibrate

    settings = settings_from(config, assignments, {"models": {"preset": preset}})
    check_writable(target or cached_path(settings))
    picture = plot or (target or cached_path(settings)).with_suffix(".png")
    picture_format(picture)
    if target and picture.resolve() == target.resolve():
        raise InputError(f"--out: {target} would be both the calibration and its picture")
    check_writable(picture)
    steps = functools.partial(timed_steps, settings, watched=MODALITIES)
    if target:
        calibration = measure(settings, steps=steps, quick=quick)
        save_calibration(calibration, target)
    else:
        calibration = recalibrate(settings, steps=steps, quick=quick)
    if as_json:
        print_json(calibration)
    else:
        out.print(summary(calibration, settings.power))
    err.print(f"Wrote {target or cached_path(settings)}")
    if plot or importlib.util.find_spec("matplotlib"):
        draw_fits(calibration, picture)
        err.print(f"Drew the fits in {picture}")
    else:
        err.print("The fits are not drawn, as matplotlib is not installed")
