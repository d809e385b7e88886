"""The networks that a node of the first release insists on, which the server runs beside today's."""

import logging
import threading
from collections.abc import Callable, Iterable

from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NetworkName
from maoi.edge.server.lineup import Lineup
from maoi.edge.wire.protocol import Refusal
from maoi.edge.wire.releases import SHIPPED_SPEECH_MODEL
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import Networks, identities
from maoi.models.store.cache import export_folder
from maoi.models.vision.yolo import Yolo

log = logging.getLogger(__name__)

Calibrate = Callable[[Settings, Iterable[NetworkName]], Calibration]


class FirstRelease:
    """Only what that release cannot have is replaced: newer shipped speech weights, and YOLOX by DETR.

    DETR takes a download and a minute of calibration. So it waits for the first such node, unless it is in
    the cache and the server measures this machine anyway.
    """

    def __init__(self, settings: Settings, calibrate: Calibrate, todays: Lineup) -> None:
        models = settings.models.model_copy(
            update={"bundle": None, "preset": "default", "speech": "commands-v1", "detector": "detr"}
        )
        plan = settings.plan.model_copy(update={"calibration": None})
        self._settings = settings.model_copy(update={"models": models, "plan": plan})
        self._calibrate, self._lineup = calibrate, todays
        self._loading_detr: threading.Thread | None = None
        self._wants_detr = False
        if not settings.server.first_release_nodes:
            return
        speech = todays.networks_for("ds2").identities["ds2"]
        if (
            speech.model == SHIPPED_SPEECH_MODEL
            and speech.weights != identities(models, ["ds2"])["ds2"].weights
        ):
            self._add("ds2")
        self._wants_detr = isinstance(todays.detector, Yolo) and todays.detector.description.layout == "cells"
        if not self._wants_detr or settings.plan.calibration:
            return
        if (recipe := recipe_for("detector", models)) and export_folder(recipe).is_dir():
            self._add_detr()

    def lineup(self) -> Lineup:
        """Raises a Refusal while DETR loads. Call it from one thread."""
        if not self._wants_detr:
            return self._lineup
        if self._loading_detr is None:
            log.warning("A node of the first release has called, so DETR is being loaded for it")
            self._loading_detr = threading.Thread(target=self._add_detr, name="maoi-detr", daemon=True)
            self._loading_detr.start()
        raise Refusal("the server is loading DETR for this node, and will then serve it", 503)

    def _add_detr(self) -> None:
        self._add("detector")
        self._wants_detr = False

    def _add(self, name: NetworkName) -> None:
        """If it fails, such nodes are told of today's network, and say that it differs from theirs."""
        try:
            # The speech networks are of one size, so one calibration does for both.
            calibration = (
                self._lineup.roles[name][1] if name == "ds2" else self._calibrate(self._settings, [name])
            )
            choices = None if name == "ds2" else calibration.choices
            self._lineup |= Lineup.of(Networks.load(self._settings.models, [name], choices), calibration)
        except Exception as error:  # each engine has exceptions of its own
            cause = " ".join(str(error).split())[:400]
            log.warning("Nodes of the first release will not get their %s until a restart: %s", name, cause)
