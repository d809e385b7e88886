"""Seeded, simulated fleets: the paper's, and harder ones for checking a method."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from maoi.core.types.calibration import Calibration
from maoi.solver.age import Floats
from maoi.solver.paper.spec import DeviceSpec, EdgeSpec, FleetSpec
from maoi.solver.paper.system import Fleet, build_fleet

__all__ = ["mixed_fleet", "paper_fleet"]

log = logging.getLogger(__name__)

_HALF_SIDE_M = 20.0
_NEAREST_M = 1.0
_PAPER_BITS = 1_869_824


def paper_fleet(
    devices: int,
    seed: int,
    *,
    sustainable: bool = False,
    calibrations: Mapping[str, Calibration] | None = None,
    **every_device: Any,
) -> Fleet:
    """Devices scattered over the 40 m square, with Ψ uniform in 0..2. A larger fleet extends a smaller one.

    `calibrations` may hold a "device" and an "edge". `every_device` takes the keys of a fleet file.
    """
    measured = calibrations or {}
    draws = np.random.default_rng(seed).random((devices, 5))
    shared = {"calibration": "device"} if "device" in measured else {}
    specs = tuple(
        DeviceSpec.model_validate({"distance_m": distance_m, "psi": psi} | shared | every_device)
        for distance_m, psi in zip(
            _distances_m(draws[:, :2]).tolist(), (2 * draws[:, 2:]).tolist(), strict=True
        )
    )
    edge = EdgeSpec.model_validate({"calibration": "edge"} if "edge" in measured else {})
    spec = FleetSpec(sustainable=sustainable, edge=edge, device=specs)
    return build_fleet(spec, measured, warn=log.debug)  # hundreds of these make one figure


def mixed_fleet(devices: int, seed: int) -> Fleet:
    """Devices differ in budget, payload, speed, radio and events. Two fleets in three have a capacity."""
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    typical_bits = spread(0.05, 1) * _PAPER_BITS
    payloads = [round(typical_bits * spread(0.25, 4)) for _ in range(devices)]
    specs = tuple(
        DeviceSpec.model_validate(
            {
                "distance_m": distance_m,
                "psi": rng.uniform(0, 2, 3).tolist(),
                "event_rate_per_s": [spread(0.05, 2) for _ in range(3)],
                "power_budget_w": spread(0.2, 8),
                "min_interval_s": spread(0.5, 4),
                "payload_bits": bits,
                "transmit_w": spread(0.05, 0.4),
                "flops_per_s": spread(0.5e9, 5e9),
            }
        )
        for distance_m, bits in zip(_distances_m(rng.random((devices, 2))).tolist(), payloads, strict=True)
    )
    capacity_bits = spread(0.05, 0.7) * sum(payloads) if rng.random() < 2 / 3 else None
    edge = EdgeSpec.model_validate({"capacity_bits": capacity_bits})
    return build_fleet(FleetSpec(sustainable=bool(rng.random() < 0.5), edge=edge, device=specs))


def _distances_m(unit_square: Floats) -> Floats:
    return np.maximum(np.linalg.norm((2 * unit_square - 1) * _HALF_SIDE_M, axis=1), _NEAREST_M)
