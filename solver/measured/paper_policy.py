"""What the paper's JSO tells real nodes to do, when it knows nothing but its own constants."""

from collections.abc import Sequence
from typing import NamedTuple

from maoi.core.types.names import Modality, Place
from maoi.core.types.schema import validated
from maoi.solver.paper.methods import solve
from maoi.solver.paper.spec import FleetSpec
from maoi.solver.paper.system import build_fleet

__all__ = ["Decision", "jso_decisions"]


class Decision(NamedTuple):
    place: Place
    interval_s: float  # the shortest within the budget, by the paper's energy model
    order: tuple[Modality, ...]
    printed_interval_s: float  # where Algorithm 3 stopped, usually over the budget


def jso_decisions(
    psi: Sequence[Sequence[float]], power_budget_w: float, *, has_edge: bool = True, **every_device: object
) -> list[Decision]:
    """One decision for each (image, audio, signal) of `psi`. `every_device` takes a fleet file's keys."""
    shared = {"power_budget_w": power_budget_w, "place": "auto" if has_edge else "local"} | every_device
    devices = [{"psi": [float(weight) for weight in weights]} | shared for weights in psi]
    solution = solve(
        build_fleet(validated(FleetSpec, {"sustainable": False, "device": devices}, "JSO")), "jso"
    )
    plan, printed = solution.plan, solution.as_printed
    assert printed is not None
    return [
        Decision(
            "edge" if plan.offload[device] else "local",
            float(plan.interval_s[device]),
            plan.order_of(device),
            float(printed.schedule.interval_s[device]),
        )
        for device in range(len(devices))
    ]
