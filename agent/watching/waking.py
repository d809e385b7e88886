"""A camera that rests until the radar or the microphone notices something."""

from collections.abc import Sequence

from maoi.agent.sensors.sensor import Paced
from maoi.agent.watching.posts import Post
from maoi.core.errors import InputError
from maoi.core.settings.watch import WatchSettings

_MODALITY_OF = {"radar": "signal", "sound": "audio"}


class Waking:
    """It stays awake while it has an object in view, and while a sensor that should wake it is blind."""

    def __init__(self, posts: Sequence[Post], settings: WatchSettings) -> None:
        by_modality = {str(post.modality): post for post in posts}
        self._camera = by_modality.get("image") if settings.wake_camera else None
        for name in settings.wake_camera if self._camera else ():
            if _MODALITY_OF[name] not in by_modality:
                raise InputError(f"watch.wake_camera: '{name}' cannot wake the camera, as it is not watched")
        self._wakers = [by_modality[_MODALITY_OF[name]] for name in settings.wake_camera if self._camera]
        self._awake_s, self._needed_s = settings.camera_awake_s, float("-inf")

    def update(self, now_s: float, *, has_object: bool) -> None:
        if (camera := self._camera) is None:
            return
        if has_object or not all(post.is_seeing for post in self._wakers):
            self._needed_s = now_s
        noticed_s = max(duty.watcher.changed_s for post in self._wakers for duty in post.duties)
        if (is_resting := now_s > max(noticed_s, self._needed_s) + self._awake_s) != camera.is_resting:
            camera.is_resting, camera.due_s = is_resting, now_s
            if isinstance(camera.sensor, Paced):
                camera.sensor.rest(is_resting)
