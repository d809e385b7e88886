"""The agent's Prometheus metrics, worked out when they are scraped."""

import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from maoi.agent.battery import battery_of
from maoi.agent.outputs.server import BackgroundServer
from maoi.agent.outputs.sink import Sink, camera_names
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.events import Event, EventKind, Scene
from maoi.core.types.names import MODALITIES
from maoi.core.types.records import CameraUpdate, Health, Record, StartRecord, UpdateRecord
from maoi.core.types.samples import Frame

log = logging.getLogger(__name__)


def open_sink(settings: Settings, sinks: Sequence[Sink]) -> Sink:
    return Metrics(settings.outputs, settings.outputs.metrics_port or 0, sinks)


class Metrics(Sink):
    """A value that is unknown has no sample. `others` are the consumers whose misses it reports."""

    name = "metrics"

    def __init__(self, settings: OutputSettings, port: int, others: Sequence[Sink]) -> None:
        self._others = others
        self._lock = threading.Lock()  # held only to add to the totals, or to copy them
        self._start: StartRecord | None = None
        self._last: tuple[UpdateRecord, float] | None = None  # and when it came
        self._scenes: dict[str | None, Scene] = {}  # by camera
        self._health: Mapping[str, Health] = {}
        self._totals: dict[str, Counter[Any]] = defaultdict(Counter)
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        app = Starlette(routes=[Route("/metrics", self._scrape)])
        self._server = BackgroundServer(app, settings, port, "metrics_port")
        self.url = f"{self._server.url}/metrics"
        log.info("Metrics: %s", self.url)

    def publish(self, record: Record) -> None:
        if isinstance(record, StartRecord):
            self._start = record
        elif isinstance(record, UpdateRecord):
            with self._lock:
                self._last = record, time.monotonic()
                self._health = record.health | {name: part.health for name, part in _further(record)}
                self._totals["places"][record.place] += 1
                self._totals["plain"].update(
                    fallbacks=record.fallback is not None, sent=record.payload_bytes or 0
                )
                self._totals["answers"].update(record.teeth.keys())
                self._totals["reused"].update(record.reused)
                self._totals["errors"].update(record.errors.keys())
                self._totals["events"].update({name: int(seen) for name, seen in record.events.items()})
                self._totals["seconds"].update(record.spent_s)
                self._totals["joules"].update(record.spent_j)

    def tell(self, event: Event, frame: Frame | None) -> None:
        with self._lock:
            self._totals["told"][event.kind, event.source] += event.phase == "start"

    def withheld(self, kind: EventKind) -> None:
        with self._lock:
            self._totals["withheld"][kind] += 1

    def see(self, scene: Scene, frame: Frame | None) -> None:
        self._scenes = self._scenes | {scene.source: scene}

    def health_changed(self, health: Mapping[str, Health]) -> None:
        self._health = {**self._health, **health}

    def close(self) -> None:
        self._server.close()

    async def _scrape(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(self._registry), headers={"content-type": content_type})

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            start, last = self._start, self._last
            totals = defaultdict(dict, {name: dict(total) for name, total in self._totals.items()})
        missed = {sink.name: sink.missed for sink in self._others if sink is not self}
        yield _metric("missed_records_total", "Records that a consumer did not get", missed, "consumer")
        if start is None:
            return
        yield from _totals(start, totals)
        yield from _there_now(start, self._scenes)
        up = {name: health.state == "ok" for name, health in self._health.items()}
        faults = {name: health.faults for name, health in self._health.items()}
        yield _metric("up", "1 while a sensor, or the link to the edge, works", up, "part")
        yield _metric("faults_total", "Overflows, broken frames and reconnections", faults, "part")
        if last is not None:
            yield from _latest(start, last[0], time.monotonic() - last[1])


def _totals(start: StartRecord, totals: Mapping[str, Mapping[Any, float]]) -> Iterator[Metric]:
    places = {"local": 0, "edge": 0, **totals["places"]}
    answers = {**dict.fromkeys(start.sources, 0), **totals["answers"]}
    errors = {**dict.fromkeys(start.networks, 0), **totals["errors"]}
    reused = {**dict.fromkeys(start.sources, 0), **totals["reused"]}
    withheld = {**dict.fromkeys(start.watched, 0), **totals["withheld"]}
    told: Counter[tuple[str, ...]] = Counter()
    for (kind, source), starts in (dict.fromkeys(_tellers(start), 0) | dict(totals["told"])).items():
        told[kind, *_named(start, source)] += int(starts)
    yield _metric("info", "The node's name and power meter", 1, node=start.name, meter=start.power_meter)
    yield _metric("power_budget_watts", "The power budget", start.power_budget_w)
    yield _metric("updates_total", "Updates, by where they were computed", places, "place")
    yield _metric("fallbacks_total", "Failed offloads, computed here", totals["plain"].get("fallbacks", 0))
    yield _metric("payload_bytes_total", "Bytes offloaded", totals["plain"].get("sent", 0))
    yield _metric("answers_total", "Answers", answers, "modality")
    yield _metric("reused_answers_total", "Answers kept for an unchanged input", reused, "modality")
    yield _metric("events_told_total", "Starts of events", told, "kind", *_named(start, "source"))
    yield _metric("events_withheld_total", "Starts past the rate limit", withheld, "kind")
    yield _metric("events_total", "Updates whose feature passed its threshold", totals["events"], "modality")
    yield _metric("network_errors_total", "Failed runs of a network", errors, "network")
    yield _metric("step_seconds_total", "Time spent", totals["seconds"], "step")
    yield _metric("step_joules_total", "Energy spent", totals["joules"], "step", estimated=_estimated(start))


