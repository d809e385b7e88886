"""What the loop asks of a source."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar, runtime_checkable

from maoi.core.clock import Clock
from maoi.core.types.records import Health
from maoi.core.types.samples import Floats

SampleT = TypeVar("SampleT", covariant=True)


class Sensor(Protocol[SampleT]):
    description: str  # for people; never holds a password
    is_live: bool  # False for a recording, which can also be played on a simulated clock

    def start(self, clock: Clock) -> None:
        """Begin sensing. Does not block. A recording's time zero is this instant."""

    def prepare(self, tick_s: float) -> None:
        """The next tick will be at `tick_s`: a recording decodes up to there now, outside the update."""

    def read(self, now_s: float) -> SampleT | None:
        """The newest frame, or the window that ends now. None when nothing is new since the last read."""

    def health(self, now_s: float) -> Health:
        """ "waiting" until the first full window; "ended" once a recording has nothing more to give."""

    def close(self) -> None: ...


@runtime_checkable
class Watchable(Protocol):
    """A sensor that can be watched between ticks."""

    def fresh(self, now_s: float) -> Any | None:
        """What has come since the last call, up to now, or None. It takes nothing away from `read`.

        A camera gives its newest Frame, a microphone an AudioSample of all the new sound, and a radar a list
        of (time_s, SignalFrame).
        """


@runtime_checkable
class Paced(Protocol):
    """A live camera, whose decoding can cost more than all the networks."""

    def allow(self, cpu_share: float) -> None:
        """Keep the mean CPU use to this share of one core. Its health's `detail` says what that gives up."""

    def rest(self, is_resting: bool) -> None:
        """While resting, only ticks take frames."""


@dataclass(frozen=True)
class SignalFrame:
    """One radar frame, or one row of a time series as a single point."""

    points: Floats  # (points, columns), finite; may have no rows
    columns: tuple[str, ...]
    time_s: float | None = None  # from the start of a recording; None from a live source
    is_series: bool = False
    present: bool | None = None  # from a sensor that itself says whether anyone is there
    tracks: Floats | None = None  # (people, 2): x and y in m, from a radar that itself tracks people
    strengths: Floats | None = None  # (points,): signal-to-noise ratios, on any one scale
