"""A node's side of a replayed link: it learns the link, backs off and gives up as `EdgeClient` does.

Payloads have the size of the real encoding. The answers are those of the node's own networks, on the sample
as it was before compression.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from maoi.core.backoff import Backoff
from maoi.core.clock import ManualClock
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.core.types.plan import EdgeCosts, NodeReport, Plan
from maoi.core.types.records import Health, LinkState
from maoi.core.types.results import Outputs, Result
from maoi.core.types.samples import ImageSample, Sample, Update
from maoi.edge.client.interface import MODALITY_OF, EdgeReply, EdgeUnavailable
from maoi.edge.client.link import PROBE_BYTES, SMALL_PROBE_BYTES, LinkEstimate
from maoi.edge.client.offload_costs import Kind, kinds_of_ticks
from maoi.edge.replayed.shared import SharedEdge
from maoi.edge.wire.payload import encode
from maoi.models.runtime.loading import Networks

_LATE = "no answer by the deadline"
_REENCODE_S = 30.0  # a payload's size follows the scene slowly, and encoding every one would slow the run
# No calibration measures the CPU time of a request and its reply. It is in units of the step "features".
_EXCHANGE_TIMES_FEATURES = 1.0


class Machine(Protocol):
    """The node's simulated processor."""

    @property
    def clock(self) -> ManualClock: ...

    @property
    def calibration(self) -> Calibration: ...

    def spend(self, time_s: float, cpu_s: float) -> None: ...


class _Request(NamedTuple):
    size_bytes: float
    encode_s: float
    cpu_s: float
    service_s: float