def _named(start: StartRecord, source: str | None) -> tuple[str, ...]:
    """The label for a stream, or its value. A node with one camera has no such label."""
    return (source or "",) if len(camera_names(start)) > 1 else ()


def _tellers(start: StartRecord) -> Iterator[tuple[EventKind, str | None]]:
    """Each kind of event, with each stream that can give it."""
    for kind in start.watched:
        modality = {"command": "audio", "presence": "signal"}.get(kind, "image")
        names: list[str | None] = [name for name, info in start.streams.items() if info.modality == modality]
        yield from ((kind, name) for name in names or [None])


def _further(update: UpdateRecord) -> list[tuple[str, CameraUpdate]]:
    return list(update.cameras.items())[1:]


def _there_now(start: StartRecord, scenes: Mapping[str | None, Scene]) -> Iterator[Metric]:
    if not scenes:
        return
    counts: dict[tuple[str, ...], int | None] = {}
    states: dict[tuple[str, ...], int] = {}
    for source, scene in scenes.items():
        named = _named(start, source)
        counts |= {(count.label, count.zone or "", *named): count.count for count in scene.counts}
        states |= {(name, state, *named): 1 for name, state in scene.states.items() if state is not None}
    newest, label = max(scenes.values(), key=lambda scene: scene.time_s), _named(start, "source")
    yield _metric("objects", "Objects in view, or in a zone", counts, "label", "zone", *label)
    yield _metric("present", "1 while the radar senses someone", newest.present)
    yield _metric("present_in_zone", "The same for one of its zones", newest.present_in, "zone")
    yield _metric("state", "1 for the class that a taught set is in", states, "set", "state", *label)


def _latest(start: StartRecord, update: UpdateRecord, since_s: float) -> Iterator[Metric]:
    # Ages go on growing if the loop stops, so an alert on them catches that too.
    ages = {name: age_s + since_s for name, age_s in update.age_s.items()}
    maoi = {"measured": update.maoi_measured, "predicted": update.maoi_predicted}
    camera_ages = {name: part.age_s + since_s for name, part in update.cameras.items()}
    battery = battery_of(start, update.power_w, update.done_s + since_s)
    forecasts = update.outputs.signal and update.outputs.signal.record
    link = update.link
    yield _metric("age_seconds", "The age of the newest answer, now", ages, "modality")
    yield _metric("mean_maoi", "MAoI over the run", maoi, "kind")
    yield _metric("mean_aoi_seconds", "Plain AoI over the run", update.aoi_measured)
    yield _metric("mean_power_watts", "Power over the run", update.power_w, estimated=_estimated(start))
    yield _metric("interval_seconds", "The planned time between updates", update.interval_s)
    yield _metric("psi", "The content weight", dict(zip(MODALITIES, update.psi, strict=True)), "modality")
    yield _metric("feature", "Raw content features", update.features.model_dump(), "feature")
    yield _metric("event_rate_per_second", "The estimated event rate", update.event_rate_per_s, "modality")
    yield _metric("camera_age_seconds", "The age of each camera's answer", camera_ages, "source")
    yield _metric("battery_left_seconds", "An estimate from the mean power", battery and battery["left_s"])
    yield _metric(
        "forecast_error_ratio", "Over that of repeating the last value", forecasts and forecasts.error_ratio
    )
    yield _metric("link_round_trip_seconds", "The round trip to the edge", link and link.round_trip_s)
    yield _metric("link_bytes_per_second", "Throughput to the edge", link and link.throughput_bps / 8)


def _estimated(start: StartRecord) -> str:
    return "true" if start.power_estimated else "false"


def _metric(name: str, text: str, values: Any, *labels: str, **fixed: str) -> Metric:
    """`values` is one number, or a number for each value of the label, or for each tuple of the labels'."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"maoi_agent_{name}", text, labels=[*fixed, *labels])
    for key, value in values.items() if labels else [((), values)]:
        if value is not None:
            texts = *fixed.values(), *(key if isinstance(key, tuple) else [key])
            metric.add_metric([part.encode(errors="replace").decode() for part in texts], float(value))
    return metric
