"""A picture for each recording: MAoI, AoI and power against the budget, a column for each kind of network."""

import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from maoi.comparison import policies
from maoi.comparison.findings import keeps_budget
from maoi.comparison.scenarios import Entry, Scenario
from maoi.comparison.study import Study
from maoi.core.files import replacing

__all__ = ["draw"]

_STYLES: dict[str, dict[str, Any]] = {
    policies.TORCH: {"color": "#777777", "marker": "s"},
    policies.LOCAL: {"color": "#E69F00", "marker": "^"},
    policies.OFFLOAD: {"color": "#009E73", "marker": "D"},
    policies.PAPER: {"color": "#CC79A7", "marker": "v"},
    policies.CALIBRATED: {"color": "#D55E00", "marker": "P"},
    policies.OURS: {"color": "#0072B2", "marker": "o", "linewidth": 2.6, "zorder": 1.5, "markersize": 9},
}


def draw(study: Study, folder: Path) -> list[Path]:
    paths = []
    for recording in dict.fromkeys(scenario.recording for scenario in study.results):
        results = {s: entries for s, entries in study.results.items() if s.recording == recording}
        paths.append(folder / f"{re.sub(r'[^0-9A-Za-z-]+', '_', recording)}.png")
        with replacing(paths[-1]) as file:
            _figure(recording, results, study.power_estimated).savefig(file, format="png", dpi=90)
    return paths


def _figure(recording: str, results: dict[Scenario, dict[str, Entry]], estimated: bool) -> Figure:
    networks = list(dict.fromkeys(scenario.network for scenario in results))
    rows = {"maoi": "MAoI", "aoi_s": "AoI (s)", "power_w": f"{'estimated ' if estimated else ''}power (W)"}
    figure = Figure(figsize=(3.1 * len(networks) + 0.6, 8), layout="constrained")
    grid = figure.subplots(len(rows), len(networks), sharex=True, sharey="row", squeeze=False)
    for column, network in zip(grid.T, networks, strict=True):
        scenarios = sorted((s for s in results if s.network == network), key=lambda s: s.power_budget_w)
        for axes, key in zip(column, rows, strict=True):
            _panel(axes, key, {scenario: results[scenario] for scenario in scenarios})
        column[0].set_title(network)
        column[-1].set_xlabel("power budget (W)")
    for axes, label in zip(grid[:, 0], rows.values(), strict=True):
        axes.set_ylabel(label)
    figure.legend(
        *grid[0, -1].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    title = f"{recording}: repeatable runs with simulated links. Hollow marks break the budget."
    figure.suptitle(title, parse_math=False)
    return figure


def _panel(axes: Any, key: str, results: dict[Scenario, dict[str, Entry]]) -> None:
    budgets_w = [scenario.power_budget_w for scenario in results]
    if key == "power_w":
        axes.plot(budgets_w, budgets_w, ":", color="black", linewidth=1)
    for policy, style in _STYLES.items():
        scores = {
            scenario: entries[policy].score for scenario, entries in results.items() if policy in entries
        }
        if scores:
            values = [getattr(score, key) for score in scores.values()]
            axes.plot(budgets_w, values, label=policy, **{"markersize": 5, **style})
            over = [
                (s.power_budget_w, getattr(score, key))
                for s, score in scores.items()
                if not keeps_budget(s, score)
            ]
            axes.scatter(
                *zip(*over, strict=True) if over else ((), ()),
                marker=style["marker"],
                facecolor="white",
                edgecolor=style["color"],
                zorder=3,
            )
    axes.set(xscale="log", yscale="log", xticks=budgets_w)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
