"""The MAoI model, and methods that choose each device's interval, place and order.

    from maoi.solver import load_fleet, solve, summarise

    print(summarise(solve(load_fleet("fleet.toml")))["total_maoi"])

Each name is imported on first use, so that an agent, which needs none of them, starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maoi.solver.paper.fleet_file import load_fleet
    from maoi.solver.paper.methods import solve
    from maoi.solver.paper.spec import DeviceSpec, EdgeSpec, FleetSpec
    from maoi.solver.paper.summary import summarise
    from maoi.solver.paper.system import build_fleet

__all__ = ["DeviceSpec", "EdgeSpec", "FleetSpec", "build_fleet", "load_fleet", "solve", "summarise"]

_MODULE_OF = {
    "DeviceSpec": "spec",
    "EdgeSpec": "spec",
    "FleetSpec": "spec",
    "build_fleet": "system",
    "load_fleet": "fleet_file",
    "solve": "methods",
    "summarise": "summary",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.paper.{_MODULE_OF[name]}"), name)
