"""What the loop asks of a watcher. Times are on the agent's clock."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from maoi.core.types.events import EventKind, Urgency
from maoi.core.types.names import Modality, NetworkName
from maoi.core.types.results import Box
from maoi.core.types.samples import Sample

__all__ = ["Change", "Look", "Urgency", "Watcher"]


@dataclass(frozen=True)
class Look:
    """One network run that a watcher asks for, here or at the edge."""

    network: NetworkName
    sample: Sample
    urgency: Urgency
    note: Any = None  # the watcher's own, handed back with the answer


@dataclass(frozen=True)
class Change:
    """An event, before it has its id."""

    kind: EventKind
    phase: Literal["start", "end"]
    key: Hashable  # the same for a start and its end
    label: str
    at_s: float
    score: float | None = None
    box: Box | None = None
    zone: str | None = None
    cause: str | None = None  # of an end that was not seen


class Watcher:
    """Runs on the loop's thread, reads no clock and runs no network: it is told the time and the answers."""

    modality: Modality
    kinds: tuple[EventKind, ...] = ()  # of the events that it gives
    commands: tuple[str, ...] = ()  # the words that it can tell, if they are a fixed list
    period_s: float  # until it wants the next `watch`. It may be called later than that
    changed_s = float("-inf")  # when it last noticed something, which may wake the camera
    is_in_a_word = False  # a sound awaits its verdict, so a command's look may be due soon
    deadline_s = float("inf")  # by then it wants a `watch` even if nothing has come, and is given []
    stall_s = 0.0  # a live sensor that is silent for this long is lost. The loop sets it
    problem: str | None = None  # the user is told when it gets one
    recovery = ""  # and is told this, if anything, when the problem ends

    def watch(self, fresh: Any, now_s: float) -> Sequence[Change]:
        """Take what the sensor has delivered since the last call: see `Watchable.fresh`."""
        raise NotImplementedError

    def next_look(self, now_s: float, affordable: Urgency) -> Look | None:
        """The look that it wants now, if one is at least as urgent as `affordable`. It is then run."""
        return None

    def answer(self, look: Look, output: Any | None, now_s: float) -> Sequence[Change]:
        """Take a look's output. None when the network failed."""
        return ()

    def conclude(self) -> Sequence[Change]:
        """Its recording has ended, so what waited for more data can be told."""
        return ()

    def forget(self) -> None:
        """The sensor was lost. The loop ends the open events; the next `watch` starts afresh."""

    def scene(self) -> dict[str, Any]:
        """Its fields of `Scene`."""
        return {}
