"""Cameras that rest until the radar or the microphone notices something."""

import math
from collections.abc import Callable, Sequence

from maoi.agent.sensors.sensor import Paced
from maoi.agent.watching.watched_streams import WatchedStream
from maoi.core.errors import InputError
from maoi.core.settings.watch import WatchSettings

_MODALITY_OF = {"radar": "signal", "sound": "audio"}


class Waking:
    """One stays awake while it has an object in view, and while a sensor that should wake it is blind."""

    def __init__(self, streams: Sequence[WatchedStream], settings: WatchSettings) -> None:
        by_modality = {str(each.stream.modality): each for each in streams}
        cameras = [each for each in streams if each.stream.modality == "image" and settings.wake_camera]
        names = settings.wake_camera if cameras else ()
        for name in names:
            if _MODALITY_OF[name] not in by_modality:
                raise InputError(f"watch.wake_camera: '{name}' cannot wake the camera, as it is not watched")
        self._wakers = [by_modality[_MODALITY_OF[name]] for name in names]
        self._awake_s, self._needed_s = settings.camera_awake_s, dict.fromkeys(cameras, -math.inf)

    def update(self, now_s: float, has_object: Callable[[str], bool]) -> None:
        for camera in self._needed_s:
            if has_object(camera.stream.name) or not all(waker.is_seeing for waker in self._wakers):
                self._needed_s[camera] = now_s
            noticed_s = max(self._needed_s[camera], *(waker.changed_s for waker in self._wakers))
            if (is_resting := now_s > noticed_s + self._awake_s) != camera.is_resting:
                camera.is_resting, camera.due_s = is_resting, now_s
                if isinstance(camera.sensor, Paced):
                    camera.sensor.rest(is_resting)
