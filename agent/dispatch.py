"""Running an update's networks where the plan says, and here when the edge fails."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from maoi.agent.accounting.energy import Ledger
from maoi.agent.node import Node
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName, Place
from maoi.core.types.plan import Plan
from maoi.core.types.results import Outputs, Result
from maoi.core.types.samples import Sample, Update

log = logging.getLogger(__name__)

OnAnswer = Callable[[Update, Modality, Any], None]


@dataclass(frozen=True)
class Computed:
    result: Result
    place: Place
    answered_s: dict[Modality, float]
    fallback: str | None = None
    payload_bytes: int | None = None

    @property
    def order(self) -> tuple[Modality, ...]:
        return tuple(self.answered_s)


class Computer:
    def __init__(self, node: Node, ledger: Ledger, on_answer: OnAnswer) -> None:
        self._node, self._ledger, self._on_answer = node, ledger, on_answer

    def compute(self, update: Update, plan: Plan, *, detect: bool) -> Computed:
        edge = self._node.edge
        is_meant_for_edge = "edge" in (plan.place, self._node.settings.plan.place)
        if edge is None or not is_meant_for_edge or not update.samples:
            return self._locally(update, plan, detect, fallback=None)
        if not edge.usable():
            return self._locally(update, plan, detect, edge.health().detail or "the server has not answered")
        from maoi.edge.client.offloading import (
            EdgeUnavailable,  # a node with no server never loads the HTTP client
        )

        try:
            return self._on_edge(update, detect)
        except EdgeUnavailable as error:
            time_s, energy_j = self._ledger.take("encode")
            energy_j += time_s * self._node.settings.power.radio_w
            self._ledger.add("failed_offload", time_s=time_s, energy_j=energy_j)
            return self._locally(update, plan, detect, str(error))

    def _on_edge(self, update: Update, detect: bool) -> Computed:
        assert self._node.edge is not None
        ledger = self._ledger
        with ledger.step("encode"):
            reply = self._node.edge.infer(update, detect)
        answered_s = {}
        for modality in update.samples:
            if (output := getattr(reply.result.outputs, modality)) is not None:
                answered_s[modality] = self._answer(update, modality, output)
        # The node's whole CPU time goes to "encode", the request and the reply included.
        _, energy_j = ledger.take("encode")
        ledger.add("encode", time_s=reply.encode_s, energy_j=energy_j)
        ledger.add("link", time_s=reply.link_s, energy_j=reply.link_s * self._node.settings.power.radio_w)
        ledger.add("queue", time_s=reply.queue_s)
        ledger.add("server", time_s=reply.server_s)
        return Computed(reply.result, "edge", answered_s, payload_bytes=reply.payload_bytes)

    def _locally(self, update: Update, plan: Plan, detect: bool, fallback: str | None) -> Computed:
        outputs, answered_s = {}, {}
        errors: dict[NetworkName, str] = {}
        samples = update.samples
        for modality in dict.fromkeys((*plan.order, *samples)):
            if modality in samples and (output := self._run(NETWORK_OF[modality], samples[modality], errors)):
                outputs[modality] = output
                answered_s[modality] = self._answer(update, modality, output)
        # The detector comes last, since no answer waits for it.
        detection = self._run("detector", samples["image"], errors) if detect else None
        result = Result(outputs=Outputs(**outputs), detection=detection, errors=errors)
        return Computed(result, "local", answered_s, fallback)

    def _run(self, name: NetworkName, sample: Sample, errors: dict[NetworkName, str]) -> Any:
        try:
            with self._ledger.step(name):
                return self._node.networks.run(name, sample)
        except Exception as error:  # each engine has its own; the other modalities go on
            log.debug("%s failed", name, exc_info=True)
            errors[name] = " ".join(str(error).split())[:300] or type(error).__name__
            return None

    def _answer(self, update: Update, modality: Modality, output: Any) -> float:
        answered_s = self._node.clock.now_s()
        self._on_answer(update, modality, output)
        return answered_s
