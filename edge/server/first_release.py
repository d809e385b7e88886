"""The networks that the nodes of earlier releases insist on, which the server runs beside today's."""

import logging
import threading
from collections.abc import Callable, Iterable

from maoi.core.errors import one_line
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NetworkName
from maoi.edge.server.lineup import Lineup
from maoi.edge.wire.protocol import Refusal
from maoi.edge.wire.releases import REVISION, SHIPPED_SPEECH_MODEL
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import Networks, identities
from maoi.models.store.cache import export_folder
from maoi.models.vision.yolo import Yolo

log = logging.getLogger(__name__)

Calibrate = Callable[[Settings, Iterable[NetworkName]], Calibration]
# The shipped models that have been trained again, and the revisions that need their earlier weights.
_REPLACED: dict[NetworkName, tuple[str, list[int]]] = {
    "ds2": (SHIPPED_SPEECH_MODEL, [1]),
    "tft": ("tft-radar", [1, 2]),
}


class Releases:
    """Only what a release cannot have is replaced: for both, the shipped forecaster; for the first, newer
    shipped speech weights too, and YOLOX by DETR.

    DETR takes a download and a minute of calibration. So it waits for the first such node, unless it is in
    the cache and the server measures this machine anyway.
    """

    def __init__(self, settings: Settings, calibrate: Calibrate, todays: Lineup) -> None:
        theirs = {"speech": "commands-v1", "signal": "radar-v1", "detector": "detr"}
        models = settings.models.model_copy(update={"bundle": None, "preset": "default", **theirs})
        plan = settings.plan.model_copy(update={"calibration": None})
        self._settings = settings.model_copy(update={"models": models, "plan": plan})
        self._calibrate = calibrate
        self._lineups = dict.fromkeys(range(1, REVISION + 1), todays)  # by a node's revision
        self._loading_detr: threading.Thread | None = None
        self._wants_detr = False
        if not settings.server.first_release_nodes:
            return
        for name, (model, revisions) in _REPLACED.items():
            here = todays.networks_for(name).identities[name]
            if here.model == model and here.weights != identities(models, [name])[name].weights:
                self._add(name, revisions)
        self._wants_detr = isinstance(todays.detector, Yolo) and todays.detector.description.layout == "cells"
        if not self._wants_detr or settings.plan.calibration:
            return
        if (recipe := recipe_for("detector", models)) and export_folder(recipe).is_dir():
            self._add_detr()

    def lineup(self, revision: int) -> Lineup:
        """Raises a Refusal while DETR loads. Call it from one thread."""
        if revision > 1 or not self._wants_detr:
            return self._lineups[revision]
        if self._loading_detr is None:
            log.warning("A node of the first release has called, so DETR is being loaded for it")
            self._loading_detr = threading.Thread(target=self._add_detr, name="maoi-detr", daemon=True)
            self._loading_detr.start()
        raise Refusal("the server is loading DETR for this node, and will then serve it", 503)

    def _add_detr(self) -> None:
        self._add("detector", [1])
        self._wants_detr = False

    def _add(self, name: NetworkName, revisions: Iterable[int]) -> None:
        """If it fails, such nodes are told of today's network, and say that it differs from theirs."""
        try:
            # Earlier shipped weights are of today's size, so one calibration does for both.
            is_alike = name in _REPLACED
            calibration = (
                self._lineups[1].roles[name][1] if is_alike else self._calibrate(self._settings, [name])
            )
            choices = None if is_alike else calibration.choices
            earlier = Lineup.of(Networks.load(self._settings.models, [name], choices), calibration)
            for revision in revisions:
                self._lineups[revision] |= earlier
        except Exception as error:  # each engine has exceptions of its own
            cause = one_line(error)
            log.warning("Nodes of earlier releases will not get their %s until a restart: %s", name, cause)
