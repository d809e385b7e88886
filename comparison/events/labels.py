"""What really happened in a recording, from the labels file beside it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from maoi.agent.sensors.files import modality_of, open_audio, open_signal, open_video
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import Table, read_table
from maoi.core.types.events import EventKind
from maoi.core.types.names import Modality
from maoi.core.types.samples import AUDIO_RATE_HZ

Corners = tuple[float, float, float, float]  # left, top, right and bottom, in 0..1

KIND_OF: dict[Modality, EventKind] = {"audio": "command", "image": "object", "signal": "presence"}
MAX_ROWS = 1_000_000
_EDGE_PX = 1.5
_MAX_GAP_S = 1.0
_MIN_VISIT_S = 0.5  # of boxes without ids: anything shorter is a fragment of a mask


@dataclass
class Happening:
    """A spoken word, or a visit. A delay counts from `due_s`: a word's end, or an arrival in full view."""

    label: str
    first_s: float
    due_s: float | None  # None for a visit that needs no telling: there from the start, or never in full view
    end_s: float
    boxes: list[tuple[float, Corners]] = field(default_factory=list)


@dataclass(frozen=True)
class Labelled:
    path: Path
    modality: Modality
    length_s: float
    happenings: Sequence[Happening]
    span_s: tuple[float, float]  # outside it, nothing is known

    @property
    def kind(self) -> EventKind:
        return KIND_OF[self.modality]


def overlap(one: Corners, other: Corners) -> float:
    """Intersection over the smaller area."""
    width = min(one[2], other[2]) - max(one[0], other[0])
    height = min(one[3], other[3]) - max(one[1], other[1])
    smaller = min((box[2] - box[0]) * (box[3] - box[1]) for box in (one, other))
    return width * height / smaller if min(width, height, smaller) > 0 else 0.0


def read_labelled(path: Path, settings: SensorSettings, *, is_empty: bool = False) -> Labelled:
    modality = modality_of(path)
    events, boxes = path.with_name(f"{path.stem}.events.csv"), path.with_suffix(".csv")
    has_boxes = modality == "image" and boxes.is_file()
    if not (is_empty or has_boxes or events.is_file()):
        raise InputError(
            f"{path} has no labels: write {events.name}, or pass it with --empty if nothing happens"
        )
    if modality == "image":
        video = open_video(path, settings)
        shots = [(shot.time_s, shot.duration_s) for shot in video.shots()]
        length_s = sum(shots[-1])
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
        length_s = max(frame.time_s or 0.0 for frame in signal) + 1 / signal.rate_hz
    happenings = [] if is_empty else _listed(read_table(events), KIND_OF[modality], length_s)
    return Labelled(path, modality, length_s, happenings, (0.0, length_s))


def _rows(
    table: Table, texts: Sequence[str], numbers: Sequence[str]
) -> Iterator[tuple[int, list[str], list[float]]]:
    header = [name.lower() for name in table.header]
    if missing := [name for name in (*texts, *numbers) if name not in header]:
        raise InputError(
            f"{table.path} has no column '{missing[0]}'; it needs {', '.join((*texts, *numbers))}"
        )
    for count, (line, cells) in enumerate(table.rows()):
        if count >= MAX_ROWS:
            raise InputError(f"{table.path} has more than {MAX_ROWS:,} rows")
        words = [cells[header.index(name)].strip().lower() for name in texts]
        yield line, words, [table.number(cells[header.index(name)], line, name) for name in numbers]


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
        happenings.append(Happening(label, start_s, end_s if kind == "command" else start_s, end_s))
    return sorted(happenings, key=lambda happening: happening.first_s)


def _visits(table: Table, times_s: Sequence[float], width_px: int, height_px: int) -> list[Happening]:
    frames: defaultdict[int, list[tuple[float, str, Corners, bool]]] = defaultdict(list)
    for line, (label,), (frame, number, x, y, w, h) in _rows(
        table, ("label",), ("frame", "id", "x", "y", "w", "h")
    ):
        if not 0 <= frame < len(times_s):
            raise InputError(
                f"{table.path}, line {line}: the video has no frame {frame:g}, only {len(times_s)}"
            )
        is_whole = min(x, y, width_px - x - w, height_px - y - h) >= _EDGE_PX
        corners = (x / width_px, y / height_px, (x + w) / width_px, (y + h) / height_px)
        frames[int(frame)].append((number, label, corners, is_whole))
    named: dict[float, Happening] = {}
    unnamed: list[Happening] = []
    for frame, boxes in sorted(frames.items()):
        time_s = times_s[frame]
        for number, label, corners, is_whole in boxes:
            visit = named.get(number) if number >= 0 else _continued(unnamed, corners, time_s)
            if visit is None:
                visit = Happening(label, time_s, None, time_s)
                if number >= 0:
                    named[number] = visit
                else:
                    unnamed.append(visit)
            if is_whole and visit.due_s is None and visit.first_s > times_s[0]:
                visit.due_s = time_s
            visit.end_s = time_s
            visit.boxes.append((time_s, corners))
    lasting = [visit for visit in unnamed if visit.end_s - visit.first_s >= _MIN_VISIT_S]
    return sorted([*named.values(), *lasting], key=lambda visit: visit.first_s)


def _continued(visits: Sequence[Happening], corners: Corners, time_s: float) -> Happening | None:
    """Boxes without ids are linked by their overlap."""
    recent = [visit for visit in visits if 0 < time_s - visit.end_s <= _MAX_GAP_S]
    best = max(recent, key=lambda visit: overlap(visit.boxes[-1][1], corners), default=None)
    return best if best and overlap(best.boxes[-1][1], corners) > 0 else None
