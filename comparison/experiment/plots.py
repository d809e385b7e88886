"""A picture for each recording, of each measure against the budget, and one of wrong answers against age."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, NullLocator

from maoi.comparison.events.labels import KIND_OF
from maoi.comparison.experiment.analysis import SHARES, grouped, over_seeds
from maoi.comparison.experiment.runner import Row
from maoi.core.files import replacing

_COLOURS = ("#0072B2", "#D55E00", "#CC79A7", "#009E73", "#E69F00", "#777777", "#56B4E9")
_DODGE = 0.012  # of the axis, between two policies at one budget, so that their bars can be told apart
_MARKERS = "oPvD^s*X"
_AGES = {"maoi": "MAoI", "aoi_s": "AoI (s)", "power_w": "power (W)"}
_TRUTH = {
    "caught": "share caught",
    "median_delay_s": "median delay (s)",
    "false_per_hour": "false an hour",
    "wrong_share": "share of time wrong",
}

Styles = dict[str, dict[str, str]]


def draw(rows: Sequence[Row], folder: Path) -> list[Path]:
    looks = zip(grouped(rows, "policy"), itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    styles = {policy: {"color": colour, "marker": marker} for (policy,), colour, marker in looks}
    paths: list[Path] = []
    with rc_context({"text.parse_math": False}):  # names are users' text
        figures = [
            ("-".join(key), _by_budget(each, styles))
            for key, each in grouped(rows, "recording", "link", "fleet").items()
        ]
        if any(key.endswith("_wrong_share") for key in rows[0]):
            figures.append(("wrong-against-age", _wrong_against_age(rows, styles)))
        for name, figure in figures:
            stem = re.sub(r"[^\w-]+", "_", name)[:120]
            taken = {path.stem.lower() for path in paths}
            paths.append(folder / f"{stem}{f'-{len(paths)}' if stem.lower() in taken else ''}.png")
            with replacing(paths[-1]) as file:
                figure.savefig(file, format="png", dpi=90)
    return paths


def _by_budget(rows: Sequence[Row], styles: Styles) -> Figure:
    kinds = [kind for kind in KIND_OF.values() if any(row.get(f"{kind}_due") is not None for row in rows)]
    lines = [
        _AGES,
        *({f"{kind}_{key}": f"{kind}: {title}" for key, title in _TRUTH.items()} for kind in kinds),
    ]
    figure = Figure(figsize=(3 * max(map(len, lines)), 2.6 * len(lines) + 0.9), layout="constrained")
    grid = figure.add_gridspec(len(lines), max(map(len, lines)))
    for line, panels in enumerate(lines):
        for place, (column, title) in enumerate(panels.items()):
            axes = figure.add_subplot(grid[line, place])
            _panel(axes, rows, column, styles)
            axes.set_title(title, fontsize=10)
    seeds = len(grouped(rows, "seed"))
    bars = f"Bars are 95% intervals over {seeds} seeds. " if seeds > 1 else ""
    where = "{recording}, link: {link}, fleet: {fleet}".format(**rows[0])
    figure.suptitle(f"{where}. {bars}Hollow marks break the budget.", fontsize=10)
    _legend(figure, styles)
    return figure


def _panel(axes: Any, rows: Sequence[Row], column: str, styles: Styles) -> None:
    budgets_w = [budget_w for (budget_w,) in grouped(rows, "budget_w")]
    if column == "power_w":
        allowed_w = [
            sum(row["node_budget_w"] for row in each) / len(each)
            for each in grouped(rows, "budget_w").values()
        ]
        axes.plot(budgets_w, allowed_w, ":", color="black", linewidth=1)
    spread = max(max(budgets_w) / min(budgets_w), 2) ** _DODGE
    for place, ((policy,), own) in enumerate(grouped(rows, "policy").items()):
        style, points = styles[policy], []
        for (budget_w,), runs in grouped(own, "budget_w").items():
            budget_w *= spread ** (place - (len(styles) - 1) / 2)
            if found := over_seeds(runs, column):
                points.append((budget_w, found.mean))
                face = style["color"] if all(row["keeps_budget"] for row in runs) else "white"
                axes.plot(budget_w, found.mean, markerfacecolor=face, zorder=3, clip_on=False, **style)
                if found.low is not None:
                    axes.plot(
                        [budget_w] * 2,
                        [found.low, found.high],
                        "_-",
                        color=style["color"],
                        linewidth=1,
                        scaley=False,
                    )
        axes.plot(*zip(*points, strict=True), color=style["color"])
    _logarithmic(axes.xaxis, axes.set_xscale)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xticks=budgets_w, xlabel="power budget (W)")
    if column in _AGES:
        _logarithmic(axes.yaxis, axes.set_yscale)
    else:
        axes.set_ylim(0, 1 if column.endswith(SHARES) else None)
    _plain(axes)


def _wrong_against_age(rows: Sequence[Row], styles: Styles) -> Figure:
    kinds = {modality: kind for modality, kind in KIND_OF.items() if f"{kind}_wrong_share" in rows[0]}
    figure = Figure(figsize=(3.4 * len(kinds) + 1, 6), layout="constrained")
    for column, (modality, kind) in zip(
        figure.subplots(2, len(kinds), squeeze=False).T, kinds.items(), strict=True
    ):
        labelled = [row for row in rows if row[f"{kind}_wrong_share"] is not None]
        for axes, key in zip(column, ("maoi", "aoi_s"), strict=True):
            for (policy,), runs in grouped(labelled, "policy").items():
                points = [(row[f"{modality}_{key}"], row[f"{kind}_wrong_share"]) for row in runs]
                axes.plot(
                    *zip(*points, strict=True),
                    linestyle="",
                    markersize=4,
                    alpha=0.6,
                    clip_on=False,
                    **styles[policy],
                )
            _logarithmic(axes.xaxis, axes.set_xscale)
            axes.set(xlabel=f"{modality} {_AGES[key]}", ylabel=f"{kind}: share of time wrong", ylim=(0, 1))
            _plain(axes)
    _legend(figure, styles)
    return figure


def _logarithmic(axis: Any, set_scale: Any) -> None:
    set_scale("log")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def _plain(axes: Any) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, styles: Styles) -> None:
    handles = [Line2D([], [], **style) for style in styles.values()]  # type: ignore[arg-type, unused-ignore]
    figure.legend(handles, list(styles), loc="outside lower center", ncols=min(len(styles), 5), frameon=False)
