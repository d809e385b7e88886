"""The executor: runs jobs where the policy says, and here when the edge fails."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.energy import LOOKS, Charge, Ledger
from maoi.agent.node import Node
from maoi.core.errors import one_line
from maoi.core.types.names import NetworkName, Place
from maoi.core.types.samples import Sample, Update
from maoi.edge.client.interface import MODALITY_OF, Edge, EdgeReply, EdgeUnavailable

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Run:
    """One job: one network on one sample. The executor fills in what came of it."""

    stream: str
    network: NetworkName
    sample: Sample
    place: Place  # where it is to run, and afterwards where it ran
    is_look: bool = False
    output: Any = None  # None if the network failed
    error: str | None = None
    fallback: str | None = None  # why it ran here, though meant for the edge
    payload_bytes: int = 0  # of a whole request to the edge, noted on its first job


class Executor:
    def __init__(self, node: Node, ledger: Ledger, costs: CostTable) -> None:
        self.counts: Counter[Place] = Counter()
        self._node, self._ledger, self._costs = node, ledger, costs

    def run(self, runs: Sequence[Run], on_done: Callable[[Run], None] = lambda run: None) -> None:
        """In order, except that those for the edge share a request as far as one can hold them."""
        waiting = list(runs)
        while waiting:
            batch = self._offloaded(waiting) or [self._run_here(waiting[0])]
            for run in batch:
                waiting.remove(run)
                self.counts[run.place] += 1
                on_done(run)

    def _offloaded(self, waiting: Sequence[Run]) -> list[Run]:
        """Send the first job, with those that share its request. Empty if it must run here."""
        edge, first = self._node.edge, waiting[0]
        if edge is None or first.place == "local" or not self._can_go(edge, first):
            return []
        batch = [first] if first.is_look else self._request_with(edge, waiting)
        try:
            if not edge.usable():
                raise EdgeUnavailable(edge.health().detail or "the server has not answered")
            reply = self._send(edge, batch)
        except EdgeUnavailable as error:
            for run in waiting:
                if run.place == "edge":
                    run.place, run.fallback = "local", str(error)
            return []
        first.payload_bytes = reply.payload_bytes
        for run in batch:
            run.output, run.error = reply.output_of(run.network), reply.result.errors.get(run.network)
            self._learn(run, None)
        return batch

    @staticmethod
    def _can_go(edge: Edge, run: Run) -> bool:
        if run.is_look:
            return edge.offers(run.network, run.sample)
        return run.network != "detector"  # it goes only with its picture's ResNet-18

    @staticmethod
    def _request_with(edge: Edge, waiting: Sequence[Run]) -> list[Run]:
        """A request holds one sample of each modality."""
        batch: dict[NetworkName, Run] = {}
        for run in waiting:
            if run.place == "edge" and run.network != "detector":
                batch.setdefault(run.network, run)
        if "resnet" in batch and edge.offers("detector"):
            picture = batch["resnet"].sample
            batch |= {run.network: run for run in waiting if run.sample is picture}
        return list(batch.values())

    def _send(self, edge: Edge, batch: Sequence[Run]) -> EdgeReply:
        ledger, first, settings = self._ledger, batch[0], self._node.settings

        def radio_j(sending_s: float) -> float:
            """A request that outlasts its deadline was not being sent: the process was suspended."""
            return min(sending_s, settings.edge.deadline_s) * settings.power.radio_w

        try:
            with ledger.step(None) as charge:
                reply = edge.look(first.network, first.sample) if first.is_look else self._infer(edge, batch)
        except EdgeUnavailable:
            step = LOOKS if first.is_look else "failed_offload"
            ledger.add(step, time_s=charge.time_s, energy_j=charge.energy_j + radio_j(charge.time_s))
            raise
        if first.is_look:
            ledger.add(LOOKS, time_s=charge.time_s, energy_j=charge.energy_j + radio_j(reply.link_s))
            self._costs.look_requests[first.network].learn(reply, charge.energy_j)
            return reply
        # The node's whole CPU time goes to "encode", the request and the reply included.
        ledger.add("encode", time_s=reply.encode_s, energy_j=charge.energy_j)
        ledger.add("link", time_s=reply.link_s, energy_j=radio_j(reply.link_s))
        ledger.add("queue", time_s=reply.queue_s)
        ledger.add("server", time_s=reply.server_s)
        self._costs.learn_request(charge.energy_j)
        return reply

    def _infer(self, edge: Edge, batch: Sequence[Run]) -> EdgeReply:
        samples: dict[Any, Any] = {
            MODALITY_OF[run.network]: run.sample for run in batch if run.network != "detector"
        }
        return edge.infer(Update(0, self._node.clock.now_s(), **samples), detect=len(batch) > len(samples))

    def _run_here(self, run: Run) -> Run:
        step, run.place = LOOKS if run.is_look else run.network, "local"
        with self._ledger.step(step) as charge:
            try:
                run.output = self._node.networks.run(run.network, run.sample)
            except Exception as error:  # each engine has its own; the other jobs go on
                log.debug("%s failed", run.network, exc_info=True)
                run.error = one_line(error) or type(error).__name__
        accelerator_j = charge.time_s * self._node.calibration.accelerator_w(run.network)
        self._ledger.add(step, energy_j=accelerator_j)
        self._learn(run, Charge(charge.time_s, charge.energy_j + accelerator_j))
        return run

    def _learn(self, run: Run, charge: Charge | None) -> None:
        if run.error is None:
            cost = (self._costs.looks if run.is_look else self._costs.answers)[run.network]
            cost.learn(self._node.networks.size_of(run.network, run.sample), charge, self._node.clock.now_s())
