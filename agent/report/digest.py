"""What a report shows of one run, gathered in one pass over its log."""

import base64
import contextlib
from collections import Counter, defaultdict, deque
from typing import Any

from maoi.agent.battery import battery_of
from maoi.agent.outputs.runlog import Run
from maoi.agent.outputs.runlog.history import History, Query
from maoi.core.phrases import Narrator, sure_label
from maoi.core.types.events import Event
from maoi.core.types.records import NoticeRecord, SummaryRecord, UpdateRecord
from maoi.core.types.results import Forecast, ForecastRecord
from maoi.web.timeline import Series, Timeline

_MAX_FORECAST_COLUMNS = 4
_STORY_KEYS = {"id", "kind", "phase", "cause", "at_s", "time"}
_MAX_LABELS = 8
_MAX_EVENT_ROWS = 16
_MAX_LISTED = 500  # of events, of words and of notices, the latest


class Digest:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._timeline = Timeline()
        self._forecasts: Series | None = None
        self._forecast: Forecast | None = None  # the first: its columns are the ones plotted
        self._forecast_record: ForecastRecord | None = None
        self._logged_s = 0.0  # the time that the logged updates account for
        self._jobs: Counter[str] = Counter()
        self._spent_s: defaultdict[str, float] = defaultdict(float)
        self._spent_j: defaultdict[str, float] = defaultdict(float)
        self._labels: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        self._words: deque[tuple[float, str]] = deque(maxlen=_MAX_LISTED)
        self._notices: deque[NoticeRecord] = deque(maxlen=_MAX_LISTED)
        self._narrator = Narrator(run.start)
        self._story: deque[tuple[Event, str]] = deque(maxlen=_MAX_LISTED)
        self._starts: Counter[tuple[str | None, ...]] = Counter()  # by kind, label, zone and source
        self._summary: SummaryRecord | None = None
        for record in run.entries():
            self._counts[record.type] += 1
            if isinstance(record, UpdateRecord):
                self._add(record)
            elif isinstance(record, Event):
                self._add_event(record)
            elif isinstance(record, NoticeRecord):
                self._notices.append(record)
            else:
                self._summary = record

    def _add_event(self, event: Event) -> None:
        if event.phase == "start":
            self._starts[event.kind, event.label, event.zone, event.source] += 1
        if sentence := self._narrator.say(event):
            self._counts["story"] += 1
            self._story.append((event, sentence))

    def _add(self, update: UpdateRecord) -> None:
        last = self._timeline.last
        follows = update.seq == (last.seq + 1 if last else 0)
        if not follows and self._forecasts is not None:
            self._forecasts.add_gap()
        self._logged_s += update.done_s - (last.done_s if last else 0.0) if follows else update.interval_s
        self._timeline.add(update)
        outputs = update.outputs
        if "signal" not in update.held:
            self._add_forecast(update.time_s, outputs.signal.forecast if outputs.signal else None)
        if outputs.signal and outputs.signal.record:
            self._forecast_record = outputs.signal.record
        for totals, spent in (self._spent_s, update.spent_s), (self._spent_j, update.spent_j):
            for step, amount in spent.items():
                totals[step] += amount
        self._counts[update.place] += 1
        self._jobs.update(update.jobs or {update.place: len(update.teeth)})  # earlier releases logged no jobs
        self._counts["fallbacks"] += update.fallback is not None
        image = None if "image" in update.held else outputs.image
        self._counts["labelled"] += bool(image and image.label)
        if label := sure_label(image):
            self._labels[label] += 1
        if outputs.audio and outputs.audio.text and "audio" not in update.held:
            self._counts["words"] += 1
            self._words.append((update.time_s, outputs.audio.text))

    def _add_forecast(self, time_s: float, forecast: Forecast | None) -> None:
        """Only the furthest step is kept."""
        if forecast is not None and self._forecast is None:
            shown = range(min(len(forecast.columns), _MAX_FORECAST_COLUMNS))
            self._forecast = forecast
            self._forecasts = Series(*(f"{line}{at}" for line in ("median", "high", "low") for at in shown))
        if self._forecasts is None:
            return
        lines = (forecast.median, forecast.high, forecast.low) if forecast else ()
        values = [value for line in lines for step in line[-1:] for value in step[:_MAX_FORECAST_COLUMNS]]
        names = self._forecasts.names
        self._forecasts.add(time_s, values if len(values) == len(names) else [None] * len(names))

    def headline(self) -> dict[str, Any]:
        """Each update carries the means so far, so a run that was cut short has them too."""
        last = self._timeline.last
        means = ("maoi_measured", "maoi_predicted", "aoi_measured", "power_w")
        return {
            "log": self._run.files[0].as_posix(),
            "name": self._run.start.name,
            "complete": self._summary is not None,
            "updates": self._summary.updates if self._summary else last.seq + 1 if last else 0,
            "updates_logged": self._counts["update"],
            "events": self._starts.total() if self._run.start.watched else None,
            "damaged_lines": self._run.damaged_lines,
            "duration_s": self._summary.duration_s if self._summary else last.done_s if last else None,
            **{name: getattr(self._summary or last, name, None) for name in means},
            "power_estimated": self._run.start.power_estimated,
        }

    def _pictures(self, max_bytes: int) -> dict[int, str]:
        """The listed events' pictures by id, from the newest back, as many as fit in `max_bytes`."""
        listed, pictures = {event.id for event, _ in self._story}, {}
        if not self._run.start.settings.get("outputs", {}).get("pictures"):
            return {}
        for past in reversed(History([self._run.files]).find(Query())):
            if past.event.id in listed and (path := past.picture):
                with contextlib.suppress(FileNotFoundError):  # deleted just now, to make room
                    text = base64.b64encode(path.read_bytes()).decode()
                    if (max_bytes := max_bytes - len(text)) < 0:
                        break
                    pictures[past.event.id] = f"data:image/jpeg;base64,{text}"
        return pictures

    def page_data(self, max_rows: int, max_picture_bytes: int) -> dict[str, Any]:
        forecasts = None
        if self._forecast is not None and self._forecasts is not None:
            forecasts = {
                "columns": self._forecast.columns[:_MAX_FORECAST_COLUMNS],
                "ahead_s": self._forecast.step_s * len(self._forecast.median),
                "band": self._forecast.band,
                "record": self._forecast_record and self._forecast_record.model_dump(),
                "series": self._forecasts.columns(max_rows),
            }
        # The log's place on this machine is left out, since reports get passed around.
        file = self._run.files[0].resolve()
        headline, plots = self.headline(), self._timeline.plots(max_rows)
        if plots["power"]["mean"]:  # the summary's also covers the time after the last update
            plots["power"]["mean"][-1] = headline["power_w"]
        energy_j = self._summary and self._summary.energy_j
        # An end is told a while after it happened.
        story = sorted(self._story, key=lambda entry: entry[0].at_s)
        return {
            **headline,
            "log": f"{file.parent.name}/{file.stem}",
            "start": self._run.start.model_dump(exclude={"settings"}),
            "summary": self._summary and self._summary.model_dump(),
            "counts": self._counts,
            "averaged": self._counts["update"] > max_rows,
            "timeline": plots,
            "battery": battery_of(self._run.start, headline["power_w"], headline["duration_s"]),
            "energy_j": energy_j or (sum(self._spent_j.values()) if self._spent_j else None),
            "logged_s": self._logged_s,
            "jobs": self._jobs,
            "forecasts": forecasts,
            "spent_s": self._spent_s,
            "spent_j": self._spent_j,
            "labels": self._labels.most_common(_MAX_LABELS),
            "labelled": self._counts["labelled"],
            "guesses": self._counts["labelled"] - self._labels.total(),
            "story": [event.model_dump(include=_STORY_KEYS) | {"text": text} for event, text in story],
            "pictures": self._pictures(max_picture_bytes),
            "starts": [[*key[:3], times, key[3]] for key, times in self._starts.most_common(_MAX_EVENT_ROWS)],
            "words": list(self._words),
            "notices": [notice.model_dump() for notice in self._notices],
        }
