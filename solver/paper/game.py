"""The offloading game at fixed intervals and multipliers: Lemma 1, and what a move does to the system.

Everything here works on a stack of fleets (`Fleet.stack`), so arrays are fleets × devices.
"""

import numpy as np

from maoi.solver.age import Floats, Indices, Mask, growth, waiting_s
from maoi.solver.paper.sampling import IntervalCost
from maoi.solver.paper.system import Fleet

__all__ = ["Game"]


class Game:
    """Call `price` with τ and μ, then ask and `flip`. What only decisions change is kept between flips."""

    def __init__(self, fleet: Fleet, offload: Mask) -> None:
        self.fleet = fleet
        self.offload = offload.copy()
        self.moved = np.zeros(len(offload), dtype=bool)  # set by `flip`, cleared by whoever watches
        # The paper takes W as given. It gets the order that is best at the feasible local interval.
        self._wait_s = waiting_s(fleet.all_local.order, fleet.local_s)
        self._saved_s = self._wait_s + fleet.local_s - fleet.edge_s
        self._delay_s = np.empty((*offload.shape, len(fleet)))
        self._delays_are_stale = np.ones(len(offload), dtype=bool)
        self._refresh()

    def price(self, interval_s: Floats, multipliers: Floats) -> None:
        fleet = self.fleet
        self.slopes = growth(interval_s, fleet.psi, fleet.event_rate_per_s)
        per_joule = multipliers / interval_s
        # A device's cost is linear in its transfer time: offloading changes it by per_s · T^trans − saving.
        self._per_s = np.einsum("...s->...", self.slopes) + per_joule * fleet.transmit_w
        saved_j = fleet.local_j - fleet.encode_j
        self._saving = np.einsum("...s,...s->...", self.slopes, self._saved_s) + per_joule * saved_j

    def tolerable_interference_w(self) -> Floats:
        """Λ of Lemma 1. Where offloading would save nothing even over a perfect link, it is negative."""
        fleet = self.fleet
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            exponent = self._per_s * fleet.payload_bits / (fleet.bandwidth_hz * self._saving)
            limit_w = fleet.received_w / np.expm1(np.log(2) * exponent) - fleet.noise_w
        return np.where(self._saving > 0, limit_w, -np.inf)

    def wants_to_move(self) -> Mask:
        """Whose best response differs from their decision, and is open to them."""
        return ((self.interference_w <= self.tolerable_interference_w()) != self.offload) & self.may_move

    def reductions(self) -> Floats:
        """Υ: how far the system's cost falls if that device alone flips."""
        if self._delays_are_stale.any():
            self._refresh_delays()
        own = self._saving - self._per_s * self._transfer_s
        return np.where(self.offload, -own, own) - (self._delay_s @ self._per_s[..., None])[..., 0]

    def flip(self, rows: Indices, devices: Indices) -> None:
        self.offload[rows, devices] ^= True
        self.moved[rows] = self._delays_are_stale[rows] = True
        self._refresh()

    def _refresh(self) -> None:
        fleet, offload = self.fleet, self.offload
        self.interference_w = fleet.interference_w(offload)
        self._transfer_s = fleet.transfer_s(self.interference_w)
        self.energy_j = fleet.energy_j(offload, self._transfer_s)
        self.floor_s = fleet.floor_s(offload, self._transfer_s)
        self.system_s = fleet.system_s(offload, self._transfer_s, self._wait_s)
        self.threshold_s = self.interval_cost(self.energy_j).threshold_s()
        self.may_move = fleet.movable & (offload | (fleet.payload_bits <= fleet.spare_bits(offload)))

    def _refresh_delays(self) -> None:
        """[fleet, d, j]: how much longer offloader j sends if d flips."""
        fleet, offload, rows = self.fleet, self.offload, np.flatnonzero(self._delays_are_stale)
        self._delays_are_stale[:] = False
        change_w = np.where(offload, -fleet.received_w, fleet.received_w)[rows, :, None]
        after_w = np.maximum(self.interference_w[rows, None, :] + change_w, 0)
        longer_s = fleet.transfer_s(after_w, (rows, None)) - self._transfer_s[rows, None, :]
        self._delay_s[rows] = longer_s * (offload[rows, None, :] & ~np.eye(len(fleet), dtype=bool))

    def interval_cost(self, priced_j: Floats) -> IntervalCost:
        return IntervalCost(self.fleet.psi, self.fleet.event_rate_per_s, self.system_s, priced_j)
