"""Who and what is in the picture: motion asks for the detector, and tracks carry its answers on."""

import difflib
import logging
from collections.abc import Sequence

import cv2

from maoi.agent.watching.camera.object_watcher import ObjectWatcher
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.objects import ObjectSettings
from maoi.models.runtime.loading import Networks

log = logging.getLogger(__name__)

_MAX_NAMES_SHOWN = 8


def camera_watcher(settings: Settings, networks: Networks) -> ObjectWatcher:
    if known := networks.labels("detector"):
        _check_classes(settings.objects.classes, known)
    cv2.setNumThreads(0)  # on pictures this small, OpenCV's pool of threads spins longer than it works
    return ObjectWatcher(settings.objects)


def _check_classes(classes: Sequence[str], known: Sequence[str]) -> None:
    """A class that the detector cannot name would be counted as 0 for ever."""
    unknown = [name for name in classes if name not in known]
    listing = ", ".join(known[:_MAX_NAMES_SHOWN]) + ", ..." * (len(known) > _MAX_NAMES_SHOWN)
    if classes == ObjectSettings().classes:  # a user's own detector need not know them
        if len(unknown) == len(classes):
            log.warning("No objects are told until objects.classes names some of the detector's: %s", listing)
    elif unknown:
        near = difflib.get_close_matches(unknown[0].lower(), known, n=1)
        hint = f"did you mean '{near[0]}'?" if near else f"it knows {listing}"
        raise InputError(f"objects.classes: the detector has no class '{unknown[0]}'; {hint}")
