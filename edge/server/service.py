"""What the server does for a request, apart from HTTP."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np

from maoi.core.clock import MonotonicClock
from maoi.core.settings import Settings
from maoi.core.types.fleet_status import FleetView
from maoi.core.types.plan import NodeReport
from maoi.core.types.results import Result
from maoi.edge.server.admission import Admission
from maoi.edge.server.coordinator import Coordinator
from maoi.edge.server.inputs import Form, check_inputs
from maoi.edge.server.metrics import ServerMetrics
from maoi.edge.server.worker import Workers
from maoi.edge.wire.messages import (
    MODEL,
    PROTOCOL_VERSION,
    Assignment,
    Capability,
    Receipt,
    ReportReply,
    ServerInfo,
    Timing,
)
from maoi.edge.wire.protocol import Envelope, Packed, Refusal, Tensor, pack, parse_json, unpack
from maoi.edge.wire.releases import REVISION, inference_revision
from maoi.models.speech.whisper.encoder import SoundFrames
from maoi.models.vision.classifier import ImageLogits

__all__ = ["MODEL_VERSION", "OUTPUTS", "Service"]

MODEL_VERSION = str(PROTOCOL_VERSION)
OUTPUTS = {
    "result": Form("BYTES", (1,)),
    "label": Form("BYTES", (1,)),
    "text": Form("BYTES", (1,)),
    "forecast": Form("FP32", (3, -1, -1)),
}
# One agent's absurd figures would overflow the plan of all.
_MAX_FIGURE = 1e15
_MIN_FIGURE = 1e-9


class Service:
    """Media lives in memory for the length of its request, and is never stored or logged."""

    def __init__(self, settings: Settings, workers: Workers) -> None:
        self._settings, self.workers = settings, workers
        self._admission = Admission(workers.replicas, settings.server.max_queue)
        self.coordinator = Coordinator(settings.server, workers.replicas, MonotonicClock())
        self.metrics = ServerMetrics()
        self.info = self._info_of(workers.capability)
        self._models = workers.capability.digest
        self._by_revision = {REVISION: (self.info, self._models)}
        self._last_busy_s: dict[object, float] = defaultdict(float)  # for each set of inputs

    async def info_for(
        self, first_release: bool = False, *, revision: int = REVISION
    ) -> tuple[ServerInfo, str]:
        """With the digest of its models. A node of an earlier release has networks of its own."""
        revision = 1 if first_release else revision
        if revision not in self._by_revision:
            capability = await self.workers.first_release_capability(revision)
            self._by_revision[revision] = self._info_of(capability), capability.digest
        return self._by_revision[revision]

    def _info_of(self, capability: Capability) -> ServerInfo:
        expiry_s = self._settings.server.expiry_s
        return ServerInfo(
            version=PROTOCOL_VERSION, capability=capability, expiry_s=expiry_s, revision=REVISION
        )

    async def infer(self, body: bytes, headers: Mapping[str, str]) -> Packed:
        start_s = time.monotonic()
        envelope, tensors = unpack(body, headers, "inputs")
        options = check_inputs(tensors, envelope.parameters)
        binary = _wanted_outputs(envelope)
        revision = 1 if options.for_first_release else inference_revision(headers, envelope.id)
        options = options.model_copy(update={"node_revision": revision})
        _, models = await self.info_for(revision=revision)
        kind = (frozenset(tensors), options.detect, options.node_revision)
        # An update that could not be finished in time is stale already.
        patience_s = (options.timeout or math.inf) / 1e6 - self._last_busy_s[kind]
        async with self._admission.slot(min(patience_s, self._settings.server.max_wait_s)) as queue_s:
            computed = await self.workers.compute(tensors, options)
        self._last_busy_s[kind] = computed.decode_s + computed.compute_s
        # Counting waits until the reply is on its way.
        asyncio.get_running_loop().call_soon(self.metrics.served, len(body), queue_s, computed)
        outputs = {name: tensor for name, tensor in _outputs(computed.result, binary) if name in binary}
        if isinstance(image := computed.result.outputs.image, ImageLogits):
            outputs["logits"], binary["logits"] = np.array(image.logits, "<f4"), True
        if isinstance(sound := computed.result.outputs.audio, SoundFrames):
            outputs["frames"], binary["frames"] = sound.packed(), True
        timing = Timing(
            **dict(self.receipt(start_s, models)),
            queue_s=queue_s,
            decode_s=computed.decode_s,
            compute_s=computed.compute_s,
        )
        fields = {"model_name": MODEL, "model_version": MODEL_VERSION, "parameters": dict(timing)}
        if envelope.id is not None:
            fields["id"] = envelope.id
        return pack(fields, "outputs", outputs, as_json=[name for name in outputs if not binary[name]])

    def receipt(self, start_s: float, models: str | None = None) -> Receipt:
        return Receipt(
            models=models or self._models,
            held_s=time.monotonic() - start_s,
            recent_queue_s=self._admission.recent_wait_s,
        )

    async def report(self, agent_id: str, body: bytes, models: str | None = None) -> ReportReply:
        start_s = time.monotonic()
        report = parse_json(NodeReport, body)
        _check_figures(report)
        # With no room left an agent plans alone. It may still offload.
        no_room = Assignment(plan=None, valid_s=0, agents=0)
        assignment = await self.coordinator.report(agent_id, report) or no_room
        return ReportReply(**dict(self.receipt(start_s, models)), assignment=assignment)

    async def view(self) -> FleetView:
        agents, server = self.coordinator.agents(), self._settings.server
        planned = [agent.plan.maoi for agent in agents if agent.plan]
        return FleetView(
            name=self._settings.name,
            uptime_s=self.metrics.uptime_s,
            replicas=self.workers.replicas,
            networks=self.workers.capability.networks,
            load=self.metrics.load(self._admission.queued, server.max_queue, self.workers.replicas),
            agents=agents,
            expiry_s=server.expiry_s,
            total_maoi=sum(planned) if planned else None,
        )


def _wanted_outputs(envelope: Envelope) -> dict[str, bool]:
    """Each output that the request asks for, and whether it should be binary."""
    binary = bool(envelope.parameters.get("binary_data_output", False))
    wanted = {one.name: bool(one.parameters.get("binary_data", binary)) for one in envelope.outputs}
    for name in wanted.keys() - OUTPUTS.keys():
        raise Refusal(f"unknown output {name!r}; known: {', '.join(OUTPUTS)}")
    return wanted or dict.fromkeys(OUTPUTS, binary)


def _outputs(result: Result, wanted: Container[str]) -> Iterator[tuple[str, Tensor]]:
    """An output with no answer is left out, never sent empty."""
    image, audio, signal = result.outputs.image, result.outputs.audio, result.outputs.signal
    yield "result", result.model_dump_json().encode()
    if image and image.label is not None:
        yield "label", image.label.encode()
    if audio and audio.text is not None:
        yield "text", audio.text.encode()
    if "forecast" in wanted and signal and (forecast := signal.forecast):
        yield (
            "forecast",
            np.array([forecast.low, forecast.median, forecast.high]).clip(-3.4e38, 3.4e38).astype("<f4"),
        )


def _check_figures(report: NodeReport) -> None:
    divisors = [
        report.power_budget_w,
        report.min_interval_s,
        report.edge.throughput_bps if report.edge else 1,
    ]
    if min(divisors) < _MIN_FIGURE or max(_figures(report.model_dump())) > _MAX_FIGURE:
        raise Refusal(f"the report has a figure above {_MAX_FIGURE:g}, or a rate below {_MIN_FIGURE:g}")


def _figures(table: Mapping[str, Any]) -> Iterator[float]:
    for value in table.values():
        if isinstance(value, Mapping):
            yield from _figures(value)
        elif isinstance(value, float):
            yield value
