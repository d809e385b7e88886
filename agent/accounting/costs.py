"""The cost table: what each piece of work will take. It starts from the calibration, and learns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from maoi.agent.accounting.energy import BACKGROUND, Charge, Spent
from maoi.agent.node import Node
from maoi.agent.policy import Cost
from maoi.agent.streams import NamedSensor
from maoi.core.average import Average, Rate
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality, NetworkName, Place
from maoi.core.types.plan import EdgeCosts
from maoi.core.types.samples import Update
from maoi.edge.client.interface import EdgeReply

_MAX_SURPRISE = 3.0  # one stall, or an engine's slow first call, says little about the next run
_DRIFT_FADES_S = 600.0  # or a node that began to offload while hot would never learn that it has cooled
_BACKGROUND_MEMORY_S = 60.0
_BACKGROUND_PRIOR_S = 5.0  # a stream costs most in its first seconds, before it is paced
_FIRST_PAYLOAD_BYTES = 20_000
_WATCH_WEIGHT, _MAX_WATCH_SURPRISE = 0.03, 5.0
_WATCH_FADES_S = 3600.0
_LOOKS_MEMORY_S, _FIRST_LOOKS_PER_S = 20.0, 0.3


def _add_unless_stalled(mean: Average, value: float) -> None:
    mean.add(min(value, _MAX_SURPRISE * mean.value) if mean.value > 0 else value)


class LocalCost:
    """A network's calibrated time and energy at its input's size, times their drift."""

    def __init__(self, calibration: Calibration, name: NetworkName) -> None:
        self._calibration, self._name = calibration, name
        self.size = Average(calibration.networks[name].base_size)
        self.time_drift, self._energy_drift = Average(1.0, prior_count=1), Average(1.0, prior_count=1)
        self._learned_s: float | None = None
        self.expected = self._at(self.size.value)

    @property
    def was_needed(self) -> bool:
        return self._learned_s is not None

    def learn(self, size: float, charge: Charge | None, now_s: float) -> None:
        """`charge` is None for a job that ran at the edge."""
        drifts = (self.time_drift, self._energy_drift)
        if charge is not None:
            measured = (charge.time_s, charge.energy_j)
            for drift, value, expected in zip(drifts, measured, self._at(size), strict=True):
                if value > 0 and expected > 0:
                    drift.add(drift.value * min(value / expected, _MAX_SURPRISE))
        elif self._learned_s is not None:
            for drift in drifts:
                drift.value = 1 + (drift.value - 1) * math.exp((self._learned_s - now_s) / _DRIFT_FADES_S)
        self.size.add(size)
        self._learned_s, self.expected = now_s, self._at(self.size.value)

    def _at(self, size: float) -> Cost:
        return Cost(
            self._calibration.networks[self._name].time_s.at(size) * self.time_drift.value,
            self._calibration.energy_j(self._name, size) * self._energy_drift.value,
        )


@dataclass
class RequestCost:
    """The cost of sending one look to the edge. The link's part is worked out from its present state."""

    encode_s: Average
    encode_j: Average
    server_s: Average
    payload_bytes: float

    def learn(self, reply: EdgeReply, encode_j: float) -> None:
        _add_unless_stalled(self.encode_s, reply.encode_s)
        _add_unless_stalled(self.encode_j, encode_j)
        _add_unless_stalled(self.server_s, reply.server_s)
        self.payload_bytes = reply.payload_bytes


class StreamCosts:
    """What reading and watching one stream cost, apart from its networks."""

    def __init__(self, stream: NamedSensor, calibration: Calibration, *, is_watched: bool) -> None:
        core_w = calibration.power.core_w
        steps = [calibration.step(f"{step}_{stream.modality}") for step in ("sensing", "features")]
        self.reading_s = Average(sum(step.time_s for step in steps))
        self.reading_j = Average(sum(step.cpu_s for step in steps) * core_w + stream.frame_j)
        self.window_j = Average(0.0)  # what a sensor that is on only for its window draws in that time
        self.window_s = Average(stream.settings.sensors.window_s(stream.modality))
        # The shares of the ticks that read this stream which needed its network, and the detector.
        self.computed_share = Average(1.0)
        self.detector_share = Average(float(stream.modality == "image" and not is_watched))
        watch_j = calibration.step(f"watch_{stream.modality}").cpu_s * core_w + stream.frame_j
        self.watch_j = Average(watch_j, prior_count=10)
        self._calibrated_watch_j = watch_j

    def learn_watch(self, energy_j: float) -> None:
        usual_j = self.watch_j.value
        self.watch_j.add(min(energy_j, _MAX_WATCH_SURPRISE * usual_j) if usual_j else energy_j, _WATCH_WEIGHT)

    def fade_watch(self, elapsed_s: float) -> None:
        """A stopped watcher's cost fades to the calibrated, or one busy minute would stop it for good."""
        self.watch_j.value -= math.expm1(-elapsed_s / _WATCH_FADES_S) * (
            self._calibrated_watch_j - self.watch_j.value
        )


class LookHistory(NamedTuple):
    """How often one watcher has looked, and how often it was allowed to."""

    rate: Rate
    admitted: Average  # the share of the times at which it was allowed a look


