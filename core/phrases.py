"""Events, objects and labels as a person would say them, alike in the terminal, the pages and the report."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from maoi.core.types.events import Event
from maoi.core.types.records import StartRecord
from maoi.core.types.results import Box, ImageOutput

# Below this a label is a guess: ResNet-18 is up to 0.85 sure of nonsense. See docs/results/performance.md.
MIN_LABEL_CONFIDENCE = 0.9

_MAX_KINDS_NAMED = 4
_CLOSING_CAUSES = ("run ended", "recording ended")
_PLURALS = {"person": "people", "mouse": "mice", "knife": "knives", "sheep": "sheep"}
_COUNTED_BY = {"skis": "pair", "scissors": "pair", "broccoli": "piece"}


def sure_label(output: ImageOutput | None) -> str | None:
    """The label, unless it is a guess."""
    return output.label if output and (output.confidence or 0) >= MIN_LABEL_CONFIDENCE else None


def counted(count: int, noun: str) -> str:
    """Such as "a person", "3 people" or "a pair of skis"."""
    if noun in _COUNTED_BY:
        return f"{counted(count, _COUNTED_BY[noun])} of {noun}"
    if count == 1:
        return f"{'an' if noun.lower().startswith(tuple('aeiou')) else 'a'} {noun}"
    ending = "es" if noun.endswith(("s", "x", "ch", "sh")) else "s"
    return f"{count} {_PLURALS.get(noun, noun + ending)}"


def listed(counts: Mapping[str, int]) -> str:
    """Such as "3 people, a car and a dog", the commonest first. Empty when there is nothing."""
    kinds = (+Counter(counts)).most_common()
    parts = [counted(count, noun) for noun, count in kinds[:_MAX_KINDS_NAMED]]
    if others := sum(count for _, count in kinds[_MAX_KINDS_NAMED:]):
        parts.append(f"{others} more")
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def objects_in(boxes: Iterable[Box]) -> str:
    return listed(Counter(box.label for box in boxes)) or "no objects"


class Narrator:
    """Words for the events of one run, given in order. It remembers each start until its end.

    If the run has several cameras, a camera's events begin with its name.
    """

    def __init__(self, start: StartRecord | None = None) -> None:
        self._began_s: dict[int, float] = {}
        cameras = (
            [name for name, stream in start.streams.items() if stream.modality == "image"] if start else []
        )
        self._named = cameras if len(cameras) > 1 else []

    def say(self, event: Event) -> str | None:
        """None for what is no news: an end that only closes the run, or a state's, as the next one starts."""
        sentence = self._sentence(event)
        return sentence and self._with_source(event, sentence)

    def say_together(self, events: Sequence[Event]) -> str:
        """One sentence for objects that all arrive, or are all seen to leave, in one picture or zone."""
        first, sentences = events[0], [self.say(event) or "" for event in events]
        if len(events) == 1:
            return sentences[0]
        zone = "" if first.zone is None else f' "{first.zone}"'
        deed = "left" if first.phase == "end" else "entered" if zone else "appeared"
        return self._with_source(first, f"{listed(Counter(event.label for event in events))} {deed}{zone}")

    def _with_source(self, event: Event, sentence: str) -> str:
        return f"{event.source}: {sentence}" if event.source in self._named else sentence

    def _sentence(self, event: Event) -> str | None:
        if event.kind == "command":
            return f'heard "{event.label}"'
        if event.phase == "start":
            self._began_s[event.id] = event.at_s
            return _start(event)
        began_s = self._began_s.pop(event.id, None)
        if event.cause is not None:
            return None if event.cause in _CLOSING_CAUSES else f"{_loss(event)}: {event.cause}"
        if event.kind == "state":
            return None
        return _end(event) if began_s is None else f"{_end(event)}, after {_span(event.at_s - began_s)}"


def _start(event: Event) -> str:
    if event.kind == "presence":
        return f"the radar senses someone{_within(event)}"
    if event.kind == "state":
        return f"{event.zone}: now {event.label}"
    if event.zone is not None:
        return f'{counted(1, event.label)} entered "{event.zone}"'
    return f"{counted(1, event.label)} appeared{_side(event.box)}"


def _end(event: Event) -> str:
    if event.kind == "presence":
        return f"the radar senses nobody{_within(event)}"
    zone = "" if event.zone is None else f' "{event.zone}"'
    return f"{counted(1, event.label)} left{zone}"


def _loss(event: Event) -> str:
    if event.kind == "presence":
        return f"presence{_within(event)} is unknown"
    if event.kind == "state":
        return f"{event.zone} is unknown"
    return f"lost sight of {counted(1, event.label)}{_within(event)}"


def _within(event: Event) -> str:
    return "" if event.zone is None else f' in "{event.zone}"'


def _side(box: Box | None) -> str:
    if box is None:
        return ""
    centre = (box.left + box.right) / 2
    return " on the left" if centre < 1 / 3 else " on the right" if centre > 2 / 3 else " in the middle"


def _span(seconds: float) -> str:
    if seconds < 1:
        return "under a second"
    if seconds < 120:
        return f"{round(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def significant(value: float, digits: int) -> str:
    """Rounded to this many digits, and written as 600 where the format `.2g` would give 6e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"
