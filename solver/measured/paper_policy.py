"""What the paper's methods tell real nodes to do: on what the nodes measured, or on the paper's constants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from maoi.core.types.names import MODALITIES, Modality, Place
from maoi.core.types.plan import ModalityLoad, NodeReport
from maoi.core.types.schema import validated
from maoi.solver.age import Indices
from maoi.solver.paper.device_costs import UpdateCosts, noise_w
from maoi.solver.paper.methods import solve, solve_online
from maoi.solver.paper.spec import DeviceSpec, EdgeSpec, FleetSpec
from maoi.solver.paper.system import Fleet, Schedule, build_fleet, fleet_of

__all__ = ["Decision", "jso_decisions"]

# The arrays always have three modalities. With Ψ = −1 and endless events, one that is off has no slope.
_OFF = ModalityLoad.model_construct(psi=1e-9 - 1, event_rate_per_s=1e9, sensing_s=0.0, local_s=0.0)
_SIZE_KEYS: dict[Modality, tuple[str, ...]] = {
    "image": ("image_width_px", "camera_j"),
    "audio": ("audio_s",),
    "signal": ("signal_s",),
}


class Decision(NamedTuple):
    place: Place
    interval_s: float  # the shortest within the budget, by the paper's energy model
    order: tuple[Modality, ...]
    printed_interval_s: float  # where Algorithm 3 stopped, usually over the budget
    maoi: float | None = None  # as the model predicts it


def jso_decisions(
    psi: Sequence[Sequence[float]], power_budget_w: float, *, has_edge: bool = True, **every_device: object
) -> list[Decision]:
    """One decision for each (image, audio, signal) of `psi`. `every_device` takes a fleet file's keys."""
    shared = {"power_budget_w": power_budget_w, "place": "auto" if has_edge else "local"} | every_device
    devices = [{"psi": [float(weight) for weight in weights]} | shared for weights in psi]
    solution = solve(
        build_fleet(validated(FleetSpec, {"sustainable": False, "device": devices}, "JSO")), "jso"
    )
    assert solution.as_printed is not None
    return _decisions(solution.plan, solution.as_printed.schedule, streams=1)


def paper_decisions(reports: Sequence[NodeReport]) -> list[Decision]:
    """JSO on the paper's sizes, speeds, energy and channel. A sensor that is off costs nothing."""
    off = [
        {key: 0 for m in MODALITIES if m not in each.modalities for key in _SIZE_KEYS[m]} for each in reports
    ]
    devices = tuple(_device(report, **keys) for report, keys in zip(reports, off, strict=True))
    plan = solve_online(_weighted(build_fleet(FleetSpec(sustainable=False, device=devices)), reports), "jso")
    return _decisions(plan, plan, _streams(reports))


def measured_decisions(reports: Sequence[NodeReport], method: str) -> list[Decision]:
    """The paper's model with the nodes' own figures.

    Its rate is B log2(1 + SINR). With the measured throughput as B and every signal as strong as the noise, a
    lone offloader gets that throughput, and each of n gets about 1.4 / n of it.
    """
    edge, links = EdgeSpec(), [report.edge for report in reports]
    parts = UpdateCosts(*np.array([_measured_parts(report) for report in reports]).swapaxes(0, 1))
    fleet = replace(
        fleet_of([_device(report) for report in reports], edge, parts, sustainable=True),
        transmit_w=np.array([link.radio_w if link else 0.0 for link in links]),
        bandwidth_hz=np.array([link.throughput_bps if link else 1.0 for link in links]),
        received_w=np.full(len(reports), noise_w(edge)),
    )
    plan = solve_online(_weighted(fleet, reports), method)
    return _decisions(plan, plan, _streams(reports))


def _device(report: NodeReport, **keys: Any) -> DeviceSpec:
    return DeviceSpec(
        place=report.place if report.edge else "local",
        power_budget_w=max(report.power_budget_w, 1e-9),
        min_interval_s=report.min_interval_s,
        **keys,
    )


def _loads(report: NodeReport) -> list[ModalityLoad]:
    return [report.modalities.get(modality, _OFF) for modality in MODALITIES]


def _weighted(fleet: Fleet, reports: Sequence[NodeReport]) -> Fleet:
    weights = np.array([[(load.psi, load.event_rate_per_s) for load in _loads(each)] for each in reports])
    return replace(fleet, psi=weights[..., 0], event_rate_per_s=weights[..., 1])


def _measured_parts(report: NodeReport) -> UpdateCosts:
    """A report has only the sums of most costs. They are all that one shared interval depends on."""
    edge, third = report.edge, np.full(3, 1 / 3)
    local_s = np.array([load.local_s for load in _loads(report)])
    encode_s = edge.encode_s if edge else 0.0
    return UpdateCosts(
        sensing_s=np.array([load.sensing_s + report.lead_s for load in _loads(report)]),
        local_s=local_s,
        edge_s=np.full(3, encode_s + edge.round_trip_s + edge.service_s + edge.queue_s if edge else 0.0),
        bits=third * (edge.payload_bits if edge else 0.0),
        sensing_j=third * report.base_j,
        local_j=third * report.local_j,
        encode_j=third * (edge.encode_j if edge else 0.0),
        local_busy_s=local_s + third * (report.lead_s + report.detector_s),
        edge_busy_s=third * (report.lead_s + encode_s),
    )


def _streams(reports: Sequence[NodeReport]) -> Indices:
    return np.array([[load.streams for load in _loads(report)] for report in reports])


def _decisions(plan: Schedule, printed: Schedule, streams: Indices | int) -> list[Decision]:
    """The paper's device has one camera. A node's prediction counts the age of each of its own."""
    maoi = (streams * plan.maoi).sum(axis=-1)
    return [
        Decision(
            "edge" if plan.offload[device] else "local",
            float(plan.interval_s[device]),
            plan.order_of(device),
            float(printed.interval_s[device]),
            float(maoi[device]),
        )
        for device in range(len(plan.offload))
    ]
