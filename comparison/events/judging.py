"""Holds what was told against what happened."""

import bisect
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from maoi.comparison.events.labels import Happening, Labelled
from maoi.comparison.events.linking import Corners, overlap

PROMPT_S = 1.0
_COMMAND_WAIT_S = 3.0  # after the word's end; told later, it is a false one
_VISIT_MARGIN_S = 1.0
_COMING_S = 2.0  # someone may be told of this long before they are in full view
_BOX_AGE_S = 1.0  # a told box may be this much older than its telling
_COUNT_STEP_S = 0.1
_VEHICLES = ("car", "truck", "bus", "motorcycle", "bicycle")


@dataclass(frozen=True)
class Start:
    label: str
    reported_s: float
    box: Corners | None = None


@dataclass(frozen=True)
class Told:
    """One run. `present` holds the labels of what was said to be there, from each time on."""

    starts: Sequence[Start]
    present: Sequence[tuple[float, Sequence[str]]]
    duration_s: float
    energy_j: float
    watching_j: float | None = None  # the sensors and watchers, and their looks
    watching_cpu_s: float | None = None  # the watchers alone
    maoi: float | None = None


@dataclass
class Tally:
    """Sums, so that recordings can be pooled."""

    labelled_s: float = 0.0
    duration_s: float = 0.0
    due: int = 0
    delays_s: list[float] = field(default_factory=list)
    visits_told: int = 0
    repeats: int = 0
    false: int = 0
    miscount_s: float = 0.0  # the integral of the count's error
    count_s: float = 0.0
    energy_j: float = 0.0
    watching_j: float | None = 0.0
    watching_cpu_s: float | None = 0.0
    maoi_s: float | None = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Tally(*(None if None in pair else pair[0] + pair[1] for pair in pairs))  # type: ignore[arg-type]

    def figures(self, *, has_visits: bool) -> dict[str, float | None]:
        prompt = sum(delay_s <= PROMPT_S for delay_s in self.delays_s)
        return {
            "due": self.due,
            "caught": _ratio(len(self.delays_s), self.due),
            "caught_within_1_s": _ratio(prompt, self.due),
            "median_delay_s": statistics.median(self.delays_s) if self.delays_s else None,
            "starts_per_visit": _ratio(self.visits_told + self.repeats, self.visits_told)
            if has_visits
            else None,
            "false": self.false,
            "false_per_hour": _ratio(3600 * self.false, self.labelled_s),
            "count_error": _ratio(self.miscount_s, self.labelled_s) if has_visits else None,
            "mean_count": _ratio(self.count_s, self.labelled_s) if has_visits else None,
            "power_w": _ratio(self.energy_j, self.duration_s),
            "events_power_w": _ratio(self.watching_j, self.duration_s),
            "watchers_core_share": _ratio(self.watching_cpu_s, self.duration_s),
            "maoi": _ratio(self.maoi_s, self.duration_s),
        }


def judge(recording: Labelled, told: Told) -> Tally:
    """Each start is matched to one happening. A second is false for a command, and a repeat for a visit."""
    first_s, last_s = recording.span_s
    tally = Tally(
        labelled_s=last_s - first_s,
        duration_s=told.duration_s,
        due=sum(happening.due_s is not None for happening in recording.happenings),
        energy_j=told.energy_j,
        watching_j=told.watching_j,
        watching_cpu_s=told.watching_cpu_s,
        maoi_s=None if told.maoi is None else told.maoi * told.duration_s,
    )
    is_command, untold = recording.kind == "command", {id(happening) for happening in recording.happenings}
    for start in told.starts:
        fits = [(_fit(start, each, is_command), each) for each in recording.happenings]
        fitting = [each for fit, each in sorted(fits, key=lambda pair: -pair[0]) if fit > 0]
        if happening := next((each for each in fitting if id(each) in untold), None):
            untold.remove(id(happening))
            tally.visits_told += 1
            if happening.due_s is not None:
                tally.delays_s.append(max(0.0, start.reported_s - happening.due_s))
        elif fitting and not is_command:
            tally.repeats += 1
        elif first_s <= start.reported_s <= last_s + _VISIT_MARGIN_S and _is_judged(start.label, recording):
            tally.false += 1
    if not is_command:
        tally.miscount_s, tally.count_s = _count_integrals_s(recording, told)
    return tally


def _ratio(amount: float | None, per: float) -> float | None:
    return amount / per if amount is not None and per > 0 else None


def _is_named(told: str, labelled: str) -> bool:
    return labelled in (told, "object") or told == "presence" or (labelled == "vehicle" and told in _VEHICLES)


def _is_judged(label: str, recording: Labelled) -> bool:
    """Where only people were labelled, nothing is known of cars."""
    labels = {happening.label for happening in recording.happenings}
    return recording.kind != "object" or not labels or any(_is_named(label, each) for each in labels)


def _fit(start: Start, happening: Happening, is_command: bool) -> float:
    early_s, late_s = (0.0, _COMMAND_WAIT_S) if is_command else (_COMING_S, _VISIT_MARGIN_S)
    if not happening.first_s - early_s <= start.reported_s <= happening.end_s + late_s:
        return 0.0
    if not _is_named(start.label, happening.label):
        return 0.0
    if start.box is None or not happening.boxes:
        return 1.0
    around_s = min(max(start.reported_s, happening.first_s), happening.end_s)
    near = (box for time_s, box in happening.boxes if around_s - _BOX_AGE_S <= time_s <= around_s)
    best = max((overlap(start.box, box) for box in near), default=0.0)
    return best if best >= 0.3 else 0.0


def _count_integrals_s(recording: Labelled, told: Told) -> tuple[float, float]:
    """Before anything has been told, the count is taken as 0."""
    times_s = np.arange(*recording.span_s, _COUNT_STEP_S) + _COUNT_STEP_S / 2
    true = np.zeros(len(times_s))
    for happening in recording.happenings:
        true += (happening.first_s <= times_s) & (times_s <= happening.end_s)
    told_s = [time_s for time_s, _ in told.present]
    counts = [0, *(sum(_is_judged(label, recording) for label in labels) for _, labels in told.present)]
    said = np.array([counts[bisect.bisect_right(told_s, time_s)] for time_s in times_s])
    return float(np.abs(said - true).sum() * _COUNT_STEP_S), float(true.sum() * _COUNT_STEP_S)
