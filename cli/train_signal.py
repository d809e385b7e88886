"""`maoi train signal`: a forecaster for the user's own radar or time series."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from
from maoi.core.errors import InputError

if TYPE_CHECKING:
    from maoi.core.settings.sensors import SensorSettings
    from maoi.models.signal.forecast_errors import Scores
    from maoi.models.signal.pytorch.batches import Series

_MAX_VALUES = 250_000_000  # 2 GB


def train_signal(
    files: Annotated[list[Path], typer.Argument(help="Radar recordings or time series.")],
    weights: Annotated[Path, typer.Option("--out", help="Where the weights go.")] = Path(
        "signal.safetensors"
    ),
    test: Annotated[
        str | None,
        typer.Option(help="Keep the files that match this pattern, such as 'subject4-*', for a final test."),
    ] = None,
    steps: Annotated[int, typer.Option(help="Batches to train on.")] = 2000,
    window_s: Annotated[
        float | None, typer.Option("--window", help="Seconds of past. Default: sensors.signal_window_s.")
    ] = None,
    horizon_s: Annotated[float, typer.Option("--horizon", help="Seconds to forecast.")] = 1.0,
    rate_hz: Annotated[
        float | None, typer.Option("--rate", help="Frames a second, for files that do not tell.")
    ] = None,
    hidden_size: Annotated[int, typer.Option(help="The network's width.")] = 32,
    synthetic_share: Annotated[
        float, typer.Option(help="The share of each batch that is made-up trends, waves and walks.")
    ] = 0.15,
    threads: Annotated[int, typer.Option(help="Threads to train with.")] = 1,
    seed: Annotated[int, typer.Option(help="The same seed and files give the same weights.")] = 0,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
    start_from: Annotated[
        str | None,
        typer.Option(
            help="Train these weights further, with their own width and horizon: a file, or 'radar'."
        ),
    ] = None,
) -> None:
    """Train the forecaster on radar recordings or time series."""
    from maoi.core.types.schema import validated
    from maoi.models.signal.design import weights_file
    from maoi.models.signal.pytorch.training import TrainingOptions, check_output, train

    sensors = settings_from(config, assignments, {"sensors": {"radar_rate_hz": rate_hz}}).sensors
    given = {
        "steps": steps,
        "window_s": sensors.signal_window_s if window_s is None else window_s,
        "horizon_s": horizon_s,
        "hidden_size": hidden_size,
        "synthetic_share": synthetic_share,
        "threads": threads,
        "seed": seed,
        "start_from": start_from and weights_file(start_from),
    }
    options = validated(TrainingOptions, given, "options")
    check_output(weights)
    # A file named twice must not end up on both sides of the test.
    files = list({path.resolve(): path for path in files}.values())
    held_out = [path for path in files if test and path.match(test)]
    if test is not None and not 0 < len(held_out) < len(files):
        raise InputError(
            f"--test: '{test}' matches {len(held_out)} of {len(files)} files, and must match some but not all"
        )
    series = _read(files, sensors)
    trained = train(
        [series[path] for path in files if path not in held_out],
        [series[path] for path in held_out],
        weights,
        options,
    )
    if as_json:
        print_json(trained)
        return
    _show("Validation", trained.validation)
    if trained.test:
        _show("Test", trained.test)
    out.print(f"Wrote {weights}. Use it with: maoi run --set models.signal={weights}")


def _read(files: list[Path], sensors: "SensorSettings") -> dict[Path, "Series"]:
    from itertools import islice

    import numpy as np

    from maoi.agent.sensors.files import open_signal
    from maoi.agent.sensors.windows import descriptors
    from maoi.models.signal.pytorch.batches import Series

    series, room = {}, _MAX_VALUES
    for path in files:
        signal = open_signal(path, sensors)
        width = len(signal.columns)
        row = np.dtype((np.float64, (width,)))
        values: np.ndarray = np.fromiter(islice(descriptors(signal), room // width + 1), row)
        room -= values.size
        if room < 0:
            raise InputError(f"with {path} the files hold more than the limit of {_MAX_VALUES:,} values")
        series[path] = Series(str(path), values, tuple(signal.columns), signal.rate_hz, signal.is_series)
    return series


def _show(title: str, scores: "Scores") -> None:
    out.print(
        f"{title}, {scores.windows:,} windows: mean absolute error {scores.error:.4g} "
        f"(last value {scores.last_value_error:.4g}, window mean {scores.window_mean_error:.4g}). "
        f"The 80% band covers {scores.coverage:.1%}."
    )
    if scores.error >= min(scores.last_value_error, scores.window_mean_error):
        out.print("That is no better than a forecast without a network. More --steps or more data may help.")
