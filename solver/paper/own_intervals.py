"""An interval for each modality, given the offloading decisions.

Each device minimises Σ φ(τ_m) (τ_m/2 + T_m) subject to Σ E_m/τ_m ≤ E^max and τ_m ≥ τ_min. In a sustainable
fleet its processor and its radio must also keep up. T_m stays that of a whole update, as if the three always
fell due together: that is the worst case, and it makes one shared interval a special case.

Where λT is large the cost is not convex in the rates 1/τ, and a price on energy can miss the minimum. So the
first two rates are searched for on ever finer grids, and the third takes what they leave.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from maoi.solver.age import Floats, Mask, smith_order, waiting_s
from maoi.solver.paper.system import Fleet, Schedule

_GRID = np.linspace(0, 1, 9)
_ROUNDS, _ROUGH_ROUNDS = 9, 5  # each makes the grid four times as fine
_LEAST_SHARE = 1e-9


def own_intervals(fleet: Fleet, offload: Mask) -> Schedule:
    """Never worse than one interval for all three, for any device."""
    shared, transfer_s = fleet.schedule(offload), fleet.transfer_s(fleet.interference_w(offload))
    device = _Devices(fleet, offload, transfer_s, shared.system_s)
    intervals_s = device.best_intervals_s(_ROUNDS)
    is_better = device.maoi(intervals_s).sum(axis=1) < shared.maoi.sum(axis=1)
    intervals_s = np.where(is_better[:, None], intervals_s, shared.intervals_s)
    slopes = 1 - fleet.psi * np.expm1(-fleet.event_rate_per_s * intervals_s)
    order = smith_order(slopes, fleet.local_s)
    system_s = fleet.system_s(offload, transfer_s, waiting_s(order, fleet.local_s))
    aoi, shortest_s = intervals_s / 2 + system_s, intervals_s.min(axis=1)
    mean_j = np.where(is_better, (device.energy_j / intervals_s).sum(axis=1) * shortest_s, shared.energy_j)
    return replace(
        shared,
        interval_s=shortest_s,
        energy_j=mean_j,
        order=order,
        system_s=system_s,
        maoi=slopes * aoi,
        aoi=aoi,
        own_intervals_s=intervals_s,
    )


def edge_maoi(fleet: Fleet, transfer_s: Floats) -> Floats:
    """Each device's least MAoI at the edge, if a whole update took it `transfer_s` to send."""
    offload = np.ones_like(fleet.movable)
    device = _Devices(fleet, offload, transfer_s, fleet.system_s(offload, transfer_s, fleet.local_s))
    return device.maoi(device.best_intervals_s(_ROUGH_ROUNDS)).sum(axis=1)


class _Devices:
    """Many independent problems at once. While searching, the devices are the last axis of every array."""

    def __init__(self, fleet: Fleet, offload: Mask, transfer_s: Floats, system_s: Floats) -> None:
        parts, at_edge = fleet.by_modality, offload[:, None]
        sending_s = (
            at_edge * transfer_s[:, None] * parts.bits / np.maximum(fleet.payload_bits, 1e-300)[:, None]
        )
        sending_j = parts.encode_j + fleet.transmit_w[:, None] * sending_s
        self.energy_j = parts.sensing_j + np.where(at_edge, sending_j, parts.local_j)
        busy_s = np.where(at_edge, parts.edge_busy_s, parts.local_busy_s)
        sustainable = fleet.sustainable[:, None]
        limits = [
            self.energy_j / fleet.power_budget_w[:, None],
            sustainable * busy_s,
            sustainable * sending_s,
        ]
        # [modality, limit, device]: the seconds of that limit that one run uses, with room for rounding.
        self._uses_s = np.array(limits).transpose(2, 0, 1) * (1 + 1e-12)
        self._fleet, self._system_s = fleet, system_s

    def maoi(self, intervals_s: Floats) -> Floats:
        return np.stack([self._maoi(m, 1 / intervals_s[:, m]) for m in range(3)], axis=1)

    def best_intervals_s(self, rounds: int) -> Floats:
        def rates(first_share: Floats, second_share: Floats) -> list[Floats]:
            """Each is a share of the most that those before it leave room for."""
            found, left = [], [np.ones(1)] * 3
            for uses_s, share in zip(self._uses_s, (first_share, second_share, np.ones(1)), strict=True):
                most = 1 / self._fleet.min_interval_s
                for use_s, room in zip(uses_s, left, strict=True):
                    if use_s.any():
                        most = np.minimum(most, np.where(use_s > 0, room / np.maximum(use_s, 1e-300), np.inf))
                found.append(np.maximum(share * most, 1e-100))
                left = [room - use_s * found[-1] for use_s, room in zip(uses_s, left, strict=True)]
            return found

        def total(first_share: Floats, second_share: Floats) -> Floats:
            return sum(map(self._maoi, range(3), rates(first_share, second_share)), np.zeros(1))

        def best_second(first_share: Floats) -> Floats:
            return _least(lambda share: total(first_share, share), first_share.shape, rounds)

        first = _least(lambda share: total(share, best_second(share)), (len(self._fleet),), rounds)
        intervals_s = 1 / np.stack(rates(first, best_second(first)), axis=1)
        return np.maximum(intervals_s, self._fleet.min_interval_s[:, None])

    def _maoi(self, modality: int, rate_hz: Floats) -> Floats:
        fleet = self._fleet
        slope = 1 - fleet.psi[:, modality] * np.expm1(-fleet.event_rate_per_s[:, modality] / rate_hz)
        return slope * (0.5 / rate_hz + self._system_s[:, modality])


def _least(cost: Callable[[Floats], Floats], shape: tuple[int, ...], rounds: int) -> Floats:
    """The share in 0..1 that costs least, for each entry of `shape`. `cost` gets one more axis, in front."""
    low, high = np.full(shape, _LEAST_SHARE), np.ones(shape)
    for _ in range(rounds):
        shares = low + _GRID.reshape(-1, *(1,) * len(shape)) * (high - low)
        best = np.take_along_axis(shares, cost(shares).argmin(axis=0)[None], axis=0)[0]
        step = (high - low) * _GRID[1]
        low, high = np.maximum(best - step, _LEAST_SHARE), np.minimum(best + step, 1)
    return best
