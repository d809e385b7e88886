"""Who and what is in the picture: motion asks for the detector, and tracks carry its answers on."""

from maoi.agent.watching.camera.object_watcher import ObjectWatcher
from maoi.core.settings import Settings
from maoi.models.runtime.loading import Networks


def camera_watcher(settings: Settings, networks: Networks) -> ObjectWatcher:
    return ObjectWatcher(settings.objects)
