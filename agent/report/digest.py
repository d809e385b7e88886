"""What a report shows of one run, gathered in one pass over its log."""

from collections import Counter, defaultdict, deque
from typing import Any

from maoi.agent.outputs.runlog import Run
from maoi.core.phrases import Narrator, sure_label
from maoi.core.types.events import Event
from maoi.core.types.records import NoticeRecord, SummaryRecord, UpdateRecord
from maoi.core.types.results import Forecast
from maoi.web.timeline import Series, Timeline

_FEATURES = ("i_img", "r_img", "v_sem", "d_sig")
_MAX_FORECAST_COLUMNS = 4
_MAX_LABELS = 8
_MAX_EVENT_ROWS = 16
_MAX_LISTED = 500  # of events, of words and of notices, the latest


class Digest:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._timeline = Timeline()
        self._features = Series(*_FEATURES)
        self._forecasts: Series | None = None
        self._forecast: Forecast | None = None  # the first: its columns are the ones plotted
        self._spent_s: defaultdict[str, float] = defaultdict(float)
        self._spent_j: defaultdict[str, float] = defaultdict(float)
        self._labels: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        self._words: deque[tuple[float, str]] = deque(maxlen=_MAX_LISTED)
        self._notices: deque[NoticeRecord] = deque(maxlen=_MAX_LISTED)
        self._narrator = Narrator()
        self._story: deque[tuple[float, str]] = deque(maxlen=_MAX_LISTED)
        self._starts: Counter[tuple[str, str, str | None]] = Counter()  # by kind, label and zone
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
            self._starts[event.kind, event.label, event.zone] += 1
        if sentence := self._narrator.say(event):
            self._counts["story"] += 1
            self._story.append((event.at_s, sentence))

    def _add(self, update: UpdateRecord) -> None:
        last = self._timeline.last
        if last is not None and update.seq != last.seq + 1:
            self._features.add_gap()
            if self._forecasts is not None:
                self._forecasts.add_gap()
        self._timeline.add(update)
        self._features.add(update.time_s, [getattr(update.features, name) for name in _FEATURES])
        outputs = update.outputs
        self._add_forecast(update.time_s, outputs.signal.forecast if outputs.signal else None)
        for totals, spent in (self._spent_s, update.spent_s), (self._spent_j, update.spent_j):
            for step, amount in spent.items():
                totals[step] += amount
        self._counts[update.place] += 1
        self._counts["fallbacks"] += update.fallback is not None
        self._counts["labelled"] += bool(outputs.image and outputs.image.label)
        if label := sure_label(outputs.image):
            self._labels[label] += 1
        if outputs.audio and outputs.audio.text:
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

    def page_data(self, max_rows: int) -> dict[str, Any]:
        forecasts = None
        if self._forecast is not None and self._forecasts is not None:
            forecasts = {
                "columns": self._forecast.columns[:_MAX_FORECAST_COLUMNS],
                "ahead_s": self._forecast.step_s * len(self._forecast.median),
                "band": self._forecast.band,
                "series": self._forecasts.columns(max_rows),
            }
        # The log's place on this machine is left out, since reports get passed around.
        file = self._run.files[0].resolve()
        return {
            **self.headline(),
            "log": f"{file.parent.name}/{file.stem}",
            "start": self._run.start.model_dump(exclude={"settings"}),
            "summary": self._summary and self._summary.model_dump(),
            "counts": self._counts,
            "averaged": self._counts["update"] > max_rows,
            "timeline": self._timeline.plots(max_rows),
            "features": self._features.columns(max_rows),
            "forecasts": forecasts,
            "spent_s": self._spent_s,
            "spent_j": self._spent_j,
            "labels": self._labels.most_common(_MAX_LABELS),
            "labelled": self._counts["labelled"],
            "guesses": self._counts["labelled"] - self._labels.total(),
            "story": list(self._story),
            "starts": [[*key, times] for key, times in self._starts.most_common(_MAX_EVENT_ROWS)],
            "words": list(self._words),
            "notices": [notice.model_dump() for notice in self._notices],
        }
