"""What really happened in a recording, from the labels file beside it."""

import bisect
import itertools
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from maoi.agent.sensors.files import modality_of, open_audio, open_signal, open_video
from maoi.comparison.events.linking import Chain, Corners, Mark, linked
from maoi.comparison.playing.clips import refuse_too_long
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import Table, read_table
from maoi.core.types.events import EventKind
from maoi.core.types.names import Modality
from maoi.core.types.samples import AUDIO_RATE_HZ

KIND_OF: dict[Modality, EventKind] = {"audio": "command", "image": "object", "signal": "presence"}
MAX_ROWS = 1_000_000
_EDGE_PX = 1.5
_EMERGING_S = 1.0
_SEAM_S = 0.25
_TOO_LATE_S = 1.0  # what falls due this near a run's end need not be told
_DROPOUT_S = 1.0  # of a radar's own track, while the person stays


@dataclass
class Happening:
    """A spoken word, or a visit. A delay counts from `due_s`: a word's end, or an arrival in full view."""

    label: str
    first_s: float
    due_s: float | None  # None for a visit that needs no telling: there from the start, or never in full view
    end_s: float
    boxes: list[tuple[float, Corners]] = field(default_factory=list)

    def within(self, start_s: float, end_s: float, shift_s: float) -> "Happening":
        """Its part of a stretch. What began before the stretch, or is due after it, needs no telling."""
        is_due = self.due_s is not None and start_s <= self.first_s and self.due_s <= end_s
        return Happening(
            self.label,
            max(self.first_s, start_s) + shift_s,
            self.due_s + shift_s if is_due and self.due_s is not None else None,
            min(self.end_s, end_s) + shift_s,
            [(time_s + shift_s, box) for time_s, box in self.boxes if start_s <= time_s <= end_s],
        )


@dataclass(frozen=True)
class Labelled:
    path: Path
    modality: Modality
    length_s: float
    happenings: Sequence[Happening]
    span_s: tuple[float, float]  # outside it, nothing is known
    gaps_s: Sequence[tuple[float, float]] = ()  # nor within these
    is_from_tracks: bool = False  # the truth is the radar's own tracks, which the agent must then not see

    @property
    def kind(self) -> EventKind:
        return KIND_OF[self.modality]

    def cut_to(self, spans_s: Sequence[tuple[float, float]]) -> "Labelled":
        """The truth of these stretches, one after the other. With none, that of the whole recording."""
        if not spans_s:
            return self
        happenings: list[Happening] = []
        gaps_s, played_s = [], 0.0
        for start_s, end_s in spans_s:
            end_s, shift_s = min(end_s, self.length_s), played_s - start_s
            for each in self.happenings:
                if each.end_s > start_s and each.first_s < end_s:
                    _append(happenings, each.within(start_s, end_s, shift_s), self.kind)
            first_s, last_s = self.span_s
            unknown_s = [(0.0, first_s), *self.gaps_s, (last_s, self.length_s)]
            gaps_s += [(max(a, start_s) + shift_s, min(b, end_s) + shift_s) for a, b in unknown_s]
            played_s += end_s - start_s
        gaps_s = _joined(gaps_s)
        return replace(self, length_s=played_s, happenings=happenings, span_s=(0.0, played_s), gaps_s=gaps_s)

    def as_played(self, skip_s: float, duration_s: float) -> "Labelled":
        """The truth of a run that begins `skip_s` into the recording, and plays it over and over."""
        skip_s %= self.length_s
        laps_s = (lap * self.length_s for lap in range(math.ceil((skip_s + duration_s) / self.length_s)))
        played = self.cut_to([(max(0.0, skip_s - at_s), skip_s + duration_s - at_s) for at_s in laps_s])
        for each in played.happenings:
            if each.due_s is not None and each.due_s > duration_s - _TOO_LATE_S:
                each.due_s = None
        return played


