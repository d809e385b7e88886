"""The limits that `maoi bench --check` holds a machine to."""

from collections.abc import Mapping
from typing import Literal

from maoi.profiling.bench.results import AgentFigures, ContenderName, Row, Target, Timing

__all__ = ["targets"]

_TIMED_UNITS = ("x", "ms", "s")


def targets(
    rows: Mapping[str, Row],
    features: Timing | None,
    agent: AgentFigures | None,
    *,
    noisy: bool = False,
    quick_int8: bool = True,
) -> list[Target]:
    """Times taken beside other work are not judged: it slows PyTorch far more than the others.

    x86 without VNNI has no `quick_int8`, and gains less on PyTorch.
    """
    three, detector = (4, 3) if quick_int8 else (2.5, 1.5)

    def speed_up(row: str, rival: ContenderName) -> float | None:
        return rows[row].ratios[rival].time if row in rows and rival in rows[row].ratios else None

    found = [
        _target("three networks against PyTorch", "at least", three, "x", speed_up("three", "pytorch")),
        _target("three networks against OpenVINO", "at least", 1, "x", speed_up("three", "openvino")),
        _target("detector against PyTorch", "at least", detector, "x", speed_up("detector", "pytorch")),
        _target("detector against OpenVINO", "at least", 1.2, "x", speed_up("detector", "openvino")),
        _target("features and planning", "at most", 5, "ms", 1000 * features.time_s if features else None),
    ]
    if agent:
        # Counting the window from the launch charges the agent for its imports too.
        first_s = agent.launch_to_result_s - agent.window_s
        idle = None if agent.idle_cores is None else 100 * agent.idle_cores
        found += [
            _target("first result after the first full window", "at most", 2, "s", first_s),
            _target("agent's peak memory", "at most", 500, "MB", agent.peak_mb),
            _target("agent's imports of torch", "at most", 0, "", agent.imported_torch),
            _target("agent's CPU between updates", "at most", 2, "% of a core", idle),
        ]
    return [
        one.model_copy(update={"met": None}) if noisy and one.unit in _TIMED_UNITS else one for one in found
    ]


def _target(
    name: str, bound: Literal["at least", "at most"], limit: float, unit: str, measured: float | None
) -> Target:
    met = None if measured is None else measured >= limit if bound == "at least" else measured <= limit
    return Target(name=name, bound=bound, limit=limit, unit=unit, measured=measured, met=met)
