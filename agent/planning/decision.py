"""What the planner hands on."""

from dataclasses import dataclass

from maoi.core.types.names import NetworkName
from maoi.core.types.plan import Plan


@dataclass(frozen=True)
class Decision:
    plan: Plan
    reason: str
    awaits_edge: bool  # the node left the edge only because it failed, and returns as soon as it is back
    reuse_max_age_s: float  # a kept answer that is older at the next tick is computed afresh
    background_w: float
    between_ticks_w: float  # the background, the watchers and their looks
    time_drifts: dict[NetworkName, float]  # each network's time, over its calibrated time
