"""The node's side of offloading."""

import asyncio
import contextlib
import itertools
import threading
import time
from collections.abc import Collection, Coroutine, Mapping
from typing import Any

import numpy as np

from maoi.core.clock import Clock
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.core.types.plan import EdgeCosts, NodeReport, Plan
from maoi.core.types.records import Health, LinkState
from maoi.core.types.results import NetworkIdentity, Result
from maoi.core.types.samples import ImageSample, Sample, Update
from maoi.edge.client.connection import Exchange
from maoi.edge.client.interface import MODALITY_OF, EdgeReply, EdgeUnavailable
from maoi.edge.client.offload_costs import CostModel, Encoding, Kind, kinds_of_ticks
from maoi.edge.client.session import Session
from maoi.edge.wire.messages import Capability, Timing
from maoi.edge.wire.payload import Payload, encode, encode_for_detector, encode_for_logits
from maoi.edge.wire.protocol import Refusal, pack, parse_json, unpack
from maoi.models.speech.whisper.encoder import FramesWanted, SoundFrames
from maoi.models.vision.classifier import ImageLogits, LogitsWanted
from maoi.models.vision.detector import sift_detr

__all__ = ["EdgeClient", "EdgeReply", "EdgeUnavailable"]


class EdgeClient:
    """Call it from one thread. Only `infer`, `look`, `wait_for_contact` and `close` wait.

    Deadlines are in real time. Back-off, probes and the life of a plan follow `clock`.
    """

    def __init__(
        self, settings: Settings, identities: Mapping[NetworkName, NetworkIdentity], clock: Clock
    ) -> None:
        self._settings, self._clock = settings, clock
        self._session = Session(settings.edge, identities, clock)
        self._costs = CostModel()
        self._sizes: Mapping[NetworkName, float] = {}
        self._newest: dict[Modality, Sample] = {}  # what a modality that an update lacks is priced by
        self._request_numbers = itertools.count()
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run_loop, name="maoi-edge", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Leave the fleet, if the server answers quickly."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._loop.close()

    def wait_for_contact(self, timeout_s: float) -> bool:
        """Wait until the first handshake has passed or failed. True if it has passed."""
        self._session.contacted.wait(timeout_s)
        return self._session.health.state == "ok"

    def health(self) -> Health:
        return self._session.health

    def link(self) -> LinkState | None:
        return self._session.link.state if self._session.health.state == "ok" else None

    def usable(self) -> bool:
        """False while backing off. True during the first handshake, which `infer` would wait for."""
        if self._session.due_s <= self._clock.now_s():
            self._loop.call_soon_threadsafe(self._session.wake)  # a simulated clock outruns its timer
        return self._session.health.state != "down"

    def offers(self, network: NetworkName, look_at: Sample | None = None) -> bool:
        """Whether the server can run this network for this node: in a tick, or in a look at this sample."""
        server, agreement = self._session.server, self._session.agreement
        if server is None or agreement is None:
            return True  # the handshake will tell
        if isinstance(look_at, FramesWanted):
            return server.capability.describes_sound
        if isinstance(look_at, LogitsWanted):  # taught classes hold for one network at one size
            is_same_size = server.capability.pictures.classifier_px == self._settings.models.image_px
            return server.revision >= 2 and network in agreement.same and is_same_size
        return network in (agreement.for_ticks if look_at is None else agreement.for_looks)

    def report(self, report: NodeReport) -> None:
        """The newest report goes to the server when the next is due."""
        self._loop.call_soon_threadsafe(self._session.submit, report)

    def fleet_plan(self) -> Plan | None:
        """None when it is stale, or the node has the server to itself."""
        held = self._session.plan
        return held[0] if held and self._clock.now_s() < held[1] else None

    def infer(self, update: Update, detect: bool) -> EdgeReply:
        """Raises EdgeUnavailable by the deadline. A late answer is never read, so none counts twice."""
        if not update.samples:
            return EdgeReply(Result(), 0, 0.0, 0.0, 0.0, 0.0)
        self._newest.update(update.samples)
        return self._wait_for(self._infer(update, detect))

    def look(self, network: NetworkName, sample: Sample) -> EdgeReply:
        """One network on one sample. Fails as `infer` does, and for a network that is not offered."""
        return self._wait_for(self._look(network, sample))

    def costs(
        self,
        update: Update,
        sizes: Mapping[NetworkName, float],
        detector_share: float,
        core_w: float,
        shares: Mapping[Modality, float] | None = None,
    ) -> EdgeCosts | None:
        """The mean cost of an offloaded tick. None if offloading would fail or miss the deadline.

        `shares` gives the share of ticks that send each modality. By default those of `update` always go.
        """
        self._sizes = {**self._sizes, **sizes}
        self._newest.update(update.samples)
        link, server = self.link(), self._session.server
        if not self.usable() or link is None or server is None:
            return None
        shares = {**dict.fromkeys(update.samples, 1.0), **(shares or {})}
        shares = {one: min(1.0, max(0.0, share)) for one, share in shares.items() if one in self._newest}
        size_bytes = encode_s = cpu_s = service_s = 0.0
        for kind, weight in kinds_of_ticks(shares, detector_share if self.offers("detector") else 0.0):
            encoding, kind_s = self._cost_of(kind, server.capability)
            link_s = link.round_trip_s + 8 * encoding.size_bytes / link.throughput_bps
            if encoding.time_s + link_s + kind_s > self._settings.edge.deadline_s:
                return None
            size_bytes += weight * encoding.size_bytes
            encode_s += weight * encoding.time_s
            cpu_s += weight * encoding.cpu_s
            service_s += weight * kind_s
        return EdgeCosts(
            payload_bits=8 * size_bytes,
            throughput_bps=link.throughput_bps,
            round_trip_s=link.round_trip_s,
            encode_s=encode_s,
            encode_j=cpu_s * core_w,
            radio_w=self._settings.power.radio_w,
            service_s=service_s,
            queue_s=self._session.recent_queue_s,
        )

    def _cost_of(self, kind: Kind, capability: Capability) -> tuple[Encoding, float]:
        for part in kind.parts:
            while self._costs.wants_encoding(part, self._clock.now_s()):
                self._encode(part, capability)
        service_s = self._costs.service_s(kind, capability, self._sizes_of(kind), self._clock.now_s())
        return self._costs.encoding(*kind.parts), service_s

    def _sizes_of(self, kind: Kind) -> dict[NetworkName, float]:
        return {name: self._sizes.get(name, 0.0) for name in kind.networks}

    def _encode(self, kind: Kind, capability: Capability) -> Payload:
        """Encode the newest samples, and note each modality's cost by itself."""
        whole = Payload()
        for part in kind.parts:
            start_s, start_cpu_s = time.monotonic(), time.thread_time()
            update = _update_of({modality: self._newest[modality] for modality in part.modalities})
            payload = encode(update, self._settings, part.detect, capability.pictures)
            cost = Encoding(payload.size_bytes, time.monotonic() - start_s, time.thread_time() - start_cpu_s)
            self._costs.add_encoding(part, cost, self._clock.now_s())
            whole.tensors.update(payload.tensors)
            whole.parameters.update(payload.parameters)
        return whole

    def _wait_for(self, exchange: Coroutine[Any, Any, EdgeReply]) -> EdgeReply:
        if not self.usable():
            exchange.close()
            raise EdgeUnavailable(str(self._session.health.detail))
        future = asyncio.run_coroutine_threadsafe(_reply_or_reason(exchange), self._loop)
        try:
            outcome = future.result()
        finally:
            future.cancel()  # on Ctrl-C
        if isinstance(outcome, str):
            raise EdgeUnavailable(outcome)
        return outcome

    async def _infer(self, update: Update, detect: bool) -> EdgeReply:
        start_s = time.monotonic()
        capability = await self._capability()
        kind = Kind(
            frozenset(update.samples), detect and update.image is not None and self.offers("detector")
        )
        encoding_s = time.monotonic()
        payload = self._encode(kind, capability)
        encode_s, start_cpu_s = time.monotonic() - encoding_s, time.thread_time()
        reply = await self._send(payload, kind.networks, start_s, encode_s)
        calibrated_s = capability.service_s(self._sizes_of(kind)) if self._sizes else 0.0
        pace = reply.server_s / calibrated_s if calibrated_s > 0 else None
        self._costs.add_exchange(kind, time.thread_time() - start_cpu_s, pace, self._clock.now_s())
        return reply

    async def _look(self, network: NetworkName, sample: Sample) -> EdgeReply:
        """Its sample is unlike a tick's, so only the link's estimate learns from it."""
        start_s = time.monotonic()
        pictures = (await self._capability()).pictures
        if not self.offers(network, sample):
            raise EdgeUnavailable(f"the server does not run this node's {network}")
        encoding_s = time.monotonic()
        if network == "detector":
            assert isinstance(sample, ImageSample)
            payload = encode_for_detector(sample.pixels, self._settings.edge, pictures)
        elif isinstance(sample, LogitsWanted):
            payload = encode_for_logits(sample.pixels, pictures)
        else:
            payload = encode(_update_of({MODALITY_OF[network]: sample}), self._settings, sizes=pictures)
        if isinstance(sample, FramesWanted):
            payload.parameters["frames"] = True
        return await self._send(payload, [network], start_s, time.monotonic() - encoding_s)

    async def _capability(self) -> Capability:
        session = self._session
        if session.health.state == "waiting":
            await session.greeted(self._settings.edge.deadline_s)
        if session.health.state != "ok" or session.server is None:
            raise EdgeUnavailable(str(session.health.detail))
        return session.server.capability

    async def _send(
        self, payload: Payload, networks: Collection[NetworkName], start_s: float, encode_s: float
    ) -> EdgeReply:
        session, end_s = self._session, start_s + self._settings.edge.deadline_s
        left_s = end_s - time.monotonic()
        # The server sheds the request once its answer could no longer get here in time.
        patience_s = left_s - min(session.link.duration_s(payload.size_bytes) or 0, left_s / 2)
        fields = {
            "id": f"{session.agent_id}-{next(self._request_numbers)}",
            "parameters": {**payload.parameters, "timeout": max(1, round(patience_s * 1e6))},
            "outputs": [{"name": "result", "parameters": {"binary_data": True}}],
        }
        request = pack(fields, "inputs", payload.tensors)
        try:
            exchange = await session.offload(request, end_s - time.monotonic())
            result, timing = _read_reply(exchange, str(fields["id"]), networks, payload.parameters)
            session.offloaded(len(request.body), exchange.duration_s, timing)
        except EdgeUnavailable as error:
            session.fail(str(error))
            raise
        held_s = min(timing.held_s, exchange.duration_s)
        queue_s = min(timing.queue_s, held_s)
        link_s = time.monotonic() - start_s - encode_s - held_s
        return EdgeReply(
            self._sifted(result), payload.size_bytes, encode_s, link_s, queue_s, held_s - queue_s
        )

    def _sifted(self, result: Result) -> Result:
        """A server of the first release sends DETR's doubles and doubtful people too."""
        server = self._session.server
        if result.detection is None or server is None or server.revision >= 2:
            return result
        if server.capability.networks["detector"].model != "detr":
            return result
        detection = sift_detr(result.detection, self._settings.models.detector_min_score)
        return result.model_copy(update={"detection": detection})

    def _run_loop(self) -> None:
        self._loop.run_until_complete(self._attend())

    async def _attend(self) -> None:
        task = asyncio.create_task(self._session.run())
        await self._closing.wait()
        while not task.done():  # the HTTP library may swallow one cancellation while it cleans up
            task.cancel()
            await asyncio.wait([task], timeout=0.1)
        with contextlib.suppress(Exception):
            await self._session.close()
        await self._loop.shutdown_asyncgens()