def _joined(spans_s: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Without the empty ones. Those that touch become one, since judging allows a margin at each start."""
    joined: list[tuple[float, float]] = []
    for start_s, end_s in sorted(span_s for span_s in spans_s if span_s[1] - span_s[0] > 1e-6):
        if joined and start_s - joined[-1][1] < 1e-6:
            start_s, earlier_end_s = joined.pop()
            end_s = max(end_s, earlier_end_s)
        joined.append((start_s, end_s))
    return joined


def _append(happenings: list[Happening], new: Happening, kind: EventKind) -> None:
    """A presence goes on across a cut."""
    if kind == "presence" and happenings and new.first_s - happenings[-1].end_s < _SEAM_S:
        happenings[-1].end_s = new.end_s
    else:
        happenings.append(new)


def read_labelled(path: Path, settings: SensorSettings, *, is_empty: bool = False) -> Labelled:
    if (labelled := find_labels(path, settings, is_empty=is_empty)) is None:
        raise InputError(
            f"{path} has no labels: write {path.stem}.events.csv, or pass it with --empty if nothing happens"
        )
    return labelled


def find_labels(path: Path, settings: SensorSettings, *, is_empty: bool = False) -> Labelled | None:
    modality = modality_of(path)
    events, boxes = path.with_name(f"{path.stem}.events.csv"), path.with_suffix(".csv")
    has_boxes = modality == "image" and boxes.is_file()
    if not (is_empty or has_boxes or events.is_file()):
        return _from_tracks(path, settings) if modality == "signal" else None
    if modality == "image":
        video = open_video(path, settings)
        shots = [(shot.time_s, shot.duration_s) for shot in video.shots()]
        length_s = _length_s(path, [time_s for time_s, _ in shots], shots[-1][1])
        if has_boxes and not is_empty and not events.is_file():
            visits = _visits(read_table(boxes), [time_s for time_s, _ in shots], video.width, video.height)
            span_s = (
                (min(v.first_s for v in visits), max(v.end_s for v in visits)) if visits else (0.0, length_s)
            )
            return Labelled(path, modality, length_s, visits, span_s)
    elif modality == "audio":
        length_s = sum(map(len, open_audio(path))) / AUDIO_RATE_HZ
    else:
        signal = open_signal(path, settings)
        length_s = _length_s(path, [frame.time_s or 0.0 for frame in signal], 1 / signal.rate_hz)
    happenings = [] if is_empty else _listed(read_table(events), KIND_OF[modality], length_s)
    return Labelled(path, modality, length_s, happenings, (0.0, length_s))


def _length_s(path: Path, times_s: Sequence[float], last_s: float) -> float:
    for before_s, time_s in itertools.pairwise([0.0, *times_s]):
        refuse_too_long(path, time_s, before_s)
    return max(times_s) + last_s


def _from_tracks(path: Path, settings: SensorSettings) -> Labelled | None:
    """A radar that tracks people labels its own points."""
    signal, visits = open_signal(path, settings), list[Happening]()
    frames = [(frame.time_s or 0.0, frame.tracks is not None and len(frame.tracks)) for frame in signal]
    for time_s in (time_s for time_s, people in frames if people):
        if not visits or time_s - visits[-1].end_s > _DROPOUT_S:
            visits.append(Happening("presence", time_s, time_s, time_s))
        visits[-1].end_s = time_s + 1 / signal.rate_hz
    length_s = _length_s(path, [time_s for time_s, _ in frames], 1 / signal.rate_hz)
    return (
        Labelled(path, "signal", length_s, visits, (0.0, length_s), is_from_tracks=True) if visits else None
    )


def _rows(
    table: Table, texts: Sequence[str], numbers: Sequence[str]
) -> Iterator[tuple[int, list[str], list[float]]]:
    header = [re.sub(r"[\W_]+", "_", _plain(name)).strip("_") for name in table.header]
    if missing := [name for name in (*texts, *numbers) if name not in header]:
        raise InputError(
            f"{table.path} has no column '{missing[0]}'; it needs {', '.join((*texts, *numbers))}"
        )
    for count, (line, cells) in enumerate(table.rows()):
        if count >= MAX_ROWS:
            raise InputError(f"{table.path} has more than {MAX_ROWS:,} rows")
        words = [_plain(cells[header.index(name)]) for name in texts]
        if "" in words and "presence" not in words:
            raise InputError(f"{table.path}, line {line}: its {texts[words.index('')]} is missing")
        yield line, words, [table.number(cells[header.index(name)], line, name) for name in numbers]


def _plain(text: str) -> str:
    """A label spelled another way would count as missed."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().rstrip(".!").split())


def _listed(table: Table, wanted: EventKind, length_s: float) -> list[Happening]:
    happenings = []
    for line, (kind, label), (start_s, end_s) in _rows(table, ("kind", "label"), ("start_s", "end_s")):
        if kind != wanted:
            raise InputError(
                f"{table.path}, line {line}: this recording gives '{wanted}' events, not '{kind}'"
            )
        if not 0 <= start_s <= min(end_s, length_s):
            raise InputError(
                f"{table.path}, line {line}: {start_s:g} to {end_s:g} s is not within its {length_s:g} s"
            )
        due_s: float | None = end_s if kind == "command" else start_s
        if kind == "object" and start_s == 0:  # it was there from the start
            due_s = None
        happenings.append(Happening(label, start_s, due_s, end_s))
    return sorted(happenings, key=lambda happening: happening.first_s)


def _visits(table: Table, times_s: Sequence[float], width_px: int, height_px: int) -> list[Happening]:
    named: defaultdict[float, list[Mark]] = defaultdict(list)
    unnamed: list[Mark] = []
    for line, (label,), (frame, number, x, y, w, h) in _rows(
        table, ("label",), ("frame", "id", "x", "y", "w", "h")
    ):
        if not 0 <= frame < len(times_s):
            raise InputError(
                f"{table.path}, line {line}: the video has no frame {frame:g}, only {len(times_s)}"
            )
        is_at_edge = min(x, y, width_px - x - w, height_px - y - h) < _EDGE_PX
        corners = (x / width_px, y / height_px, (x + w) / width_px, (y + h) / height_px)
        (named[number] if number >= 0 else unnamed).append(
            Mark(times_s[int(frame)], label, corners, is_at_edge)
        )
    chains = [Chain(sorted(marks)) for marks in named.values()] + linked(unnamed)
    begin_s = min((chain.marks[0].time_s for chain in chains), default=0.0)
    visits = []
    for chain in chains:
        first, last = chain.marks[0], chain.marks[-1]
        was_there = first.time_s == times_s[0] or (first.time_s == begin_s and not first.is_at_edge)
        due_s = None if was_there or chain.has_split_off else _in_full_view_s(chain.marks)
        boxes = [(mark.time_s, mark.corners) for mark in chain.marks]
        visits.append(Happening(first.label, first.time_s, due_s, last.time_s, boxes))
    return sorted(visits, key=lambda visit: visit.first_s)


def _in_full_view_s(marks: Sequence[Mark]) -> float | None:
    """Clear of the picture's edges, and of a doorway: there a box begins as a sliver."""
    times_s = [mark.time_s for mark in marks]
    for index, mark in enumerate(marks):
        soon = marks[index : bisect.bisect_right(times_s, mark.time_s + _EMERGING_S)]
        if not mark.is_at_edge and mark.rect.area >= max(each.rect.area for each in soon) / 2:
            return mark.time_s
    return None