class ReplayedEdge:
    def __init__(self, shared: SharedEdge, settings: Settings, networks: Networks, machine: Machine) -> None:
        self._shared, self._settings, self._networks, self._machine = shared, settings, networks, machine
        self._clock, self._link = machine.clock, LinkEstimate()
        self._backoff = Backoff(settings.edge.max_backoff_s, jitter=0)
        self._health, self._probe_due_s = Health(state="ok"), machine.clock.now_s()
        self._newest: dict[Modality, Sample] = {}
        self._sizes_bytes: dict[tuple[str, float], tuple[float, int]] = {}

    def usable(self) -> bool:
        """Probes run beside the loop, so those that have fallen due are made up for here."""
        while self._probe_due_s <= self._clock.now_s():
            self._probe(self._probe_due_s)
        return self._health.state == "ok"

    def offers(self, network: NetworkName, look_at: Sample | None = None) -> bool:
        return self._shared.offers(network)

    def health(self) -> Health:
        return self._health

    def link(self) -> LinkState | None:
        return self._link.state if self.usable() else None

    def report(self, report: NodeReport) -> None:
        if self.usable():
            self._shared.report(report)

    def fleet_plan(self) -> Plan | None:
        return self._shared.plan_for(self._settings.name, self._clock.now_s()) if self.usable() else None

    def infer(self, update: Update, detect: bool) -> EdgeReply:
        if not update.samples:
            return EdgeReply(Result(), 0, 0.0, 0.0, 0.0, 0.0)
        self._newest.update(update.samples)
        detect = detect and update.image is not None and self.offers("detector")
        return self._send(self._jobs(Kind(frozenset(update.samples), detect)))

    def look(self, network: NetworkName, sample: Sample) -> EdgeReply:
        return self._send({network: sample})

    def costs(
        self,
        update: Update,
        sizes: Mapping[NetworkName, float],
        detector_share: float,
        core_w: float,
        shares: Mapping[Modality, float] | None = None,
    ) -> EdgeCosts | None:
        self._newest.update(update.samples)
        if (link := self.link()) is None:
            return None
        shares = {**dict.fromkeys(update.samples, 1.0), **(shares or {})}
        shares = {one: min(1.0, max(0.0, share)) for one, share in shares.items() if one in self._newest}
        mean = _Request(0.0, 0.0, 0.0, 0.0)
        for kind, weight in kinds_of_ticks(shares, detector_share if self.offers("detector") else 0.0):
            request = self._request(self._jobs(kind))
            link_s = link.round_trip_s + 8 * request.size_bytes / link.throughput_bps
            if request.encode_s + link_s + request.service_s > self._settings.edge.deadline_s:
                return None
            mean = _Request(*(total + weight * part for total, part in zip(mean, request, strict=True)))
        return EdgeCosts(
            payload_bits=8 * mean.size_bytes,
            throughput_bps=link.throughput_bps,
            round_trip_s=link.round_trip_s,
            encode_s=mean.encode_s,
            encode_j=mean.cpu_s * core_w,
            radio_w=self._settings.power.radio_w,
            service_s=mean.service_s,
            queue_s=self._shared.recent_queue_s,
        )

    def _jobs(self, kind: Kind) -> dict[NetworkName, Sample]:
        jobs = {NETWORK_OF[modality]: self._newest[modality] for modality in sorted(kind.modalities)}
        return jobs | {"detector": self._newest["image"]} if kind.detect else jobs

    def _request(self, jobs: Mapping[NetworkName, Sample]) -> _Request:
        calibration = self._machine.calibration
        size_bytes, encode_s, cpu_s = 0, 0.0, _EXCHANGE_TIMES_FEATURES * calibration.step("features").cpu_s
        for name, sample in jobs.items():
            if name != "resnet" or "detector" not in jobs:  # they share one picture
                step = calibration.step(f"encode_{MODALITY_OF.get(name, name)}")
                size_bytes += self._size_bytes(name, sample)
                encode_s, cpu_s = encode_s + step.time_s, cpu_s + step.cpu_s
        sizes = {name: self._networks.size_of(name, sample) for name, sample in jobs.items()}
        return _Request(size_bytes, encode_s, cpu_s, self._shared.service_s(sizes))

    def _size_bytes(self, name: NetworkName, sample: Sample) -> int:
        size = sample.pixels.size if isinstance(sample, ImageSample) else self._networks.size_of(name, sample)
        now_s = self._clock.now_s()
        self._sizes_bytes = {key: each for key, each in self._sizes_bytes.items() if now_s < each[0]}
        if (name, size) not in self._sizes_bytes:
            sent: dict[str, Any] = {MODALITY_OF.get(name, "image"): sample}
            payload = encode(Update(0, now_s, **sent), self._settings, detect=name == "detector")
            self._sizes_bytes[name, size] = (now_s + _REENCODE_S, payload.size_bytes)
        return self._sizes_bytes[name, size][1]

    def _send(self, jobs: Mapping[NetworkName, Sample]) -> EdgeReply:
        if not self.usable():
            raise EdgeUnavailable(_LATE)
        size_bytes, encode_s, cpu_s, service_s = self._request(jobs)
        self._machine.spend(encode_s, cpu_s)
        patience_s = max(0.0, self._settings.edge.deadline_s - encode_s)
        if (waits := self._shared.carry(self._clock.now_s(), size_bytes, service_s, patience_s)) is None:
            self._clock.advance(patience_s)
            self._fail(self._clock.now_s())
            raise EdgeUnavailable(_LATE)
        self._clock.advance(sum(waits) + service_s)
        self._backoff.reset()
        if size_bytes >= SMALL_PROBE_BYTES:
            self._link.add_transfer(round(size_bytes), waits.link_s)
            self._probe_due_s = self._clock.now_s() + self._settings.edge.probe_interval_s
        return EdgeReply(self._answers(jobs), round(size_bytes), encode_s, *waits, service_s)

    def _answers(self, jobs: Mapping[NetworkName, Sample]) -> Result:
        try:
            answers: dict[NetworkName, Any] = {
                name: self._networks.run(name, each) for name, each in jobs.items()
            }
        except Exception as error:  # each engine has its own. The node runs the job itself, and reports it
            raise EdgeUnavailable(f"a network failed: {error}") from None
        detection = answers.pop("detector", None)
        return Result(
            outputs=Outputs(**{MODALITY_OF[name]: answers[name] for name in answers}), detection=detection
        )

    def _probe(self, time_s: float) -> None:
        size_bytes = PROBE_BYTES if "resnet" in self._networks.identities else SMALL_PROBE_BYTES
        round_trip_s, edge = self._shared.link.round_trip_s, self._settings.edge
        link_s = self._shared.sent_s(time_s, size_bytes) - time_s + round_trip_s
        if link_s > edge.deadline_s:
            self._fail(time_s + edge.deadline_s)
            return
        self._link.add_round_trip(round_trip_s)
        is_surprise = self._link.add_transfer(size_bytes, link_s)
        self._health = Health(state="ok", faults=self._health.faults)
        pause_s = min(1.0, edge.probe_interval_s) if is_surprise else edge.probe_interval_s
        self._probe_due_s = time_s + link_s + pause_s

    def _fail(self, time_s: float) -> None:
        self._link.forget()
        faults = self._health.faults + (self._health.state == "ok")
        self._health = Health(state="down", detail=_LATE, faults=faults)
        self._probe_due_s = time_s + self._backoff.next_pause_s()
