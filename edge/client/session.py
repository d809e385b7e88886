"""A node's standing with its server: handshake, probes, reports and back-off. Runs on one event loop."""

import asyncio
import contextlib
import logging
import math
import os
import secrets
import threading
from collections.abc import Mapping
from typing import Literal, TypeVar

from maoi.core.backoff import Backoff
from maoi.core.clock import Clock
from maoi.core.settings.edge import EdgeSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.plan import NodeReport, Plan
from maoi.core.types.records import Health
from maoi.core.types.results import NetworkIdentity
from maoi.core.types.schema import ModelT
from maoi.edge.client.agreement import Agreement, agree
from maoi.edge.client.connection import Connection, EdgeUnavailable, Exchange
from maoi.edge.client.link import PROBE_BYTES, SMALL_PROBE_BYTES, LinkEstimate
from maoi.edge.wire import messages
from maoi.edge.wire.messages import Receipt, ReportReply, ServerInfo, Versioned, choices_of
from maoi.edge.wire.protocol import Packed, Refusal, parse_json

__all__ = ["Session"]

log = logging.getLogger(__name__)

ReceiptT = TypeVar("ReceiptT", bound=Receipt)

_FIRST_GAP_S = 0.5  # after a change, probes and reports start this far apart, and the gap then doubles
_GOODBYE_S = 0.3