class CostTable:
    def __init__(self, node: Node, constant_w: float, *, is_watched: bool) -> None:
        self._node, calibration = node, node.calibration
        self.streams = {
            stream.name: StreamCosts(stream, calibration, is_watched=is_watched) for stream in node.streams
        }
        names = node.networks.identities
        # A look is unlike a tick's job: its sample is a crop or a word, and it is sent alone.
        self.answers = {name: LocalCost(calibration, name) for name in names}
        self.looks = {name: LocalCost(calibration, name) for name in names}
        self.look_requests = {name: _first_request(calibration, name) for name in names}
        self.tick_j = Average(calibration.step("planning").cpu_s * calibration.power.core_w)
        self.request_j: Average | None = None  # the measured CPU energy of a tick's request to the edge
        self.sending_share = Average(1.0)  # the share of ticks that need any network
        self._background_j = Average(constant_w * _BACKGROUND_PRIOR_S, prior_count=1)
        self._period_s = Average(_BACKGROUND_PRIOR_S, prior_count=1)
        self._look_histories: dict[tuple[str, NetworkName], LookHistory] = {}
        self._newest = Update(0, 0.0)
        self._offloaded: dict[Modality, EdgeCosts | None] = {}

    @property
    def background_w(self) -> float:
        """Spent between jobs: live sensors, pages, probing, and idle power where it is in the budget."""
        return self._background_j.value / self._period_s.value

    def learn_tick(self, spent: Spent, *, is_first: bool) -> None:
        if is_first:  # its period holds no planning, and no waiting but that for the sensors to open
            return
        self.tick_j.add(spent.energy_j.get("planning", 0.0))
        weight = -math.expm1(-self._period_s.value / _BACKGROUND_MEMORY_S)
        self._background_j.add(spent.energy_j[BACKGROUND], weight)
        self._period_s.add(max(spent.period_s, 1e-6), weight)

    def learn_request(self, encode_j: float) -> None:
        self.request_j = self.request_j or Average(0.0)
        self.request_j.add(encode_j)

    def see(self, update: Update) -> None:
        """A tick's samples, which say what sending each modality would take."""
        self._newest = update
        for stream in self._node.streams:
            if stream.is_first and self._node.edge:
                self._offloaded[stream.modality] = self.request(
                    {stream.modality: 1.0}, self._detections_per_answer(stream)
                )

    def request(self, shares: Mapping[Modality, float], detector_share: float) -> EdgeCosts | None:
        """The mean request of ticks that send each modality so often. None if it would fail."""
        if self._node.edge is None:
            return None
        sizes = {name: cost.size.value for name, cost in self.answers.items()}
        shares = dict.fromkeys(MODALITIES, 0.0) | dict(shares)
        core_w = self._node.calibration.power.core_w
        return self._node.edge.costs(self._newest, sizes, detector_share, core_w, shares)

    def of_answer(self, stream: NamedSensor) -> dict[Place, Cost]:
        """What one answer costs in each place, with the detector's energy as often as ticks run that."""
        edge, detections = self._node.edge, self._detections_per_answer(stream)
        detector = self.answers["detector"].expected if detections else Cost(0.0, 0.0)
        time_s, energy_j = self.answers[NETWORK_OF[stream.modality]].expected
        # The detector runs last, so no answer waits for it.
        costs: dict[Place, Cost] = {"local": Cost(time_s, energy_j + detections * detector.energy_j)}
        if edge and edge.usable() and (request := self._offloaded.get(stream.modality)):
            stays_j = 0.0 if edge.offers("detector") else detections * detector.energy_j
            time_s, energy_j = _total(request)
            costs["edge"] = Cost(time_s, energy_j + stays_j)
        return costs

    def of_look(self, network: NetworkName) -> dict[Place, Cost]:
        costs: dict[Place, Cost] = {"local": self.looks[network].expected}
        if request := self.look_request(network):
            costs["edge"] = _total(request)
        return costs

    def looks_of(self, stream: str, network: NetworkName, now_s: float) -> LookHistory:
        if (stream, network) not in self._look_histories:
            rate = Rate(_FIRST_LOOKS_PER_S, now_s, _LOOKS_MEMORY_S)
            self._look_histories[stream, network] = LookHistory(rate, Average(1.0, prior_count=10))
        return self._look_histories[stream, network]

    def look_request(self, network: NetworkName) -> EdgeCosts | None:
        edge, cost = self._node.edge, self.look_requests[network]
        if edge is None or not edge.usable() or (link := edge.link()) is None or not edge.offers(network):
            return None
        return EdgeCosts(
            payload_bits=8 * cost.payload_bytes,
            throughput_bps=link.throughput_bps,
            round_trip_s=link.round_trip_s,
            encode_s=cost.encode_s.value,
            encode_j=cost.encode_j.value,
            radio_w=self._node.settings.power.radio_w,
            service_s=cost.server_s.value,
        )

    def renewal_j(self, streams: Iterable[NamedSensor]) -> float:
        """The energy to compute each stream's answer here, for the networks that a tick has ever needed."""
        names = [NETWORK_OF[stream.modality] for stream in streams]
        names += ["detector" for name in names if name == "resnet" and "detector" in self.answers]
        return sum(self.answers[name].expected.energy_j for name in names if self.answers[name].was_needed)

    def _detections_per_answer(self, stream: NamedSensor) -> float:
        costs = self.streams[stream.name]
        if "detector" not in self.answers or not costs.computed_share.value:
            return 0.0
        return min(1.0, costs.detector_share.value / costs.computed_share.value)


def _first_request(calibration: Calibration, network: NetworkName) -> RequestCost:
    part = {"resnet": "image", "ds2": "audio", "tft": "signal", "detector": "detector"}[network]
    step = calibration.step(f"encode_{part}")
    return RequestCost(
        Average(step.time_s, prior_count=1),
        Average(step.cpu_s * calibration.power.core_w),
        Average(0.0),
        step.payload_bytes or _FIRST_PAYLOAD_BYTES,
    )


def _total(request: EdgeCosts) -> Cost:
    link_s = request.round_trip_s + request.payload_bits / request.throughput_bps
    return Cost(
        request.encode_s + link_s + request.queue_s + request.service_s,
        request.encode_j + request.radio_w * link_s,
    )
