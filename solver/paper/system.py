"""The paper's system model as arrays, and the feasible plan that follows from offloading decisions."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maoi.core.errors import InputError
from maoi.core.types.calibration import Calibration, load_calibration
from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality
from maoi.solver.age import Floats, Indices, Mask, growth, smith_order, waiting_s
from maoi.solver.paper import device_costs as costs
from maoi.solver.paper.calibrated_keys import key_warnings
from maoi.solver.paper.spec import DeviceSpec, EdgeSpec, FleetSpec

__all__ = ["Fleet", "Schedule", "build_fleet"]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Schedule:
    """What each device does, and what comes of it. The last axis of the 2-D arrays is the modality."""

    offload: Mask
    interval_s: Floats
    energy_j: Floats
    order: Indices
    system_s: Floats
    maoi: Floats
    aoi: Floats
    # Where each modality has its own, `interval_s` is the shortest, and `energy_j` the mean over that time.
    own_intervals_s: Floats | None = None

    @property
    def intervals_s(self) -> Floats:
        """For each modality."""
        if self.own_intervals_s is None:
            return np.broadcast_to(self.interval_s[..., None], self.aoi.shape)
        return self.own_intervals_s

    @property
    def power_w(self) -> Floats:
        return self.energy_j / self.interval_s

    def order_of(self, device: int) -> tuple[Modality, ...]:
        return tuple(MODALITIES[modality] for modality in self.order[device])

    @property
    def total_maoi(self) -> float:
        return float(self.maoi.sum())


@dataclass(frozen=True)
class Fleet:
    """An entry for each device. `stack` puts an axis in front, so that many fleets iterate at once."""

    names: NDArray[np.object_]
    pinned: Mask  # to the edge
    movable: Mask
    sustainable: Mask
    psi: Floats  # this and the next four have a column for each modality
    event_rate_per_s: Floats
    sensing_s: Floats
    local_s: Floats
    edge_s: Floats
    payload_bits: Floats
    transmit_w: Floats
    received_w: Floats  # P·g
    bandwidth_hz: Floats
    noise_w: Floats
    sensing_j: Floats
    local_j: Floats
    power_budget_w: Floats
    min_interval_s: Floats
    capacity_bits: Floats  # a single entry
    # `UpdateCosts` in one array; see `by_modality`.
    parts: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.parts.size:  # made from the paper's totals alone, so the modalities get a third each
            nothing = np.zeros_like(self.local_s)
            thirds = (
                total[..., None] / 3 + nothing for total in (self.payload_bits, self.sensing_j, self.local_j)
            )
            parts = (self.sensing_s, self.local_s, self.edge_s, *thirds, nothing, self.local_s, nothing)
            object.__setattr__(self, "parts", np.stack(parts, axis=-2))

    def __len__(self) -> int:
        return self.names.shape[-1]

    @staticmethod
    def stack(fleets: Sequence["Fleet"]) -> "Fleet":
        return Fleet(*(np.stack([getattr(fleet, each.name) for fleet in fleets]) for each in fields(Fleet)))

    def rows(self, index: Any) -> "Fleet":
        """Some fleets of a stack."""
        return Fleet(*(getattr(self, each.name)[index] for each in fields(self)))

    @cached_property
    def by_modality(self) -> costs.UpdateCosts:
        return costs.UpdateCosts(*np.moveaxis(self.parts, -2, 0))

    @cached_property
    def encode_j(self) -> Floats:
        return self.by_modality.encode_j.sum(axis=-1)

    @cached_property
    def local_floor_s(self) -> Floats:
        return np.maximum(self.min_interval_s, self.sustainable * self.by_modality.local_busy_s.sum(axis=-1))

    @cached_property
    def edge_floor_s(self) -> Floats:
        """Whatever the link."""
        return np.maximum(self.min_interval_s, self.sustainable * self.by_modality.edge_busy_s.sum(axis=-1))

    def unweighted(self) -> "Fleet":
        """With Ψ = 0, where MAoI is AoI."""
        return replace(self, psi=np.zeros_like(self.psi))

    def interference_w(self, offload: Mask) -> Floats:
        """Σ x_j P_j g_j over the other devices."""
        own_w = offload * self.received_w
        return own_w.sum(axis=-1, keepdims=True) - own_w

    def transfer_s(self, interference_w: Floats, devices: Any = ...) -> Floats:
        """T^trans = S / r, with r = B log2(1 + P·g / (ω_0 + interference))."""
        sinr = self.received_w[devices] / (self.noise_w[devices] + interference_w)
        return self.payload_bits[devices] * np.log(2) / (self.bandwidth_hz[devices] * np.log1p(sinr))

    def spare_bits(self, offload: Mask) -> Floats:
        """What the capacity limit leaves."""
        return self.capacity_bits - (offload * self.payload_bits).sum(axis=-1, keepdims=True)

    def energy_j(self, offload: Mask, transfer_s: Floats) -> Floats:
        """E = E^sens + (1 − x) E^comp + x E^trans."""
        return self.sensing_j + np.where(offload, self.encode_j + self.transmit_w * transfer_s, self.local_j)

    def system_s(self, offload: Mask, transfer_s: Floats, wait_s: Floats) -> Floats:
        """T^sys: sensing, then either transfer and the server, or waiting and the device."""
        at_edge_s = transfer_s[..., None] + self.edge_s
        return self.sensing_s + np.where(offload[..., None], at_edge_s, wait_s + self.local_s)

    def floor_s(self, offload: Mask, transfer_s: Floats) -> Floats:
        """τ_min, and in a sustainable fleet also the time for which the radio or the processor is busy."""
        at_edge_s = np.maximum(self.edge_floor_s, self.sustainable * transfer_s)
        return np.where(offload, at_edge_s, self.local_floor_s)

    def schedule(
        self, offload: Mask, interval_s: Floats | None = None, order: Indices | None = None
    ) -> Schedule:
        """The outcome of decisions. Left out, the interval is the best feasible one and the order Smith's."""
        transfer_s = self.transfer_s(self.interference_w(offload))
        energy_j = self.energy_j(offload, transfer_s)
        if interval_s is None:
            # MAoI rises with τ. The next float up keeps E / τ within the budget after rounding too.
            interval_s = np.maximum(self.floor_s(offload, transfer_s), energy_j / self.power_budget_w)
            is_over = energy_j / interval_s > self.power_budget_w
            interval_s = np.where(is_over, np.nextafter(interval_s, np.inf), interval_s)
        slopes = growth(interval_s, self.psi, self.event_rate_per_s)
        if order is None:
            order = smith_order(slopes, self.local_s)
        system_s = self.system_s(offload, transfer_s, waiting_s(order, self.local_s))
        aoi = interval_s[..., None] / 2 + system_s
        return Schedule(offload, interval_s, energy_j, order, system_s, slopes * aoi, aoi)

    @cached_property
    def all_local(self) -> Schedule:
        """A local device's plan depends on no other device."""
        return self.schedule(np.zeros_like(self.movable))