async def _reply_or_reason(exchange: Coroutine[Any, Any, EdgeReply]) -> EdgeReply | str:
    """A task that ends in an exception forms a cycle with it, which would keep the media in memory."""
    try:
        return await exchange
    except EdgeUnavailable as error:
        return str(error)


def _update_of(samples: Mapping[Modality, Any]) -> Update:
    return Update(0, 0.0, samples.get("image"), samples.get("audio"), samples.get("signal"))


def _read_reply(
    exchange: Exchange, request_id: str, networks: Collection[NetworkName], asked: Collection[str]
) -> tuple[Result, Timing]:
    """Every network must have answered: a missing answer must not pass for an empty scene."""
    try:
        envelope, tensors = unpack(exchange.body, exchange.headers, "outputs")
        timing = Timing.model_validate(envelope.parameters)
        result = parse_json(Result, bytes(tensors["result"]))
        if "logits" in asked and (image := result.outputs.image):
            image = ImageLogits.model_validate(
                {**dict(image), "logits": np.asarray(tensors["logits"]).tolist()}
            )
            result = result.model_copy(update={"outputs": result.outputs.model_copy(update={"image": image})})
        if "frames" in asked:
            audio = SoundFrames.unpacked(tensors["frames"])
            result = result.model_copy(update={"outputs": result.outputs.model_copy(update={"audio": audio})})
    except (Refusal, ValueError, KeyError):
        raise EdgeUnavailable("bad reply: it is not what a maoi server answers") from None
    if envelope.id != request_id:
        raise EdgeUnavailable("bad reply: it answers another update")
    answered = {NETWORK_OF[modality] for modality, output in result.outputs if output is not None}  # type: ignore[index]
    if result.detection is not None:
        answered.add("detector")
    if missing := sorted(set(networks) - answered):
        raise EdgeUnavailable(f"bad reply: it has no answer from {', '.join(missing)}")
    if len(answered) > len(networks):
        raise EdgeUnavailable("bad reply: it answers what was not sent")
    return result, timing
