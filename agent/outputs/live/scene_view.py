"""What is there now, for the live page: the watched frame, its tracks, and the counts in words."""

import time
from typing import Any

from maoi.agent.outputs.live.pictures import following_picture
from maoi.core.phrases import listed
from maoi.core.types.events import Scene, Track
from maoi.core.types.samples import Frame, ImageSample

_STILL_REFRESH_S = 1.0  # a viewer is paid for from the budget, so a scene with no moving track comes slowly


class SceneView:
    """The loop's thread only leaves references. `news` is for the server's."""

    def __init__(self) -> None:
        self._seen: tuple[Scene, Frame | None] | None = None
        self._drawn: tuple[float, tuple[Track, ...] | None] | None = None  # the frame's time, and the tracks
        self._framed_s = 0.0  # when the newest frame came, on the real clock
        self._picture: dict[str, Any] = {}
        self._has_presence = False  # piped rows may turn out to be a plain series, which never has

    def see(self, scene: Scene, frame: Frame | None) -> None:
        newest = self._seen[1] if self._seen else None
        if frame is not None and (newest is None or frame.start_s > newest.start_s):
            newest, self._framed_s = frame, time.monotonic()
        self._seen = scene, newest
        self._has_presence |= scene.present is not None

    def see_tick(self, sample: ImageSample) -> None:
        """A camera that rests, or that the budget cannot watch, still has its ticks' pictures."""
        if self._seen:
            self.see(self._seen[0], Frame(sample.start_s, lambda: sample, lambda: None))

    def age_s(self, frame: Frame) -> float:
        newest = self._seen[1] if self._seen else None
        if newest is None or frame.start_s > newest.start_s:
            return 0.0
        return newest.start_s - frame.start_s + time.monotonic() - self._framed_s

    def news(self, have_picture: str | None) -> dict[str, Any] | None:
        """Only a browser that names the picture it has, if only as "", gets a newer one."""
        if self._seen is None:
            return None
        scene, frame = self._seen
        if frame is not None and have_picture is not None:
            self._draw(scene, frame)
        is_newer = have_picture is not None and self._picture.get("id", have_picture) != have_picture
        return {
            **scene.model_dump(include={"tracks", "present", "present_in", "states"}),
            "has_presence": self._has_presence,
            "places": _places(scene),
            "picture": self._picture if is_newer else None,
            "frame_age_s": frame and self.age_s(frame),
        }

    def _draw(self, scene: Scene, frame: Frame) -> None:
        if self._drawn is not None:
            since_s = abs(frame.start_s - self._drawn[0])
            if not since_s or (since_s < _STILL_REFRESH_S and scene.tracks == self._drawn[1]):
                return
        self._drawn = frame.start_s, scene.tracks
        if sample := frame.sample():
            self._picture = {"id": repr(frame.start_s), **following_picture(sample.pixels)}


def _places(scene: Scene) -> list[dict[str, Any]]:
    """For the whole picture and each zone: who is there, or None if that is unknown."""
    counts: dict[str | None, dict[str, Any]] = {}
    for count in scene.counts:
        counts.setdefault(count.zone, {})[count.label] = count.count
    places = []
    for zone, found in counts.items():
        is_known, nothing = None not in found.values(), "nobody" if "person" in found else "nothing"
        text = (listed(found) or nothing) if is_known else None
        places.append({"zone": zone, "text": text, "is_occupied": any(found.values())})
    return places
