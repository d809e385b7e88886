"""Shows the outputs what is there now: a scene for each camera, with what the other sensors say."""

from collections.abc import Sequence
from typing import Any

from maoi.agent.node import Node
from maoi.agent.watching.watched_streams import WatchedStream
from maoi.core.types.events import Scene
from maoi.core.types.samples import Frame

_MAX_FRAME_AGE_S = 10.0


class Scenes:
    def __init__(self, node: Node, streams: Sequence[WatchedStream]) -> None:
        self.origin_s = 0.0
        self._clock, self._sinks = node.clock, node.sinks
        self._cameras = [each for each in streams if each.stream.modality == "image"]
        self._others = [each for each in streams if each.stream.modality != "image"]

    def frame_for(self, watched: WatchedStream) -> Frame | None:
        """The picture that goes with this stream's events: its own, or else the first camera's."""
        camera = self._camera_of(watched)
        frame = camera.frame if camera else None
        if frame is None or camera is watched:
            return frame
        return frame if self._clock.now_s() - frame.start_s < _MAX_FRAME_AGE_S else None

    def show_first(self) -> None:
        for watched in (*self._others, *self._cameras):
            watched.scene = _parts_of(watched)
        for watched in self._cameras or self._others[:1]:
            self.show(watched, always=True)

    def show(self, watched: WatchedStream, *, always: bool = False) -> None:
        parts = _parts_of(watched)
        if not always and parts == watched.scene:
            return
        watched.scene, camera = parts, self._camera_of(watched)
        fields = {"source": camera.stream.name, **camera.scene} if camera else {}
        for other in self._others:
            fields |= other.scene
        scene = Scene(time_s=self._clock.now_s() - self.origin_s, **fields)
        for sink in self._sinks:
            sink.see(scene, camera.frame if camera else None)

    def _camera_of(self, watched: WatchedStream) -> WatchedStream | None:
        return watched if watched.stream.modality == "image" else next(iter(self._cameras), None)


def _parts_of(watched: WatchedStream) -> dict[str, Any]:
    return {key: value for each in watched.watchers for key, value in each.watcher.scene().items()}
