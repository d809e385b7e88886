"""A tick's answers and boxes, for as little computing as will give them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from maoi.agent.accounting.energy import Ledger
from maoi.agent.answering.dispatch import Computed, Dispatcher
from maoi.agent.answering.reuse import KeptAnswers, Sorted
from maoi.agent.features.detector_gate import DetectorGate, Sighting
from maoi.agent.node import Node
from maoi.agent.planning.decision import Decision
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.core.types.results import Outputs
from maoi.core.types.samples import Update

OnAnswer = Callable[[Update, Modality, Any], None]


@dataclass(frozen=True)
class Answers:
    outputs: Outputs
    answered_s: dict[Modality, float]  # in the order of answering
    reused: tuple[Modality, ...]
    sighting: Sighting
    computed: Computed
    networks: frozenset[NetworkName]  # that were asked, here or at the edge


class TickAnswerer:
    def __init__(self, node: Node, ledger: Ledger, kept: KeptAnswers | None, on_answer: OnAnswer) -> None:
        self._clock, self._ledger, self._kept, self._on_answer = node.clock, ledger, kept, on_answer
        self._gate = DetectorGate(node.settings.features, has_detector="detector" in node.networks.identities)
        self._dispatcher = Dispatcher(node, ledger)

    def answer(self, update: Update, decision: Decision, tracked: Sighting | None) -> Answers:
        """`tracked` holds the boxes when the camera is watched. Otherwise the tick runs the detector."""
        outputs: dict[Modality, Any] = {}
        answered_s: dict[Modality, float] = {}

        def hand_on(modality: Modality, output: Any) -> None:
            outputs[modality], answered_s[modality] = output, self._clock.now_s()
            self._on_answer(update, modality, output)

        found = self._sort(update, decision)
        for modality, output in found.known.items():
            hand_on(modality, output)
        changed = replace(update, **dict.fromkeys(found.known))  # type: ignore[arg-type]
        with self._ledger.step("features"):
            detect = tracked is None and self._gate.wants(changed)
        computed = self._dispatcher.compute(changed, decision, detect, hand_on)
        self._gate.keep(update, computed.result, wanted=detect)
        for modality in changed.samples.keys() & outputs.keys() & found.likenesses.keys():
            # A picture whose boxes are unknown must come back to the detector.
            if self._kept and not (modality == "image" and "detector" in computed.result.errors):
                self._kept.keep(modality, found.likenesses[modality], outputs[modality], update.tick_s)
        networks = {NETWORK_OF[modality] for modality in changed.samples}
        return Answers(
            Outputs(**outputs),
            answered_s,
            tuple(found.known),
            tracked if tracked and update.image else self._gate.sighting(update),
            computed,
            frozenset({*networks, "detector"} if detect else networks),
        )

    def _sort(self, update: Update, decision: Decision) -> Sorted:
        if self._kept is None:
            return Sorted({}, {})
        with self._ledger.step("comparing"):
            return self._kept.sort(update, decision.reuse_max_age_s)
