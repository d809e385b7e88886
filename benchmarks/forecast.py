"""The forecaster's error on public radar recordings, beside the last value's and a plain linear fit's.

python benchmarks/forecast.py DATA/radar/walkers/*.npz --weights radar
"""

from pathlib import Path

import numpy as np
import typer
from numpy.lib.stride_tricks import sliding_window_view

from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.windows import descriptors
from maoi.core.settings.models import ModelSettings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import POINT_COLUMNS, SignalSample
from maoi.models.runtime.loading import Networks

RATE_HZ, PAST, AHEAD = 10.0, 30, 10


def windows_of(path: Path) -> np.ndarray:
    """(windows, columns, frames)"""
    values = np.array(list(descriptors(open_signal(path, SensorSettings(radar_rate_hz=RATE_HZ)))))
    return sliding_window_view(values.astype(np.float64), PAST + AHEAD, axis=0)


def linear_fit(fitted_on: np.ndarray, past: np.ndarray) -> np.ndarray:
    """Least squares for each column, from its past values to its next, all less the last value."""
    known = fitted_on - fitted_on[..., PAST - 1 : PAST]
    guesses = []
    for column in range(past.shape[1]):
        weights = np.linalg.lstsq(known[:, column, :PAST], known[:, column, PAST:])[0]
        last = past[:, column, -1:]
        guesses.append(last + (past[:, column] - last) @ weights)
    return np.stack(guesses, axis=1)


def main(files: list[Path], weights: str = "radar", every: int = 10) -> None:
    """Each file's linear fit is made on the other files. A forecast is made at every tenth frame."""
    networks = Networks.load(ModelSettings(signal=weights), ["tft"])
    windows = {path: windows_of(path) for path in files}
    rows = {}
    for path, own in windows.items():
        others = np.concatenate([found for other, found in windows.items() if other != path])
        pasts, truths = own[::every, :, :PAST], own[::every, :, PAST:]
        found = []
        for past, truth, linear in zip(pasts, truths, linear_fit(others, pasts), strict=True):
            if forecast := networks.run("tft", SignalSample(past.T, POINT_COLUMNS, RATE_HZ, 0.0)).forecast:
                low, median, high = np.transpose([forecast.low, forecast.median, forecast.high], (0, 2, 1))
                errors = [np.abs(guess - truth).mean() for guess in (median, linear, past[:, -1:])]
                found.append([*errors, ((low <= truth) & (truth <= high)).mean()])
        rows[path.stem] = np.array(found)
    print(
        "recording, windows, error, as a share of the last value's, the linear fit's share, inside the band"
    )
    for name, found in (rows | {"all": np.concatenate(list(rows.values()))}).items():
        error, linear, last, inside = found.mean(axis=0)
        print(f"{name}, {len(found)}, {error:.4f}, {error / last:.3f}, {linear / last:.3f}, {inside:.1%}")


if __name__ == "__main__":
    typer.run(main)
