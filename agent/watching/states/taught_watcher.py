"""Watches the regions of the taught sets."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from maoi.agent.watching.states.region_state import RegionState
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.samples import Frame, Pixels
from maoi.models.runtime.loading import Networks
from maoi.models.taught.region import aspect_of, is_same_shape
from maoi.models.taught.taught_set import TaughtSet, load_sets
from maoi.models.vision.classifier import ImageLogits, LogitsWanted

log = logging.getLogger(__name__)


def state_watcher(settings: Settings, networks: Networks) -> Watcher | None:
    """None unless `states.files` names a file that was taught from photos."""
    sets: dict[str, TaughtSet] = {}
    for file, taught in load_sets(settings.states.files).items():
        if not isinstance(taught, TaughtSet):
            continue
        if (resnet := networks.identities.get("resnet")) is None:
            raise InputError("states.files: taught classes need a camera")
        if (taught.weights, taught.image_px) != (resnet.weights, settings.models.image_px):
            raise InputError(
                f"states.files: {file} was taught with the weights {taught.weights!r:.20} at "
                f"{taught.image_px} px, and this node's classifier has '{resnet.weights}' at "
                f"{settings.models.image_px} px. Run `maoi teach` again with this node's settings"
            )
        if sets.setdefault(taught.name, taught) is not taught:
            raise InputError(f"states.files: two sets are named '{taught.name}'; see `maoi teach --name`")
    return TaughtWatcher(list(sets.values())) if sets else None


class TaughtWatcher(Watcher):
    """It takes only the answers of its own looks: those of ticks have no logits."""

    modality = "image"
    kinds = ("state",)
    period_s = 0.25

    def __init__(self, sets: Sequence[TaughtSet]) -> None:
        self._states = [RegionState(taught, taught.recogniser()) for taught in sets]
        self._frame: Frame | None = None
        self._now_s = -math.inf
        self._has_checked_shape = False

    def watch(self, fresh: Frame | None, now_s: float) -> Sequence[Change]:
        self._now_s = now_s
        if fresh is None or (grey := fresh.grey()) is None:
            return ()
        self._frame = fresh
        self._check_shape(grey)
        return [change for state in self._states for change in state.see(grey, fresh.start_s)]

    def next_look(self, now_s: float, affordable: Urgency) -> Look | None:
        due = [(urgency, state) for state in self._states if (urgency := state.urgency(now_s)) is not None]
        if self._frame is None or not due:
            return None
        urgency, state = min(due, key=lambda one: (one[0], one[1].looked_s))
        if urgency > affordable:
            return None
        if (sample := self._frame.sample()) is None:
            self._frame = None
            return None
        state.looking(now_s)
        view = LogitsWanted(state.taught.region.view(sample.pixels), sample.start_s)
        return Look("resnet", view, urgency, note=state)

    def answer(self, look: Look, output: Any | None, now_s: float) -> Sequence[Change]:
        if not any(look.note is state for state in self._states):
            return ()
        state: RegionState = look.note
        fits = isinstance(output, ImageLogits) and len(output.logits) == state.recogniser.slopes.shape[1]
        return state.answer(output.logits if output and fits else None)

    def forget(self) -> None:
        self._states = [RegionState(state.taught, state.recogniser) for state in self._states]
        self._frame = None

    def scene(self) -> dict[str, Any]:
        return {"states": {state.taught.name: state.label(self._now_s) for state in self._states}}

    def _check_shape(self, grey: Pixels) -> None:
        if self._has_checked_shape:
            return
        self._has_checked_shape = True
        for taught in (state.taught for state in self._states):
            if not taught.region.is_whole and not is_same_shape(taught.aspect, aspect_of(grey)):
                log.warning(
                    "The photos of '%s' were %.2f times as wide as high, and this camera's are %.2f, "
                    "so its region may show something else. Teach it with this camera's pictures",
                    taught.name,
                    taught.aspect,
                    aspect_of(grey),
                )
