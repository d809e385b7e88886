"""jso-plus and the exhaustive search, on the paper's link model.

With the interval in closed form and the order by Smith's rule, a local device's MAoI is a constant and an
offloader's depends on one number, the power received from all offloaders. Only the decisions are left.
"""

import numpy as np

from maoi.core.errors import InputError
from maoi.solver.age import Floats, Indices, Mask, device_maoi, growth
from maoi.solver.paper.own_intervals import edge_maoi, own_intervals
from maoi.solver.paper.system import Fleet
from maoi.solver.search import search

__all__ = ["MAX_EXHAUSTIVE_DEVICES", "exhaustive", "jso_plus"]

MAX_EXHAUSTIVE_DEVICES = 22
_DECISIONS_AT_ONCE = 4096
_LEVELS = 48
_LONE_STARTS = 4
_TABLE_STEPS = 32
_NO_TIME_S = 1e-9  # keeps the logarithm of an empty payload's transfer finite


def jso_plus(fleet: Fleet, *, per_modality: bool = False) -> Mask:
    return search(_OwnIntervals(fleet) if per_modality else _Interference(fleet))


def exhaustive(fleet: Fleet, *, per_modality: bool = False) -> Mask:
    """The best of all 2^D decisions."""
    free = np.flatnonzero(fleet.movable)
    if len(free) > MAX_EXHAUSTIVE_DEVICES:
        raise InputError(
            f"exhaustive takes at most {MAX_EXHAUSTIVE_DEVICES} devices that are free to move, "
            f"and this fleet has {len(free):,}; use jso-plus"
        )
    problem = _OwnIntervals(fleet) if per_modality else _Interference(fleet)
    best, lowest = fleet.pinned, np.inf
    at_once = max(1, _DECISIONS_AT_ONCE * MAX_EXHAUSTIVE_DEVICES // len(fleet))
    for first in range(0, 2 ** len(free), at_once):
        codes = np.arange(first, min(first + at_once, 2 ** len(free)))
        decisions = np.tile(fleet.pinned, (len(codes), 1))
        decisions[:, free] = codes[:, None] >> np.arange(len(free)) & 1
        totals = problem.totals(decisions)
        if totals.min() < lowest:
            best, lowest = decisions[totals.argmin()], totals.min()
    return best


class _Interference:
    """The search's view of a fleet. A level is the power received from all offloaders together."""

    work_limit = 3_000_000

    def __init__(self, fleet: Fleet) -> None:
        self.movable = fleet.movable
        self._fleet = fleet
        self._local_maoi = fleet.all_local.maoi.sum(axis=-1)
        self._untransferred_s = fleet.sensing_s + fleet.edge_s
        self._unsent_j = fleet.sensing_j + fleet.encode_j
        self._is_limited = bool(fleet.capacity_bits[0] < fleet.payload_bits.sum())

    def totals(self, decisions: Mask) -> Floats:
        fleet, count = self._fleet, len(decisions)
        row, devices = np.divmod(np.flatnonzero(decisions), len(fleet))
        own_w = fleet.received_w[devices]
        gain = self._gain(devices, np.bincount(row, own_w, count)[row] - own_w)
        fits = np.bincount(row, fleet.payload_bits[devices], count) <= fleet.capacity_bits
        return np.where(fits, self._local_maoi.sum() - np.bincount(row, gain, count), np.inf)

    def starts(self) -> Mask:
        """Nobody; the best alone; and for each of many levels, the group that gains most from filling it."""
        fleet, free = self._fleet, np.flatnonzero(self.movable)
        if not len(free):
            return fleet.pinned[None]
        own_w, bits = fleet.received_w[free], fleet.payload_bits[free]
        pinned_w, spare_bits = fleet.received_w[fleet.pinned].sum(), fleet.spare_bits(fleet.pinned)
        lone_gain = np.where(bits <= spare_bits, self._gain(free, pinned_w), -np.inf)
        groups = [np.arange(len(free)) == np.argsort(-lone_gain)[:_LONE_STARTS, None]]

        lowest_w = 2 * own_w.min()
        level_w = (
            lowest_w * (2 * own_w.sum() / lowest_w) ** np.linspace(0, 1, min(_LEVELS, 3 * len(free)))[:, None]
        )
        gain = self._gain(free, pinned_w + np.maximum(level_w - own_w, 0))
        is_useful = (gain > 0) & (own_w <= level_w) & (bits <= spare_bits)
        for bits_weight in (0, 1, 10) if self._is_limited else (0,):
            size = own_w / level_w + bits_weight * bits / (spare_bits + 1)
            ranked = np.argsort(np.where(is_useful, -gain / size, np.inf), axis=1)
            fits = (own_w[ranked].cumsum(axis=1) <= level_w) & (bits[ranked].cumsum(axis=1) <= spare_bits)
            chosen = np.empty_like(fits)
            chosen[np.arange(len(ranked))[:, None], ranked] = fits
            groups.append(chosen & is_useful)
        starts = np.tile(fleet.pinned, (1 + sum(map(len, groups)), 1))
        starts[1:, free] = np.concatenate(groups)
        return starts

    def merits(self, decision: Mask) -> list[Floats]:
        """A device's own gain, less its interference at the price that the offloaders now pay for it."""
        fleet, inside = self._fleet, np.flatnonzero(decision)
        interference_w = fleet.interference_w(decision)
        gain = self._gain(np.arange(len(fleet)), interference_w)
        step_w = fleet.received_w[inside].sum() / (len(inside) + 1) + fleet.noise_w[0]
        price_per_w = (gain[inside] - self._gain(inside, interference_w[inside] + step_w)).sum() / step_w
        merit = gain - price_per_w * fleet.received_w
        return [merit, merit / (fleet.payload_bits + 1)] if self._is_limited else [merit]

    def _gain(self, devices: Indices, interference_w: Floats) -> Floats:
        """Local MAoI less MAoI at the edge: `Fleet.schedule` for offloaders only, which is the hot path."""
        fleet = self._fleet
        transfer_s = fleet.transfer_s(interference_w, devices)
        energy_j = self._unsent_j[devices] + fleet.transmit_w[devices] * transfer_s
        floor_s = np.maximum(fleet.edge_floor_s[devices], fleet.sustainable[devices] * transfer_s)
        interval_s = np.maximum(floor_s, energy_j / fleet.power_budget_w[devices])
        slopes = growth(interval_s, fleet.psi.take(devices, 0), fleet.event_rate_per_s.take(devices, 0))
        system_s = self._untransferred_s.take(devices, 0) + transfer_s[..., None]
        return self._local_maoi[devices] - device_maoi(interval_s, system_s, slopes)


class _OwnIntervals(_Interference):
    """With an interval for each modality, an offloader's MAoI takes a search of its own.

    It depends on the transfer time alone, so it is worked out at a few such times and interpolated.
    """

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._local_maoi = own_intervals(fleet, np.zeros_like(fleet.movable)).maoi.sum(axis=-1)
        alone_s = fleet.transfer_s(np.zeros(len(fleet)))
        crowded_s = fleet.transfer_s(fleet.interference_w(np.ones_like(fleet.movable)))
        self._first = np.log(alone_s + _NO_TIME_S)
        self._step = np.maximum(np.log(crowded_s + _NO_TIME_S) - self._first, 1e-6) / _TABLE_STEPS
        times_s = (np.exp(self._first + step * self._step) for step in range(_TABLE_STEPS + 1))
        self._log_maoi = np.log([edge_maoi(fleet, transfer_s) for transfer_s in times_s])

    def _gain(self, devices: Indices, interference_w: Floats) -> Floats:
        log_s = np.log(self._fleet.transfer_s(interference_w, devices) + _NO_TIME_S)
        steps = np.clip((log_s - self._first[devices]) / self._step[devices], 0, _TABLE_STEPS)
        below = np.minimum(steps.astype(np.intp), _TABLE_STEPS - 1)
        low, high = self._log_maoi[below, devices], self._log_maoi[below + 1, devices]
        return self._local_maoi[devices] - np.exp(low + (steps - below) * (high - low))
