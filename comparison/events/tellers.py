"""What a run told its user: its events, or where it watches for none, what its updates amount to."""

from collections.abc import Iterable, Iterator, Sequence

from maoi.agent.accounting.energy import LOOKS, WATCHING
from maoi.comparison.events.judging import Start, Told, untellable
from maoi.comparison.events.labels import Labelled
from maoi.comparison.events.linking import Corners, overlap
from maoi.comparison.playing.stage import Played
from maoi.core.settings import Settings
from maoi.core.types.events import EventKind
from maoi.core.types.results import Box

_OBJECT_MEMORY_S = 2.0


def told_by(played: Played, kind: EventKind, settings: Settings) -> Told:
    return _by_events(played, kind) if kind in played.start.watched else _by_updates(played, kind, settings)


def without_the_truth(settings: Settings, labelled: Labelled) -> Settings:
    """A radar's own tracks are hidden from the agent when they are what it is judged by."""
    if not labelled.is_from_tracks:
        return settings
    return settings.model_copy(
        update={"presence": settings.presence.model_copy(update={"use_tracks": False})}
    )


def label_warnings(labelled: Labelled, commands: Sequence[str], settings: Settings) -> Iterator[str]:
    """A label that the agent never gives would count as missed, and hide its false events."""
    names = {"object": settings.objects.classes, "command": commands}.get(labelled.kind)
    for label in untellable(labelled, names) if names else ():
        where = "objects.classes" if labelled.kind == "object" else "the commands"
        yield (
            f"{labelled.path.name}: the label {label!r:.60} can never be caught, since it is not among "
            f"{where}: {', '.join(names or ())}"
        )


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


def _by_events(played: Played, kind: EventKind) -> Told:
    updates, summary = played.updates, played.summary
    starts, present, open_labels = [], [], {}
    for event in played.events:
        if event.kind == kind and event.zone is None:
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


def _by_updates(played: Played, kind: EventKind, settings: Settings) -> Told:
    teller, summary = _PlainTeller(settings), played.summary
    for update in played.updates:
        if kind == "command" and update.outputs.audio and "audio" in update.teeth:
            teller.hear(update.outputs.audio.text, update.time_s, update.teeth["audio"].done_s)
        elif kind == "object" and update.boxes is not None:
            teller.see(update.boxes, update.done_s)
        elif kind == "presence" and "signal" in update.teeth:
            teller.sense(update.events.get("signal", False), update.done_s)
    energy_j = (summary.power_w or 0.0) * summary.duration_s
    return Told(teller.starts, teller.present, summary.duration_s, energy_j, maoi=summary.maoi_measured)
