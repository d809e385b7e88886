"""Runs of the repeatable agent. What they have in common is loaded once: networks, answers and clips."""

import heapq
import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from maoi.agent.assembly import calibration_for, network_names
from maoi.agent.loop import Loop
from maoi.agent.outputs.sink import Sink
from maoi.agent.planning.choosing import policy_maker
from maoi.agent.planning.jso import Jso, Roster
from maoi.agent.repeatable import StandIn, repeatable_node
from maoi.comparison.playing.answer_cache import cached
from maoi.comparison.playing.clips import Clip
from maoi.comparison.policy_scores import Slopes, Yardstick, slopes_of
from maoi.comparison.recordings import Recording
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.events import Event
from maoi.core.types.names import Modality
from maoi.core.types.records import Record, StartRecord, SummaryRecord, UpdateRecord
from maoi.core.types.samples import Frame
from maoi.edge.replayed.client import ReplayedEdge
from maoi.edge.replayed.shared import SharedEdge
from maoi.models.runtime.loading import Networks

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    """One node's part in a run."""

    settings: Settings
    recording: Recording
    skip_s: float = 0.0  # into the recording
    start_s: float = 0.0  # on the fleet's clock
    calibration: Calibration | None = None  # None: that of `settings`


@dataclass
class Played(Sink):
    """All that one node recorded."""

    start: StartRecord = field(init=False)
    summary: SummaryRecord = field(init=False)
    updates: list[UpdateRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def publish(self, record: Record) -> None:
        if isinstance(record, UpdateRecord):
            self.updates.append(record)
        elif isinstance(record, StartRecord):
            self.start = record
        elif isinstance(record, SummaryRecord):
            self.summary = record

    def tell(self, event: Event, frame: Frame | None) -> None:
        self.events.append(event)


class Stage:
    """Keeps the clips of the last run only, so runs on one recording should follow each other."""

    def __init__(self) -> None:
        self._calibrations: dict[Any, Calibration] = {}
        self._networks: dict[Any, Networks] = {}
        self._clips: dict[Any, Clip] = {}
        self._slopes: dict[Any, Slopes] = {}

    def play(self, parts: Sequence[Part], duration_s: float, edge: SharedEdge | None = None) -> list[Played]:
        """Whichever node works next runs next, so that they meet on the link in the order of time."""
        needed = {self._clip_key(part, modality) for part in parts for modality in part.recording.files}
        self._clips = {key: clip for key, clip in self._clips.items() if key in needed}
        played, roster = [Played() for _ in parts], Roster()
        runs = [self._run(*each, duration_s, edge, roster) for each in zip(parts, played, strict=True)]
        due = sorted((part.start_s, index) for index, part in enumerate(parts))
        while due:
            _, index = heapq.heappop(due)
            if (next_s := next(runs[index], None)) is not None:
                heapq.heappush(due, (next_s, index))
        for part, run in zip(parts, played, strict=True):
            errors = {name: error for each in run.updates for name, error in each.errors.items()}
            for network, error in errors.items():
                name = part.recording.name
                log.warning("%s failed on %s, so its answers count as missing: %s", network, name, error)
        return played

    def calibration(self, part: Part) -> Calibration:
        """Before `plan.slowdown`."""
        settings, plan = part.settings, part.settings.plan
        key = (settings.models, settings.power, plan.calibration, plan.power_budget_w, *part.recording.files)
        if part.calibration is None and key not in self._calibrations:
            self._calibrations[key] = calibration_for(settings, list(part.recording.files), repeatable=True)
        return part.calibration or self._calibrations[key]

    def server_calibration(self, parts: Sequence[Part]) -> Calibration:
        """That of a machine like the nodes', with every network that any of them has."""
        calibrations = [self.calibration(part) for part in parts]
        networks = {name: cost for each in reversed(calibrations) for name, cost in each.networks.items()}
        return calibrations[0].model_copy(update={"networks": networks})

    def clips(self, part: Part) -> dict[Modality, Clip]:
        recording, keys = part.recording, {each: self._clip_key(part, each) for each in part.recording.files}
        for modality, key in keys.items():
            if key not in self._clips:
                path = recording.files[modality]
                self._clips[key] = Clip(path, modality, part.settings.sensors, recording.spans_s)
        return {modality: self._clips[key] for modality, key in keys.items()}

    def yardstick(self, part: Part) -> Yardstick:
        """Give every policy's runs the same `part.settings` here, or they are not measured alike."""
        settings, slopes = part.settings, {}
        for modality in part.recording.files:
            key = (self._clip_key(part, modality), settings.features, settings.plan.min_interval_s)
            if key not in self._slopes:
                self._slopes[key] = slopes_of(self.clips(part)[modality], settings, self._networks_for(part))
            slopes[modality] = self._slopes[key]
        return Yardstick(slopes)

    def _run(
        self, part: Part, played: Played, duration_s: float, edge: SharedEdge | None, roster: Roster
    ) -> Iterator[float]:
        """Yields the time of the node's next work."""
        settings, networks = part.recording.playing_in(part.settings), self._networks_for(part)

        def connect(stand_in: StandIn) -> ReplayedEdge:
            assert edge is not None
            return ReplayedEdge(edge, settings, networks, stand_in)

        sensors = {modality: clip.sensor(part.skip_s) for modality, clip in self.clips(part).items()}
        node = repeatable_node(
            settings,
            sensors,
            networks,
            self.calibration(part),
            start_s=part.start_s,
            sinks=[played],
            connect=connect if edge and settings.plan.place != "local" else None,
        )
        policy = policy_maker(settings)(node.settings, node.calibration)
        if isinstance(policy, Jso):
            policy.roster = roster
        try:
            for step in Loop(node, policy).steps(threading.Event(), duration_s=duration_s):
                if isinstance(step, float):
                    yield step
        finally:
            for sensor in sensors.values():
                sensor.close()

    def _networks_for(self, part: Part) -> Networks:
        names, choices = network_names(part.recording.files), self.calibration(part).choices
        key = (part.settings.models, *((name, choices.get(name)) for name in names))
        if key not in self._networks:
            self._networks[key] = cached(Networks.load(part.settings.models, names, choices))
        return self._networks[key]

    @staticmethod
    def _clip_key(part: Part, modality: Modality) -> Any:
        return part.recording.files[modality], part.recording.spans_s, part.settings.sensors
