"""The scores against the power that each agent drew, a row of panels for each kind of event."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from maoi.comparison.events.benchmark import ALWAYS_ON, PERIODIC, POOLED, TICKS_ONLY, WATCHING_AGENT, Row
from maoi.core.files import write_atomically

_STYLES: dict[str, dict[str, Any]] = {
    WATCHING_AGENT: {"color": "#0072B2", "marker": "o", "linewidth": 2.4},
    TICKS_ONLY: {"color": "#009E73", "marker": "D"},
    PERIODIC: {"color": "#E69F00", "marker": "^"},
    ALWAYS_ON: {"color": "#777777", "marker": "s", "linestyle": ""},
}
_PANELS = {"caught": "share caught", "median_delay_s": "median delay (s)", "false_per_hour": "false an hour"}


def draw(rows: Sequence[Row], path: Path) -> None:
    kinds = list(dict.fromkeys(row.kind for row in rows))
    panels = _PANELS | ({"count_error": "count off by"} if kinds != ["command"] else {})
    figure = Figure(figsize=(3 * len(panels), 2.7 * len(kinds) + 0.5), layout="constrained")
    grid = figure.subplots(len(kinds), len(panels), squeeze=False)
    for line, kind in zip(grid, kinds, strict=True):
        of_kind = [row for row in rows if row.kind == kind]
        shown = [row.as_dict() for row in [row for row in of_kind if row.recording == POOLED] or of_kind]
        for axes, (key, title) in zip(line, panels.items(), strict=True):
            _panel(axes, shown, key)
            axes.set_title(f"{kind}: {title}", fontsize=10)
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    write_atomically(path, picture.getvalue())


def _panel(axes: Any, rows: Sequence[dict[str, Any]], key: str) -> None:
    for agent, style in _STYLES.items():
        points = [
            (row["power_w"], row[key]) for row in rows if row["agent"] == agent and row[key] is not None
        ]
        if points:
            axes.plot(*zip(*sorted(points), strict=True), label=agent, clip_on=False, **style)
    axes.set_visible(bool(axes.lines))
    axes.set(xscale="log", xlabel="power drawn (W)", ylim=(0, 1 if key == "caught" else None))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
