"""Keeps the newest records and samples, and serves them to a browser that asks."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from maoi.agent.battery import battery_of
from maoi.agent.outputs.live.areas import areas_of
from maoi.agent.outputs.live.feed import Feed
from maoi.agent.outputs.live.history_routes import history_routes
from maoi.agent.outputs.live.pictures import picture_of
from maoi.agent.outputs.live.scene_view import SceneView
from maoi.agent.outputs.server import BackgroundServer
from maoi.agent.outputs.sink import Sink, camera_names, json_text
from maoi.core.files import user_path
from maoi.core.phrases import Narrator, objects_in, sure_label
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.events import Event, EventKind, Scene
from maoi.core.types.names import NETWORK_OF, Modality
from maoi.core.types.records import Health, NoticeRecord, OutputRecord, Record, StartRecord, UpdateRecord
from maoi.core.types.samples import Frame, Sample, Update
from maoi.web.page import HEADERS, render_page
from maoi.web.timeline import Timeline, camera_key

log = logging.getLogger(__name__)

_UPDATES_SHOWN = 30
_NOTICES_SHOWN = 5
_WORDS_SHOWN = 6
_SAME_WORD_S = 3.0  # a command is told as it ends, and is then in an update's window too
_MAX_PICTURE_AGE_S = 10.0  # an older frame, as of a resting camera, does not show the event


def open_sink(settings: Settings, _: Sequence[Sink]) -> Sink:
    return LivePage(settings.outputs)


class LivePage(Sink):
    """The loop only leaves references here. Only events' pictures are made before a browser asks."""

    name = "web"

    def __init__(self, settings: OutputSettings) -> None:
        self._lock = threading.Lock()  # held only to copy references
        self._start: StartRecord | None = None
        self._shown: Update | None = None
        self._newest: dict[Modality, tuple[Sample, UpdateRecord]] = {}
        self._updates: deque[UpdateRecord] = deque(maxlen=_UPDATES_SHOWN)
        self._notices: deque[NoticeRecord] = deque(maxlen=_NOTICES_SHOWN)
        self._words: deque[tuple[float, str]] = deque(maxlen=_WORDS_SHOWN)
        self._early: dict[Modality, tuple[float, float]] = {}  # answers ahead of their update: time and age
        self._started_s = time.monotonic()  # of the run, on the real clock
        self._run_id = os.urandom(4).hex()
        self._changes = 0
        self._cached = ("", "null")  # a revision and its state, as JSON
        self._step = "Opening the sensors"
        self._health: dict[str, Health] = {}
        self._feed, self._view = Feed(), SceneView()
        self._further_views: dict[str, SceneView] = {}  # of the cameras after the first
        routes = [Route("/", self._page), Route("/state", self._state)]
        routes += history_routes(user_path(settings.out) if settings.out else None)
        self._server = BackgroundServer(Starlette(routes=routes), settings, settings.web_port, "web_port")
        self.url = f"{self._server.url}/"
        log.info("Live page: %s", self.url)

    def starting(self, step: str) -> None:
        self._step = step

    def health_changed(self, health: Mapping[str, Health]) -> None:
        keys = (camera_key(name) if name in self._further_views else name for name in health)
        self._health = self._health | dict(zip(keys, health.values(), strict=True))

    def show(self, update: Update) -> None:
        self._shown = update
        if update.image is not None:
            self._view.see_tick(update.image)

    def tell(self, event: Event, frame: Frame | None) -> None:
        is_of_now = frame is not None and self._view_of(event.source).age_s(frame) < _MAX_PICTURE_AGE_S
        if event.kind == "command":
            with self._lock:
                self._words.append((event.at_s, event.label))
                self._changes += 1
        self._feed.add(event, frame if is_of_now else None)
        self._server.soon(self._feed.develop)

    def see(self, scene: Scene, frame: Frame | None) -> None:
        self._view_of(scene.source).see(scene, frame)

    def withheld(self, kind: EventKind) -> None:
        self._feed.withheld += 1

    def publish(self, record: Record) -> None:
        with self._lock:
            if isinstance(record, StartRecord):
                self._start, self._started_s = record, time.monotonic()
                self._further_views = {name: SceneView() for name in camera_names(record)[1:]}
                self._feed.narrator = Narrator(record)
            elif isinstance(record, NoticeRecord):
                self._notices.append(record)
            elif isinstance(record, UpdateRecord):
                self._updates.append(record)
                self._early = {}
                self._started_s = time.monotonic() - record.done_s
                if self._shown is not None and self._shown.seq == record.seq:
                    self._newest |= {name: (sample, record) for name, sample in self._shown.samples.items()}
                self._add_words(record)
                further = {name: part.health for name, part in list(record.cameras.items())[1:]}
                self.health_changed(record.health | further)
            elif isinstance(record, OutputRecord):
                answer = time.monotonic() - self._started_s, record.age_s
                self._early = {**self._early, record.modality: answer}
                return
            self._changes += 1

    def close(self) -> None:
        self._server.close()

    def _view_of(self, source: str | None) -> SceneView:
        return self._further_views.get(source or "", self._view)

    def _add_words(self, update: UpdateRecord) -> None:
        text = update.outputs.audio.text if update.outputs.audio and "audio" not in update.held else None
        is_told = self._start is not None and "command" in self._start.watched
        recent = [said for time_s, said in self._words if update.time_s - time_s < _SAME_WORD_S]
        if text and not (is_told and text in recent):
            self._words.append((update.time_s, text))

    async def _page(self, _: Request) -> Response:
        return HTMLResponse(render_page("live"), headers=HEADERS)

    async def _state(self, request: Request) -> Response:
        """The query says which state, picture and events the browser has. Those are left out."""
        revision = f"{self._run_id}-{self._changes}"
        if revision != self._cached[0]:
            self._cached = revision, json_text(self._current_state())
        state = "null" if request.query_params.get("have") == revision else self._cached[1]
        news = {
            "run": self._run_id,
            "revision": revision,
            "step": self._step,
            "health": {name: health.model_dump() for name, health in self._health.items()},
            "early": self._early,
            "scene": self._view.news(request.query_params.get("picture")),
            "scenes": {
                camera_key(name): view.news(request.query_params.get(camera_key(name)))
                for name, view in self._further_views.items()
            },
            "feed": self._feed.news(request.query_params.get("feed")),
        }
        head = json_text(news | {"now_s": time.monotonic() - self._started_s})
        body = f'{head.removesuffix("}")},"state":{state}}}'
        return Response(body, media_type="application/json", headers=HEADERS)

    def _current_state(self) -> dict[str, Any]:
        with self._lock:
            updates, notices, words = list(self._updates), list(self._notices), list(self._words)
            start, newest = self._start, dict(self._newest)
        last = updates[-1] if updates else None
        cameras = {"image": None, **{camera_key(name): name for name in self._further_views}}
        timeline = Timeline()
        for update in updates:
            timeline.add(update)
        return {
            "start": start and start.model_dump(exclude={"settings"}),
            "areas": start and {key: areas_of(start, name) for key, name in cameras.items()},
            "update": last and last.model_dump(),
            "labels": _sure_labels(last) if last else {},
            "objects": {
                name: None if part.boxes is None else objects_in(part.boxes)
                for name, part in (last.cameras.items() if last else ())
            },
            "battery": start and last and battery_of(start, last.power_w, last.done_s),
            "senses": {name: _sense(name, sample, record) for name, (sample, record) in newest.items()},
            "timeline": timeline.plots(_UPDATES_SHOWN * 2),
            "notices": [notice.model_dump() for notice in notices],
            "words": words,
        }


def _sure_labels(update: UpdateRecord) -> dict[str, Any]:
    further = {camera_key(name): part.output for name, part in list(update.cameras.items())[1:]}
    outputs = {"image": update.outputs.image, **further}
    return {key: output.model_dump() for key, output in outputs.items() if output and sure_label(output)}


def _sense(name: Modality, sample: Sample, record: UpdateRecord) -> dict[str, Any]:
    """A sample goes with the answer that it got, however many updates ago that was."""
    output = getattr(record.outputs, name)
    sense = {"seq": record.seq, "time_s": record.time_s, "error": record.errors.get(NETWORK_OF[name])}
    if name == "image":
        sense |= record.model_dump(include={"boxes", "boxes_age_s", "done_s"})
        objects = None if record.boxes is None else objects_in(record.boxes)
        sense |= {"objects": objects, "label": sure_label(output)}
    return sense | {"output": output and output.model_dump(), **picture_of(sample)}
