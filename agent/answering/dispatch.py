"""Running a tick's networks where the plan says, and here when the edge fails."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from maoi.agent.accounting.energy import Ledger
from maoi.agent.node import Node
from maoi.agent.planning.decision import Decision
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName, Place
from maoi.core.types.results import Outputs, Result
from maoi.core.types.samples import Sample, Update
from maoi.edge.client.interface import Edge, EdgeUnavailable

log = logging.getLogger(__name__)

OnAnswer = Callable[[Modality, Any], None]


@dataclass(frozen=True)
class Computed:
    result: Result
    place: Place
    fallback: str | None = None
    payload_bytes: int | None = None


def run_here(node: Node, name: NetworkName, sample: Sample, errors: dict[NetworkName, str]) -> Any:
    """None for a failure, whose cause is added to `errors`."""
    try:
        return node.networks.run(name, sample)
    except Exception as error:  # each engine has its own; the other modalities go on
        log.debug("%s failed", name, exc_info=True)
        errors[name] = " ".join(str(error).split())[:300] or type(error).__name__
        return None


class Dispatcher:
    def __init__(self, node: Node, ledger: Ledger) -> None:
        self._node, self._ledger = node, ledger

    def compute(self, update: Update, decision: Decision, detect: bool, on_answer: OnAnswer) -> Computed:
        edge = self._node.edge
        if edge is None or not update.samples:
            return self._locally(update, decision, detect, on_answer)
        fallback = None
        if "edge" in (decision.plan.place, self._node.settings.plan.place) or decision.awaits_edge:
            if edge.usable():
                try:
                    return self._on_edge(edge, update, detect, on_answer)
                except EdgeUnavailable as error:
                    time_s, energy_j = self._ledger.take("encode")
                    energy_j += time_s * self._node.settings.power.radio_w
                    self._ledger.add("failed_offload", time_s=time_s, energy_j=energy_j)
                    fallback = str(error)
            elif "edge" in (decision.plan.place, self._node.settings.plan.place):
                fallback = edge.health().detail or "the server has not answered"
        return replace(self._locally(update, decision, detect, on_answer), fallback=fallback)

    def _on_edge(self, edge: Edge, update: Update, detect: bool, on_answer: OnAnswer) -> Computed:
        ledger = self._ledger
        with ledger.step("encode"):
            reply = edge.infer(update, detect)
        for modality in update.samples:
            if (output := getattr(reply.result.outputs, modality)) is not None:
                on_answer(modality, output)
        # The node's whole CPU time goes to "encode", the request and the reply included.
        _, energy_j = ledger.take("encode")
        ledger.add("encode", time_s=reply.encode_s, energy_j=energy_j)
        ledger.add("link", time_s=reply.link_s, energy_j=reply.link_s * self._node.settings.power.radio_w)
        ledger.add("queue", time_s=reply.queue_s)
        ledger.add("server", time_s=reply.server_s)
        result = reply.result
        if detect and not edge.offers("detector"):
            errors = dict(result.errors)
            detection = self._run("detector", update.samples["image"], errors)
            result = result.model_copy(update={"detection": detection, "errors": errors})
        return Computed(result, "edge", payload_bytes=reply.payload_bytes)

    def _locally(self, update: Update, decision: Decision, detect: bool, on_answer: OnAnswer) -> Computed:
        outputs, samples = {}, update.samples
        errors: dict[NetworkName, str] = {}
        for modality in dict.fromkeys((*decision.plan.order, *samples)):
            if modality in samples and (output := self._run(NETWORK_OF[modality], samples[modality], errors)):
                outputs[modality] = output
                on_answer(modality, output)
        # The detector comes last, since no answer waits for it.
        detection = self._run("detector", samples["image"], errors) if detect else None
        return Computed(Result(outputs=Outputs(**outputs), detection=detection, errors=errors), "local")

    def _run(self, name: NetworkName, sample: Sample, errors: dict[NetworkName, str]) -> Any:
        with self._ledger.step(name):
            return run_here(self._node, name, sample, errors)
