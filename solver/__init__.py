"""The MAoI model, and methods that choose each device's interval, place and order.

from maoi.solver import load_fleet, solve, summarise

print(summarise(solve(load_fleet("fleet.toml")))["total_maoi"])
"""

from typing import TYPE_CHECKING

from maoi.core.lazy import lazy_names

if TYPE_CHECKING:
    from maoi.solver.paper.fleet_file import load_fleet
    from maoi.solver.paper.methods import solve
    from maoi.solver.paper.spec import DeviceSpec, EdgeSpec, FleetSpec
    from maoi.solver.paper.summary import summarise
    from maoi.solver.paper.system import build_fleet

__all__ = ["DeviceSpec", "EdgeSpec", "FleetSpec", "build_fleet", "load_fleet", "solve", "summarise"]

__getattr__ = lazy_names(
    __name__,
    {
        "paper.fleet_file": ["load_fleet"],
        "paper.methods": ["solve"],
        "paper.spec": ["DeviceSpec", "EdgeSpec", "FleetSpec"],
        "paper.summary": ["summarise"],
        "paper.system": ["build_fleet"],
    },
)
