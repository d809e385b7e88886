"""What the next update will cost: the calibration, corrected by what the updates so far really took."""

import math
from collections import defaultdict
from collections.abc import Collection

from maoi.agent.accounting.energy import Spent
from maoi.agent.features.content import Content
from maoi.agent.node import Node
from maoi.agent.planning.average import Average
from maoi.core.types.calibration import StepCost
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName, Place
from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport
from maoi.core.types.samples import Update

_MAX_SURPRISE = 3.0  # one stall, or an engine's slow first call, says little about the next update
_DRIFT_FADES_S = 600.0  # or a node that left while it was hot would never learn that it has cooled
_LEAD_STEPS = ("sensing", "features", "comparing")


class _NetworkCost:
    """A network's calibrated time and energy at its input's size, times their drift."""

    def __init__(self, node: Node, name: NetworkName) -> None:
        self._cost, self._core_w = node.calibration.networks[name], node.calibration.power.core_w
        self.size = self._cost.base_size
        self.share = Average(1.0)  # of the ticks in which it is needed
        self.was_needed = False
        self.time_drift = Average(1.0, prior_count=1)
        self._energy_drift = Average(1.0, prior_count=1)

    @property
    def time_s(self) -> float:
        return self._cost.time_s.at(self.size) * self.time_drift.value

    @property
    def energy_j(self) -> float:
        return self._cost.cpu_s.at(self.size) * self._core_w * self._energy_drift.value

    def correct(self, time_s: float, energy_j: float) -> None:
        for drift, measured, expected in (
            (self.time_drift, time_s, self.time_s),
            (self._energy_drift, energy_j, self.energy_j),
        ):
            if measured > 0 and expected > 0:
                drift.add(drift.value * min(measured / expected, _MAX_SURPRISE))

    def fade(self, period_s: float) -> None:
        for drift in (self.time_drift, self._energy_drift):
            drift.value = 1 + (drift.value - 1) * math.exp(-period_s / _DRIFT_FADES_S)


class CostModel:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._networks = {name: _NetworkCost(node, name) for name in node.networks.identities}
        self._sensing_s: defaultdict[Modality, Average] = defaultdict(lambda: Average(0.0))
        features = node.calibration.steps.get("features", StepCost(time_s=0, cpu_s=0))
        self._lead_s = Average(features.time_s)
        self._base_j = Average(features.cpu_s * node.calibration.power.core_w)
        self._offload_j: Average | None = None
        self._sending_share = Average(1.0)

    @property
    def all_networks_j(self) -> float:
        """Of those that ticks run at all."""
        return sum(cost.energy_j for cost in self._networks.values() if cost.was_needed)

    def time_drifts(self) -> dict[NetworkName, float]:
        return {name: cost.time_drift.value for name, cost in self._networks.items()}

    def learn(self, update: Update, spent: Spent, needed: Collection[NetworkName]) -> None:
        samples = {NETWORK_OF[modality]: sample for modality, sample in update.samples.items()}
        self._sending_share.add(bool(needed))
        for name, cost in self._networks.items():
            cost.share.add(name in needed)
            if name in needed:
                cost.was_needed = True
                cost.size = self._node.networks.size_of(
                    name, samples["resnet" if name == "detector" else name]
                )
            if name in spent.time_s:
                cost.correct(spent.time_s[name], spent.energy_j[name])
            elif name in needed:
                cost.fade(spent.period_s)
        for modality, sample in update.samples.items():
            self._sensing_s[modality].add(max(0.0, update.tick_s - sample.start_s))
        self._lead_s.add(sum(spent.time_s.get(step, 0.0) for step in _LEAD_STEPS))
        self._base_j.add(sum(spent.energy_j.get(step, 0.0) for step in (*_LEAD_STEPS, "planning")))
        if "encode" in spent.energy_j:
            self._offload_j = self._offload_j or Average(0.0)
            self._offload_j.add(spent.energy_j["encode"])

    def report(self, update: Update, content: Content, power_w: float, now_at: Place | None) -> NodeReport:
        settings, detector = self._node.settings, self._networks.get("detector")
        costs = {modality: self._networks[NETWORK_OF[modality]] for modality in self._node.sensors}
        stays_j = 0.0  # of a detector that the server lacks, which is paid here in either place
        if detector and self._node.edge and not self._node.edge.offers("detector"):
            stays_j = detector.share.value * detector.energy_j
        return NodeReport(
            name=settings.name,
            modalities={
                modality: ModalityLoad(
                    psi=content.expected_psi[modality],
                    event_rate_per_s=content.event_rate_per_s[modality],
                    sensing_s=self._sensing_s[modality].value,
                    local_s=cost.share.value * cost.time_s,
                )
                for modality, cost in costs.items()
            },
            power_budget_w=power_w,
            min_interval_s=settings.plan.min_interval_s,
            lead_s=self._lead_s.value,
            base_j=self._base_j.value + stays_j,
            detector_s=detector.share.value * detector.time_s if detector else 0.0,
            local_j=max(
                0.0, sum(cost.share.value * cost.energy_j for cost in self._networks.values()) - stays_j
            ),
            edge=self._edge_costs(update, detector.share.value if detector else 0.0),
            place=settings.plan.place,
            now_at=now_at,
            switch_margin=settings.plan.switch_margin,
        )

    def _edge_costs(self, update: Update, detector_share: float) -> EdgeCosts | None:
        if self._node.edge is None:
            return None
        sizes = {name: cost.size for name, cost in self._networks.items()}
        shares = {
            modality: self._networks[NETWORK_OF[modality]].share.value for modality in self._node.sensors
        }
        costs = self._node.edge.costs(
            update, sizes, detector_share, self._node.calibration.power.core_w, shares
        )
        if costs is None or self._offload_j is None:
            return costs
        return costs.model_copy(update={"encode_j": self._sending_share.value * self._offload_j.value})
