"""A picture of a calibration's fits."""

from pathlib import Path
from typing import Any

import numpy as np

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import replacing
from maoi.core.types.calibration import Calibration, Fit, NetworkCost
from maoi.core.types.names import NetworkName
from maoi.profiling.measure.cases import UNITS

__all__ = ["draw_fits", "picture_format"]

_OURS, _PAPER, _PACED = "#0072b2", "#d55e00", "#009e73"  # told apart with any colour vision


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return kind


def draw_fits(calibration: Calibration, path: str | Path) -> None:
    """A panel for each network: its times against size, with our law and the paper's."""
    path = Path(path)
    kind = picture_format(path)
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise MaoiError("drawing the fits needs matplotlib. Run `pip install matplotlib`") from None
    swept = {name: cost for name, cost in calibration.networks.items() if cost.sweep}
    if not swept:
        raise InputError("this calibration holds no timings to draw")
    columns = min(2, len(swept))
    rows = -(-len(swept) // columns)
    figure = Figure(figsize=(5.6 * columns, 3.9 * rows), layout="constrained")
    for index, (name, cost) in enumerate(swept.items(), start=1):
        _draw(figure.add_subplot(rows, columns, index), name, cost)
    if machine := calibration.machine:
        figure.suptitle(f"{machine.processor}, {machine.cores} cores", parse_math=False)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=100)


def _draw(axes: Any, name: NetworkName, cost: NetworkCost) -> None:
    sweep, choice = cost.sweep, cost.identity.choice
    assert sweep
    sizes = np.linspace(0, 1.05 * max(timing.size for timing in (*sweep.timings, sweep.paced)), 100)
    for fit, label, colour, dashes in (
        (sweep.fit, "our law", _OURS, "-"),
        (sweep.paper_fit, "the paper's law", _PAPER, "--"),
    ):
        axes.plot(
            sizes,
            [1e3 * fit.law.at(size) for size in sizes],
            dashes,
            color=colour,
            label=_labelled(label, fit),
        )
    for held_out, label, face in ((False, "fitted sizes", "black"), (True, "held-out sizes", "white")):
        if timings := [timing for timing in sweep.timings if timing.held_out == held_out]:
            axes.errorbar(
                [timing.size for timing in timings],
                [1e3 * timing.time_s for timing in timings],
                [1e3 * timing.time_s * timing.spread / 2 for timing in timings],
                fmt="o",
                color="black",
                markerfacecolor=face,
                markersize=5,
                label=label,
            )
    axes.plot(sweep.paced.size, 1e3 * sweep.paced.time_s, "^", color=_PACED, label="at the agent's pace")
    axes.plot(sweep.hot.size, 1e3 * sweep.hot.time_s, "v", color="grey", label="back to back")
    axes.set_title(f"{name}: {cost.identity.model}, {choice.label}", parse_math=False)
    tallest_s = max(timing.time_s for timing in (*sweep.timings, sweep.paced))
    axes.set(xlabel=UNITS[name], ylabel="milliseconds", xlim=(0, sizes[-1]), ylim=(0, 1500 * tallest_s))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.locator_params(axis="x", nbins=6)
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", loc="upper left")


def _labelled(label: str, fit: Fit) -> str:
    if not fit.held_out_errors:
        return label
    return f"{label} (worst held-out error {max(map(abs, fit.held_out_errors)):.0%})"