def build_fleet(
    spec: FleetSpec,
    calibrations: Mapping[str, Calibration] | None = None,
    *,
    warn: Callable[[str], None] = log.warning,
) -> Fleet:
    """A fleet that `solve` takes. A calibration that `calibrations` lacks is read from its file."""
    devices, edge, measured = spec.devices_with_defaults(), spec.edge, dict(calibrations or {})
    if not devices:
        raise InputError("the fleet has no devices")
    for file in dict.fromkeys([edge.calibration, *(device.calibration for device in devices)]):
        if file and file not in measured:
            measured[file] = load_full_calibration(file)

    def calibration(name: str | None) -> Calibration | None:
        return measured[name] if name else None

    for warning in key_warnings(devices, measured):
        warn(warning)
    updates = [
        costs.update_costs(d, edge, calibration(d.calibration), calibration(edge.calibration))
        for d in devices
    ]
    parts = costs.UpdateCosts(*np.array(updates, dtype=float).swapaxes(0, 1))
    fleet = fleet_of(devices, edge, parts, sustainable=spec.sustainable)
    _refuse_pins_beyond_capacity(fleet)
    return fleet


def fleet_of(
    devices: Sequence[DeviceSpec], edge: EdgeSpec, parts: costs.UpdateCosts, *, sustainable: bool
) -> Fleet:
    """`parts` has a row for each device. The specs give the rest: weights, budgets and radios."""

    def column(key: str) -> Floats:
        return np.array([getattr(device, key) for device in devices], dtype=float)

    stated_bits = [device.payload_bits for device in devices]
    return Fleet(
        names=np.array([d.name or f"device-{n}" for n, d in enumerate(devices, start=1)], dtype=object),
        pinned=np.array([d.place == "edge" for d in devices]),
        movable=np.array([d.place == "auto" for d in devices]),
        sustainable=np.full(len(devices), sustainable),
        psi=column("psi"),
        event_rate_per_s=column("event_rate_per_s"),
        sensing_s=parts.sensing_s,
        local_s=parts.local_s,
        edge_s=parts.edge_s,
        # A stated size is kept to the bit, which the sum of its parts is not: it may just fill the capacity.
        payload_bits=np.where(
            [bits is None for bits in stated_bits], parts.bits.sum(1), column("payload_bits")
        ),
        transmit_w=column("transmit_w"),
        received_w=np.array([d.transmit_w * costs.channel_gain(d, edge) for d in devices]),
        bandwidth_hz=np.full(len(devices), edge.bandwidth_hz),
        noise_w=np.full(len(devices), costs.noise_w(edge)),
        sensing_j=parts.sensing_j.sum(axis=1),
        local_j=parts.local_j.sum(axis=1),
        power_budget_w=column("power_budget_w"),
        min_interval_s=column("min_interval_s"),
        capacity_bits=np.array([np.inf if edge.capacity_bits is None else edge.capacity_bits]),
        parts=np.stack(parts, axis=1),
    )


def load_full_calibration(path: str | Path) -> Calibration:
    """A calibration that covers the paper's three networks."""
    calibration = load_calibration(path)
    for name in NETWORK_OF.values():
        if name not in calibration.networks or name not in calibration.o_base:
            raise InputError(f"{path} has no costs for '{name}'; `maoi calibrate --out FILE` measures all")
    return calibration


def _refuse_pins_beyond_capacity(fleet: Fleet) -> None:
    if fleet.spare_bits(fleet.pinned) < 0:
        used_bits = np.cumsum(fleet.pinned * fleet.payload_bits)
        first = int(np.argmax(used_bits > fleet.capacity_bits))
        raise InputError(
            f"device '{fleet.names[first]}' has place = \"edge\", which brings the server's load to "
            f"{used_bits[first]:,.0f} bits, but edge.capacity_bits is {fleet.capacity_bits[0]:,.0f}"
        )