class Session:
    """Other threads may read the public attributes, each of which is replaced whole."""

    def __init__(
        self, settings: EdgeSettings, identities: Mapping[NetworkName, NetworkIdentity], clock: Clock
    ) -> None:
        self.agent_id = secrets.token_hex(8)  # names need not be unique
        self.health = Health(state="waiting", detail="no answer from the server yet")
        self.server: ServerInfo | None = None
        self.agreement: Agreement | None = None
        self.link = LinkEstimate()
        self.recent_queue_s = 0.0
        self.plan: tuple[Plan, float] | None = None  # with the time at which it goes stale
        self.contacted = threading.Event()  # the first handshake is over, however it went
        self.connection = Connection(settings)
        self._settings, self._identities, self._clock = settings, dict(identities), clock
        self._backoff = Backoff(settings.max_backoff_s)
        self._changed = asyncio.Event()
        self._greeted = asyncio.Event()
        self._report: NodeReport | None = None
        self._probe_due_s, self._report_due_s = -math.inf, math.inf
        self._probe_gap_s = self._report_gap_s = _FIRST_GAP_S
        self._fleet_size = 0
        self._offloading = False

    @property
    def due_s(self) -> float:
        """When the next probe or report should go."""
        return min(self._probe_due_s, self._report_due_s if self.health.state == "ok" else math.inf)

    def wake(self) -> None:
        self._changed.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            wait_s = math.inf if self._offloading else self.due_s - self._clock.now_s()
            if wait_s > 0:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), None if wait_s == math.inf else wait_s)
                continue
            try:
                await self._do_what_is_due()
            except EdgeUnavailable as error:
                self.fail(str(error))
            except Exception as error:  # without this task the node would never return to its server
                log.debug("The exchange with the edge server failed", exc_info=True)
                self.fail(f"{type(error).__name__}: {self.connection.printable(str(error))}")
            self._greeted.set()
            self.contacted.set()

    async def close(self) -> None:
        if self._fleet_size and self.health.state == "ok":
            with contextlib.suppress(EdgeUnavailable):
                await self.connection.exchange("DELETE", self._agent_path, _GOODBYE_S)
        await self.connection.aclose()

    async def greeted(self, timeout_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._greeted.wait(), timeout_s)

    async def offload(self, request: Packed, timeout_s: float) -> Exchange:
        """Probes and reports wait meanwhile, as they would take its air time."""
        self._offloading = True
        try:
            return await self.connection.exchange(
                "POST", messages.INFER_PATH, timeout_s, request.body, request.headers
            )
        finally:
            self._offloading = False
            self.wake()

    def offloaded(self, size_bytes: int, duration_s: float, receipt: Receipt) -> None:
        """An update came back whole. Only this ends a back-off: probes pass where updates may not."""
        self._take(receipt)
        self._backoff.reset()
        if size_bytes < SMALL_PROBE_BYTES:  # a signal alone says nothing about throughput
            self.link.add_round_trip(duration_s - receipt.held_s)
        elif self.health.state == "ok":
            self._measured(size_bytes, duration_s - receipt.held_s, offloaded=True)

    def submit(self, report: NodeReport) -> None:
        previous, self._report = self._report, report
        if previous is None or choices_of(previous) != choices_of(report):
            self.plan = None
            self._report_due_s, self._report_gap_s = -math.inf, _FIRST_GAP_S
            self.wake()

    def fail(self, reason: str) -> None:
        self.plan = None
        self.link.forget()
        self._set_health("down", reason, self.health.faults + (self.health.state != "down"))
        self._probe_due_s = self._clock.now_s() + self._backoff.next_pause_s()
        self.wake()

    @property
    def _agent_path(self) -> str:
        return f"{messages.AGENTS_PATH}/{self.agent_id}"

    async def _do_what_is_due(self) -> None:
        if self.health.state != "ok":
            await self._greet()
        elif self._report is not None and self._report_due_s <= self._clock.now_s():
            await self._send_report(self._report)
        else:
            await self._probe()

    async def _greet(self) -> None:
        exchange = await self.connection.exchange("GET", messages.SERVER_PATH, self._settings.deadline_s)
        version = _parsed(Versioned, exchange).version
        if version != messages.PROTOCOL_VERSION:
            raise EdgeUnavailable(
                f"the server speaks version {version} and this node version {messages.PROTOCOL_VERSION}; "
                "install the same maoi on both"
            )
        server = _parsed(ServerInfo, exchange)
        agreement = agree(self._identities, server.capability, self._settings.allow_other_models)
        notes = "; ".join(map(self.connection.printable, agreement.notes))
        detail = f"the models differ: {notes}" if notes else None
        if agreement.is_refused:
            raise EdgeUnavailable(f"{detail}. Set edge.allow_other_models to offload anyway")
        self.server, self.agreement = server, agreement
        self._probe_gap_s = self._report_gap_s = _FIRST_GAP_S
        await self._probe()
        self._report_due_s = math.inf if self._report is None else -math.inf
        self._set_health("ok", detail, self.health.faults)

    async def _probe(self) -> None:
        _, round_trip_s = await self._ask(Receipt, "POST", messages.PROBE_PATH, b"")
        self.link.add_round_trip(round_trip_s)
        size_bytes = PROBE_BYTES if "resnet" in self._identities else SMALL_PROBE_BYTES
        # Random bytes, so that a link that compresses is not flattered.
        _, link_s = await self._ask(Receipt, "POST", messages.PROBE_PATH, os.urandom(size_bytes))
        self._measured(size_bytes, link_s, offloaded=False)

    def _measured(self, size_bytes: int, link_s: float, offloaded: bool) -> None:
        longest_s = self._settings.probe_interval_s
        if self.link.add_transfer(size_bytes, link_s):
            self._probe_gap_s = _FIRST_GAP_S
        elif offloaded:
            self._probe_gap_s = longest_s
        else:
            self._probe_gap_s *= 2
        self._probe_gap_s = min(self._probe_gap_s, longest_s)
        self._probe_due_s = self._clock.now_s() + self._probe_gap_s

    async def _send_report(self, report: NodeReport) -> None:
        assert self.server is not None
        asked_s = self._clock.now_s()
        reply, link_s = await self._ask(
            ReportReply, "PUT", self._agent_path, report.model_dump_json().encode()
        )
        self.link.add_round_trip(link_s)
        if self._report is None or choices_of(self._report) != choices_of(report):
            return  # a newer report is due, and this plan no longer fits
        plan, self._fleet_size = reply.assignment.plan, reply.assignment.agents
        joint = self._fleet_size > 1 and plan is not None and _fits(plan, report)
        self.plan = (plan, asked_s + reply.assignment.valid_s) if plan and joint else None
        self._report_gap_s = min(self._report_gap_s, self.server.expiry_s / 6)
        self._report_due_s = self._clock.now_s() + self._report_gap_s
        self._report_gap_s *= 2

    async def _ask(
        self, model: type[ReceiptT], method: str, path: str, body: bytes
    ) -> tuple[ReceiptT, float]:
        """The answer, and the time that the exchange spent on the link."""
        exchange = await self.connection.exchange(method, path, self._settings.deadline_s, body)
        receipt = _parsed(model, exchange)
        self._take(receipt)
        return receipt, exchange.duration_s - receipt.held_s

    def _take(self, receipt: Receipt) -> None:
        if self.server is None or receipt.models != self.server.capability.digest:
            raise EdgeUnavailable("the server's models have changed")
        self.recent_queue_s = receipt.recent_queue_s

    def _set_health(self, state: Literal["ok", "down"], detail: str | None, faults: int) -> None:
        self.health = Health(state=state, detail=detail, faults=faults)


def _parsed(model: type[ModelT], exchange: Exchange) -> ModelT:
    try:
        return parse_json(model, exchange.body)
    except Refusal:
        raise EdgeUnavailable("bad reply: it is not what a maoi server answers") from None


def _fits(plan: Plan, report: NodeReport) -> bool:
    return set(plan.system_s) == set(report.modalities) and (plan.place == "local" or report.edge is not None)
