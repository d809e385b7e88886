"""What the next update will cost: the calibration, corrected by what the updates so far really took."""

import math
from collections import defaultdict

from maoi.agent.accounting.energy import BACKGROUND, Spent
from maoi.agent.features.content import ContentTracker
from maoi.agent.node import Node
from maoi.agent.planning.average import Average
from maoi.agent.sensing import constant_power_w
from maoi.core.types.calibration import StepCost
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName, Place
from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport
from maoi.core.types.samples import Update

_MAX_SURPRISE = 3.0  # one stall, or an engine's slow first call, says little about the next update
_DRIFT_FADES_S = 600.0  # or a node that left while it was hot would never learn that it has cooled
_BACKGROUND_MEMORY_S = 60.0
# Updates always get this much of the budget: a background that uses it all up must not silence the node.
_MIN_BUDGET_SHARE = 0.1
_LEAD_STEPS = ("sensing", "features")


class _NetworkCost:
    """A network's calibrated time and energy at its input's size, times their drift."""

    def __init__(self, node: Node, name: NetworkName) -> None:
        self._cost, self._core_w = node.calibration.networks[name], node.calibration.power.core_w
        self.size = self._cost.base_size
        self.share = Average(1.0)  # of the updates in which it is needed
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
        self._background_j, self._period_s = Average(constant_power_w(node)), Average(1.0)

    @property
    def background_w(self) -> float:
        """Spent between updates: live sensors, pages, probing, and idle power where it is in the budget."""
        return self._background_j.value / self._period_s.value

    @property
    def budget_left_w(self) -> float:
        budget_w = self._node.settings.plan.power_budget_w
        return max(budget_w - self.background_w, _MIN_BUDGET_SHARE * budget_w)

    def chargeable_j(self, spent: Spent) -> float:
        """Without the background that exceeds its share of the budget, which no waiting could repay."""
        share_j = (1 - _MIN_BUDGET_SHARE) * self._node.settings.plan.power_budget_w * spent.period_s
        return spent.total_j - max(0.0, spent.energy_j[BACKGROUND] - share_j)

    def time_drifts(self) -> dict[NetworkName, float]:
        return {name: cost.time_drift.value for name, cost in self._networks.items()}

    def learn(self, update: Update, spent: Spent, *, detected: bool) -> None:
        needed = {NETWORK_OF[modality]: sample for modality, sample in update.samples.items()}
        if detected and update.image is not None:
            needed["detector"] = update.image
        for name, cost in self._networks.items():
            cost.share.add(name in needed)
            if name in needed:
                cost.size = self._node.networks.size_of(name, needed[name])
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
        if update.seq:  # the first period holds no waiting
            weight = -math.expm1(-self._period_s.value / _BACKGROUND_MEMORY_S)
            self._background_j.add(spent.energy_j[BACKGROUND], weight)
            self._period_s.add(max(spent.period_s, 1e-6), weight)

    def report(self, update: Update, content: ContentTracker, *, now_at: Place | None) -> NodeReport:
        settings, detector = self._node.settings, self._networks.get("detector")
        return NodeReport(
            name=settings.name,
            modalities={
                modality: ModalityLoad(
                    psi=content.expected_psi(modality),
                    event_rate_per_s=content.event_rate_per_s(modality),
                    sensing_s=self._sensing_s[modality].value,
                    local_s=self._networks[NETWORK_OF[modality]].time_s,
                )
                for modality in self._node.sensors
            },
            power_budget_w=self.budget_left_w,
            min_interval_s=settings.plan.min_interval_s,
            lead_s=self._lead_s.value,
            base_j=self._base_j.value,
            detector_s=detector.share.value * detector.time_s if detector else 0.0,
            local_j=sum(cost.share.value * cost.energy_j for cost in self._networks.values()),
            edge=self._edge_costs(update, detector.share.value if detector else 0.0),
            place=settings.plan.place,
            now_at=now_at,
            switch_margin=settings.plan.switch_margin,
        )

    def _edge_costs(self, update: Update, detector_share: float) -> EdgeCosts | None:
        if self._node.edge is None:
            return None
        sizes = {name: cost.size for name, cost in self._networks.items()}
        costs = self._node.edge.costs(update, sizes, detector_share, self._node.calibration.power.core_w)
        if costs is None or self._offload_j is None:
            return costs
        return costs.model_copy(update={"encode_j": self._offload_j.value})
