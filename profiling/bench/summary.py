"""A benchmark as plain text."""

from collections.abc import Sequence

from maoi.profiling.bench.results import AgentFigures, Benchmark, ContenderName, Row
from maoi.profiling.report.summary import number

__all__ = ["summary"]

_TITLES: dict[ContenderName, str] = {"pytorch": "PyTorch", "openvino": "OpenVINO", "maoi": "maoi"}
_RIVALS: tuple[ContenderName, ...] = ("pytorch", "openvino")


def summary(found: Benchmark) -> str:
    lines = [f"{found.machine.processor}, {found.machine.cores} cores; medians of {found.rounds} rounds"]
    paths = {
        str(name): f"{one.model}, {one.choice.engine} {one.choice.precision}, threads: {one.threads}"
        for name, one in found.networks.items()
    }
    heads = [*_TITLES.values(), *(f"vs {_TITLES[rival]}" for rival in _RIVALS)]
    lines += _table(
        ["time, ms", *heads, "maoi runs"],
        [[name, *_times(row), paths.get(name, "")] for name, row in found.rows.items()],
    )
    lines += _table(
        ["CPU time, ms", *heads, ""], [[name, *_cpu(row), ""] for name, row in found.rows.items()]
    )
    ran = [found.contenders[name] if _ran(found, name) else None for name in _TITLES]
    lines += _table(
        ["process", *_TITLES.values(), ""],
        [
            ["peak memory, MB", *(f"{one.peak_mb:.0f}" if one else "-" for one in ran), ""],
            ["start-up, s", *(f"{one.load_s:.1f}" if one else "-" for one in ran), ""],
        ],
    )
    if agents := _agents(found):
        lines += _table(
            [
                "whole agent",
                "first result, s",
                "peak MB",
                "interval, s",
                "CPU ms a tick",
                "J (estimated)",
                "",
            ],
            [[title, *_agent_figures(agent, found.core_w), ""] for title, agent in agents.items()],
        )
    return "\n".join([*lines, "", *_notes(found)]).rstrip()


def _agents(found: Benchmark) -> dict[str, AgentFigures]:
    agents = {"as set": found.agent} if found.agent else {}
    if found.against:
        agents |= {"watchers off": found.against.ours, found.against.other: found.against.theirs}
    return agents


def _agent_figures(agent: AgentFigures, core_w: float | None) -> list[str]:
    cpu_s = agent.cpu_s_per_tick
    figures = [agent.launch_to_result_s, agent.peak_mb, agent.interval_s]
    figures += [cpu_s and 1000 * cpu_s, cpu_s and core_w and cpu_s * core_w]
    return [number(figure, 1) for figure in figures]


def _ran(found: Benchmark, contender: ContenderName) -> bool:
    return len(found.contenders[contender].skipped) < len(found.networks)


def _notes(found: Benchmark) -> list[str]:
    notes = []
    if found.features:
        notes.append(f"Features and planning take {number(found.features.time_s, 1000)} ms a tick.")
    if (pair := found.against) and pair.ours.cpu_s_per_tick and pair.theirs.cpu_s_per_tick:
        share = pair.ours.cpu_s_per_tick / pair.theirs.cpu_s_per_tick
        notes.append(f"With watchers off, a tick costs {share:.0%} of the CPU time of one by {pair.other}.")
    for name, contender in found.contenders.items():
        for reason in dict.fromkeys(contender.skipped.values()):
            networks = ", ".join(network for network, why in contender.skipped.items() if why == reason)
            notes.append(f"{_TITLES[name]} did not run {networks}: {reason}")
    return [*notes, *(f"Warning: {warning}" for warning in found.warnings)]


def _times(row: Row) -> list[str]:
    times = [number(row.timings[name].time_s, 1000) if name in row.timings else "-" for name in _TITLES]
    ratios = [
        "{:.2f}x ({:.1f}-{:.1f})".format(ratio.time, *ratio.time_quartiles) if ratio else "-"
        for ratio in map(row.ratios.get, _RIVALS)
    ]
    return [*times, *ratios]


def _cpu(row: Row) -> list[str]:
    times = [number(row.timings[name].cpu_s, 1000) if name in row.timings else "-" for name in _TITLES]
    return [*times, *(f"{ratio.cpu:.2f}x" if ratio else "-" for ratio in map(row.ratios.get, _RIVALS))]


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """After a blank line. The first and last columns are words, and the others figures."""
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    lines = [""]
    for first, *figures, last in (heading, *rows):
        middle = (figure.rjust(width) for figure, width in zip(figures, widths[1:-1], strict=True))
        lines.append("  ".join([first.ljust(widths[0]), *middle, last]).rstrip())
    return lines
