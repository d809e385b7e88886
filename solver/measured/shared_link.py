"""The measured link model: nodes share one channel's air time, and wait their turn at one server.

Both are queues, solved by mean-value analysis. A queue has a level L, the sum of each node's share

    share = u · (L + b),   u = demand / (τ + demand),

and a node meets L − share, what the others leave there. On the air, L counts senders (b = 1), and each
other sender stretches a transfer by its own length. At the server, L is seconds of backlog (b is half a
service time), and the node waits that long. A node has one update in flight, so delays lengthen τ, which
lightens both queues: the levels are a fixed point, and stay finite under any overload.

Left to themselves, nodes with short intervals would fill the queues, and every answer would be late. So a
joint plan paces them, and the shortest interval is no longer the best.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from maoi.solver.age import Floats, Indices

__all__ = ["Contention", "Uplinks"]

_MAX_STEPS = 80
_TOLERANCE = 1e-6
_PACING_STEPS = 8


class Contention(NamedTuple):
    """What each offloader meets."""

    transfer_s: Floats
    queue_s: Floats
    interval_s: Floats


@dataclass(frozen=True)
class Uplinks:
    """One entry for each offloader."""

    air_s: Floats  # to send one update with the channel to itself
    server_s: Floats  # its service time, divided by the number of servers
    rest_s: Floats  # of one update, apart from transfer and queueing
    rest_j: Floats  # of one update, apart from the radio
    radio_w: Floats
    power_budget_w: Floats
    min_interval_s: Floats
    weight: Floats  # Σφ, by which a second of age counts

    def take(self, nodes: Indices) -> "Uplinks":
        return Uplinks(*(getattr(self, field.name)[nodes] for field in fields(self)))

    def meeting(self, senders: Floats | float, backlog_s: Floats | float) -> Contention:
        """Beside so many other senders, and behind so much of the others' work."""
        transfer_s = self.air_s * (1 + senders)
        queue_s = np.broadcast_to(backlog_s, transfer_s.shape)
        affordable_s = (self.rest_j + self.radio_w * transfer_s) / self.power_budget_w
        interval_s = np.maximum(
            np.maximum(self.min_interval_s, affordable_s), self.rest_s + transfer_s + queue_s
        )
        return Contention(transfer_s, queue_s, interval_s)

    def paced(self, group: Indices, groups: int) -> "Uplinks":
        """With intervals long enough that n offloaders use at most √n / (1 + √n) of each queue.

        For like nodes, that load balances the age from waiting against the age between updates. Within it,
        τ ∝ √(demand / weight) gives the least weighted age.
        """
        target = 1 - 1 / (1 + np.sqrt(np.bincount(group, minlength=groups).clip(1)))
        floor_s, alone_s = self.min_interval_s, self.meeting(0, 0).interval_s
        for demand in (self.air_s, self.server_s):
            shape = np.sqrt(demand / self.weight)
            scale = np.bincount(group, shape * self.weight, groups) / target
            # Nodes that are slower anyway leave part of their share, which the others may take.
            for _ in range(_PACING_STEPS):
                span_s = np.maximum(alone_s, scale[group] * shape) + demand
                scale = scale * np.bincount(group, demand / span_s, groups) / target
            floor_s = np.maximum(floor_s, scale[group] * shape)
        return replace(self, min_interval_s=floor_s)

    def settle(self, group: Indices, groups: int) -> Contention:
        """The fixed point. Offloaders contend only within their `group`, a number below `groups`."""
        demands = (self.air_s, self.server_s)
        offsets = (np.ones_like(self.air_s), self.server_s / 2)
        # Start from everyone in both queues: Newton's method falls steadily from above on a concave map.
        ceilings = [np.bincount(group, weights, groups) for weights in (offsets[0], self.server_s)]
        levels: list[Floats] = [ceiling.astype(float) for ceiling in ceilings]
        others = [level[group] for level in levels]
        met = self.meeting(*others)
        for _ in range(_MAX_STEPS):
            before = met
            for queue, (demand, offset) in enumerate(zip(demands, offsets, strict=True)):
                span_s = met.interval_s + demand
                use = demand / span_s
                share = use * (levels[queue][group] + offset)
                relief = share / span_s * self._stretch(met, on_air=queue == 0)
                slope = np.bincount(group, use - relief, groups)
                gap = np.bincount(group, share, groups) - levels[queue]
                level = levels[queue] + gap / np.maximum(1 - slope, 1e-3)
                highest = np.minimum(2 * levels[queue] + np.abs(gap), ceilings[queue])
                levels[queue] = np.clip(level, 0, highest)
                own_level = levels[queue][group]
                others[queue] = np.maximum(own_level - use * (own_level + offset), 0)
                met = self.meeting(*others)
            change_s = np.abs(met.transfer_s - before.transfer_s) + np.abs(met.queue_s - before.queue_s)
            if np.all(change_s <= _TOLERANCE * met.interval_s):
                break
        return met

    def _stretch(self, met: Contention, *, on_air: bool) -> Floats:
        """How much each interval grows with a queue's level."""
        in_flight = met.interval_s <= self.rest_s + met.transfer_s + met.queue_s
        if not on_air:
            return in_flight.astype(float)
        short_of_energy = met.interval_s > self.min_interval_s
        return self.air_s * np.where(in_flight, 1, short_of_energy * self.radio_w / self.power_budget_w)
