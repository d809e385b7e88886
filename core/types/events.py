"""What the user is told between updates: events, and the scene that they add up to."""

from enum import IntEnum
from typing import Literal

from maoi.core.types.results import Box
from maoi.core.types.schema import Data

EventKind = Literal["command", "object", "presence", "state"]


class Urgency(IntEnum):
    """How urgent a watcher's look is. When energy is short, the lower number is paid for first."""

    COMMAND = 0
    NEW = 1
    KNOWN = 2


class Event(Data):
    """Something that a person would name. Times count from the start of the run."""

    type: Literal["event"] = "event"
    kind: EventKind
    phase: Literal["start", "end"]  # a command has only a start
    id: int  # the same for a start and its end; counts from 1 in each run
    label: str
    score: float | None  # None where the network gives none
    at_s: float  # when it happened: for a command, when the word ended
    reported_s: float
    box: Box | None = None  # for an object
    zone: str | None = None  # None for the whole picture. For a state, the name of its taught set
    cause: str | None = None  # of an end that was not seen, such as "camera lost" or "run ended"
    # Logs of earlier releases have neither.
    source: str | None = None  # its stream: "camera", "microphone", "radar", or the name given to a camera
    time: str | None = None  # `at_s` as a date: ISO 8601, with a zone


class Track(Data):
    number: int  # stays with the object
    box: Box
    is_told: bool  # False for what was always there, or is of a class that gives no events
    is_held: bool = False  # not seen just now, and kept where it last was


class Count(Data):
    label: str
    zone: str | None  # None for the whole picture
    count: int | None  # None while the camera cannot tell


class Scene(Data):
    """What is there now. A part that is not watched is empty, and one that is unknown is None."""

    time_s: float
    source: str | None = None  # the camera that `tracks`, `counts` and `states` are of
    tracks: tuple[Track, ...] | None = None
    counts: tuple[Count, ...] = ()  # one for every chosen class, in the whole picture and in every zone
    present: bool | None = None  # by the radar
    present_in: dict[str, bool | None] = {}  # noqa: RUF012  # by the radar's zones
    states: dict[str, str | None] = {}  # noqa: RUF012  # by taught set: a class, "unknown", or None
