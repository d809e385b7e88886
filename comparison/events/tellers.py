"""The agents that are scored. Each runs the real networks on a recording, and says what it told."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from maoi import sample_data
from maoi.agent.accounting.energy import LOOKS, WATCHING
from maoi.agent.api import Agent
from maoi.agent.features.detector_gate import DetectorGate
from maoi.agent.node import open_node, sensor_power_w
from maoi.agent.outputs.sink import Sink
from maoi.comparison.events.judging import Start, Told
from maoi.comparison.events.labels import Labelled
from maoi.comparison.events.linking import Corners, overlap
from maoi.comparison.recordings import Recording
from maoi.core.clock import ManualClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.events import Event
from maoi.core.types.names import Modality
from maoi.core.types.records import SummaryRecord, UpdateRecord
from maoi.core.types.results import AudioOutput, Box, Detection, Result
from maoi.core.types.samples import Frame, Update

WATCHING_AGENT, TICKS_ONLY, PERIODIC, ALWAYS_ON = "maoi", "no-events", "periodic", "always-on"

_ALWAYS_ON_PERIOD_S = 0.2
_OBJECT_MEMORY_S = 2.0
_SAMPLES: dict[Modality, Path] = {
    "image": sample_data.CAMERA,
    "audio": sample_data.MIC,
    "signal": sample_data.RADAR,
}


@dataclass(frozen=True)
class Trial:
    recording: Labelled
    settings: Settings
    budget_w: float | None  # None for the always-on agent
    with_samples: bool = False
    real_time: bool = False

    def settings_for(self, **watch: bool) -> Settings:
        files: dict[Modality, Path] = dict(_SAMPLES) if self.with_samples and self.budget_w else {}
        files[self.recording.modality] = self.recording.path
        settings = Recording("", files).playing_in(self.settings)
        plan = settings.plan.model_copy(update={"power_budget_w": self.budget_w or 1e9})
        watching = settings.watch.model_copy(update={"enabled": True, "events": True} | watch)
        return settings.model_copy(update={"plan": plan, "watch": watching, "outputs": OutputSettings()})


class _Events(Sink):
    def __init__(self) -> None:
        self.events: list[Event] = []

    def tell(self, event: Event, frame: Frame | None) -> None:
        self.events.append(event)


class _PlainTeller:
    """Events from bare answers: each new word, and each box that overlaps none seen just before."""

    def __init__(self, settings: Settings) -> None:
        self.starts: list[Start] = []
        self.present: list[tuple[float, Sequence[str]]] = []
        self._classes, self._window_s = settings.objects.classes, settings.sensors.audio_window_s
        self._heard_s: dict[str, float] = {}
        self._seen: list[tuple[float, Box]] = []

    def hear(self, text: str | None, tick_s: float, reported_s: float) -> None:
        for word in (text or "").split():
            if tick_s - self._heard_s.get(word, -self._window_s) >= 0.95 * self._window_s:
                self.starts.append(Start(word, reported_s))
                self._heard_s[word] = tick_s

    def see(self, boxes: Iterable[Box], reported_s: float) -> None:
        chosen = [box for box in boxes if box.label in self._classes]
        last_s = self.present[-1][0] if self.present else reported_s
        earlier = [pair for pair in self._seen if pair[0] >= min(last_s, reported_s - _OBJECT_MEMORY_S)]
        for box in chosen:
            same = [pair for pair in earlier if overlap(_corners(box), _corners(pair[1])) > 0]
            if same:
                earlier.remove(max(same, key=lambda pair: overlap(_corners(box), _corners(pair[1]))))
            else:
                self.starts.append(Start(box.label, reported_s, _corners(box)))
        self._seen = earlier + [(reported_s, box) for box in chosen]
        self.present.append((reported_s, [box.label for box in chosen]))

    def sense(self, is_active: bool, reported_s: float) -> None:
        if is_active and not (self.present and self.present[-1][1]):
            self.starts.append(Start("presence", reported_s))
        self.present.append((reported_s, ["presence"] * is_active))


def _corners(box: Box) -> Corners:
    return box.left, box.top, box.right, box.bottom


def _run(
    trial: Trial, settings: Settings, sinks: Sequence[Sink] = ()
) -> tuple[list[UpdateRecord], SummaryRecord]:
    agent = Agent(settings, fast=not trial.real_time, sinks=sinks)
    updates = list(agent.run(duration_s=trial.recording.length_s))
    assert agent.summary is not None
    return updates, agent.summary


def watching_agent(trial: Trial) -> Told:
    sink = _Events()
    updates, summary = _run(trial, trial.settings_for(), [sink])
    starts, present, open_labels = [], [], {}
    for event in sink.events:
        if event.kind == trial.recording.kind and event.zone is None:
            if event.phase == "start":
                corners = _corners(event.box) if event.box else None
                starts.append(Start(event.label.lower(), event.reported_s, corners))
                open_labels[event.id] = event.label
            else:
                del open_labels[event.id]
            present.append((event.reported_s, list(open_labels.values()) if event.kind != "command" else []))
    energy_j = summary.energy_j or 0.0
    # After the last update there is nothing but watching and looking.
    events_j = energy_j - sum(
        spent_j
        for update in updates
        for step, spent_j in update.spent_j.items()
        if step not in (WATCHING, LOOKS)
    )
    watching_s = None
    if updates and updates[-1].done_s > summary.duration_s / 2:  # its time is known up to the last update
        known_s = sum(update.spent_s.get(WATCHING, 0.0) for update in updates)
        watching_s = known_s * summary.duration_s / updates[-1].done_s
    return Told(starts, present, summary.duration_s, energy_j, events_j, watching_s, summary.maoi_measured)


def _by_ticks(trial: Trial, settings: Settings) -> Told:
    updates, summary = _run(trial, settings)
    teller, modality = _PlainTeller(settings), trial.recording.modality
    for update in updates:
        if modality == "audio" and update.outputs.audio:
            teller.hear(update.outputs.audio.text, update.time_s, update.teeth["audio"].done_s)
        elif modality == "image" and update.boxes is not None:
            teller.see(update.boxes, update.done_s)
        elif modality == "signal":
            teller.sense(update.events.get("signal", False), update.done_s)
    energy_j = (summary.power_w or 0.0) * summary.duration_s
    return Told(teller.starts, teller.present, summary.duration_s, energy_j, maoi=summary.maoi_measured)


def always_on(trial: Trial) -> Told:
    """Five times a second: the speech network on the window, or the detector on each frame with motion.

    Nothing else is run or charged, and there is no budget.
    """
    recording, settings = trial.recording, trial.settings_for(enabled=False)
    if recording.modality == "signal":
        plan = settings.plan.model_copy(update={"min_interval_s": _ALWAYS_ON_PERIOD_S})
        return _by_ticks(trial, settings.model_copy(update={"plan": plan}))
    teller = _PlainTeller(settings)
    on_motion = settings.features.model_copy(update={"boxes_min_age_s": 0, "boxes_max_age_s": 1e9})
    gate = DetectorGate(on_motion, has_detector=True)
    energy_j = sensor_power_w(recording.modality, settings) * recording.length_s
    with open_node(settings, loop=False, fast=True) as node:
        if recording.modality == "image" and "detector" not in node.networks.identities:
            raise InputError("models.detector: objects cannot be scored without a detector")
        sensor = node.sensors[recording.modality]
        sensor.start(ManualClock())
        for seq in range(int(recording.length_s / _ALWAYS_ON_PERIOD_S) + 1):
            tick_s = seq * _ALWAYS_ON_PERIOD_S
            if (sample := sensor.read(tick_s)) is None:
                continue
            update = Update(seq, tick_s, **{recording.modality: sample})
            start_s, start_cpu_s = time.monotonic(), node.cpu_time_s()
            output = None
            if update.audio or gate.wants(update):
                output = node.networks.run("ds2" if update.audio else "detector", sample)
            energy_j += (node.cpu_time_s() - start_cpu_s) * node.calibration.power.core_w
            energy_j += settings.power.camera_j if update.image else 0.0
            reported_s = tick_s + time.monotonic() - start_s
            if isinstance(output, AudioOutput):
                teller.hear(output.text, tick_s, reported_s)
            elif isinstance(output, Detection):
                gate.keep(update, Result(detection=output), wanted=True)
                teller.see(output.boxes or (), reported_s)
    return Told(teller.starts, teller.present, recording.length_s, energy_j, energy_j)


TELLERS: dict[str, Callable[[Trial], Told]] = {
    WATCHING_AGENT: watching_agent,
    TICKS_ONLY: lambda trial: _by_ticks(trial, trial.settings_for(events=False)),
    PERIODIC: lambda trial: _by_ticks(trial, trial.settings_for(enabled=False)),
    ALWAYS_ON: always_on,
}
