"""Holds what was told against what happened."""

import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from maoi.comparison.events.labels import Happening, Labelled
from maoi.comparison.events.linking import Corners, overlap
from maoi.core.types.events import EventKind

PROMPT_S = 1.0
_COMMAND_WAIT_S = 3.0  # after the word's end; told later, it is a false one
_VISIT_MARGIN_S = 1.0
_COMING_S = 2.0  # someone may be told of this long before they are in full view
_BOX_AGE_S = 1.0  # a told box may be this much older than its telling
_LEAST_OVERLAP = 0.3  # of a told box with a labelled one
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
    wrong_s: float = 0.0  # in which what was last told was not so
    occupied_s: float = 0.0
    occupied_told_s: float = 0.0
    empty_told_occupied_s: float = 0.0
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
            "wrong_share": _ratio(self.wrong_s, self.labelled_s),
            "occupied_told": _ratio(self.occupied_told_s, self.occupied_s),
            "empty_told_occupied": _ratio(self.empty_told_occupied_s, self.labelled_s - self.occupied_s)
            if has_visits
            else None,
        }


def judge(recording: Labelled, told: Told) -> Tally:
    """Each start is matched to one happening. A second is false for a command, and a repeat for a visit."""
    times_s = _labelled_times_s(recording)
    tally = Tally(
        labelled_s=len(times_s) * _COUNT_STEP_S,
        duration_s=told.duration_s,
        due=sum(happening.due_s is not None for happening in recording.happenings),
        energy_j=told.energy_j,
        watching_j=told.watching_j,
        watching_cpu_s=told.watching_cpu_s,
        maoi_s=None if told.maoi is None else told.maoi * told.duration_s,
    )
    is_command, untold = recording.kind == "command", {id(happening) for happening in recording.happenings}
    labels = {happening.label for happening in recording.happenings}
    firsts_s, ends_s = (
        np.array([(each.first_s, each.end_s) for each in recording.happenings]).reshape(-1, 2).T
    )
    for start in told.starts:
        is_near = (firsts_s - _COMING_S <= start.reported_s) & (start.reported_s <= ends_s + _COMMAND_WAIT_S)
        near = (recording.happenings[index] for index in np.flatnonzero(is_near).tolist())
        fits = [(_fit(start, each, is_command), each) for each in near]
        fitting = [each for fit, each in sorted(fits, key=lambda pair: -pair[0]) if fit > 0]
        if happening := next((each for each in fitting if id(each) in untold), None):
            untold.remove(id(happening))
            tally.visits_told += 1
            if happening.due_s is not None:
                tally.delays_s.append(max(0.0, start.reported_s - happening.due_s))
        elif fitting and not is_command:
            tally.repeats += 1
        elif _is_labelled(recording, start.reported_s) and _is_judged(start.label, recording.kind, labels):
            tally.false += 1
    if is_command:
        tally.wrong_s = _seconds(_is_last_word_wrong(recording, told, times_s))
        return tally
    true, said = _counts(recording, told, times_s)
    tally.miscount_s, tally.count_s = _seconds(np.abs(said - true)), _seconds(true)
    tally.wrong_s, tally.occupied_s = _seconds(said != true), _seconds(true > 0)
    tally.occupied_told_s = _seconds((true > 0) & (said > 0))
    tally.empty_told_occupied_s = _seconds((true == 0) & (said > 0))
    return tally


def untellable(recording: Labelled, names: Collection[str]) -> list[str]:
    """The recording's labels that fit none of the names which the agent can tell."""
    labels = {happening.label for happening in recording.happenings}
    return sorted(label for label in labels if not any(_is_named(name.lower(), label) for name in names))


def _ratio(amount: float | None, per: float) -> float | None:
    return amount / per if amount is not None and per > 0 else None


def _is_named(told: str, labelled: str) -> bool:
    return labelled in (told, "object") or told == "presence" or (labelled == "vehicle" and told in _VEHICLES)


def _is_judged(label: str, kind: EventKind, labels: Collection[str]) -> bool:
    """Where only people were labelled, nothing is known of cars."""
    return kind != "object" or not labels or any(_is_named(label, each) for each in labels)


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
    return best if best >= _LEAST_OVERLAP else 0.0


def _is_labelled(recording: Labelled, time_s: float) -> bool:
    first_s, last_s = recording.span_s
    in_gap = any(start_s + _VISIT_MARGIN_S < time_s < end_s for start_s, end_s in recording.gaps_s)
    return first_s <= time_s <= last_s + _VISIT_MARGIN_S and not in_gap


def _labelled_times_s(recording: Labelled) -> np.ndarray:
    """The instants at which what was last told is held against the truth."""
    first_s, last_s = recording.span_s
    times_s = first_s + _COUNT_STEP_S * (np.arange(round((last_s - first_s) / _COUNT_STEP_S)) + 0.5)
    for start_s, end_s in recording.gaps_s:
        times_s = times_s[(times_s <= start_s) | (times_s >= end_s)]
    return times_s


def _seconds(values: np.ndarray) -> float:
    return float(values.sum() * _COUNT_STEP_S)


def _counts(recording: Labelled, told: Told, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The true count and the told one. Before anything has been told, that is taken as 0."""
    happenings, labels = recording.happenings, {happening.label for happening in recording.happenings}
    came = np.searchsorted(sorted(each.first_s for each in happenings), times_s, "right")
    left = np.searchsorted(sorted(each.end_s for each in happenings), times_s, "left")
    counts = [sum(_is_judged(name, recording.kind, labels) for name in names) for _, names in told.present]
    return came - left, _held([time_s for time_s, _ in told.present], [0, *counts], times_s)


def _is_last_word_wrong(recording: Labelled, told: Told, times_s: np.ndarray) -> np.ndarray:
    """While a word is being said, both it and the one before are right."""
    words = sorted(recording.happenings, key=lambda word: word.end_s)
    said = ["", *(word.label for word in words)]
    heard = _held(
        [each.reported_s for each in told.starts], ["", *(each.label for each in told.starts)], times_s
    )
    ended = _held([word.end_s for word in words], said, times_s)
    begun = _held(sorted(word.first_s for word in words), said, times_s)
    return np.asarray((heard != ended) & (heard != begun))


def _held(changes_s: Sequence[float], values: Sequence[object], times_s: np.ndarray) -> np.ndarray:
    """`values` has one more entry than `changes_s`: what holds before the first change."""
    return np.asarray(values)[np.searchsorted(changes_s, times_s, "right")]
