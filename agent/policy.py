"""What a policy sees, and what it returns. A policy does no input or output, and reads no clock.

At each tick the agent reads its streams, asks `choose` which answers to compute and where, computes them, and
asks `plan` for the next tick. Times count from the start of the run.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.events import Urgency
from maoi.core.types.names import Modality, NetworkName, Place
from maoi.core.types.plan import NodeReport, Plan
from maoi.core.types.records import Features, LinkState

__all__ = ["Cost", "Job", "LookRequest", "Looks", "Policy", "Schedule", "State", "Stream", "Urgency", "Watch"]


class Cost(NamedTuple):
    """What one job costs this node: the calibration, corrected by what jobs have really taken."""

    time_s: float
    energy_j: float


class Stream(NamedTuple):
    """One named sensor, and its newest answer."""

    name: str
    modality: Modality
    weight: float  # from `plan.weights`
    age_s: float
    needs_answer: bool  # this tick has read a sample, and no kept answer fits it
    features: Features  # of the newest sample. I^img is against the picture behind the newest answer
    psi: float  # Ψ, as expected of an interval with an event
    event_rate_per_s: float  # λ
    window_s: float  # the age of a sample when it is read
    costs: Mapping[Place, Cost]  # of an answer. "edge" is missing while the server cannot give one in time
    computed_share: float  # the share of its recent samples that needed the network
    reading_j: float  # to take one sample and measure it, without `sensor_w`
    sensor_w: float  # drawn during a window, or all the time while watched. 0 if it is in the background


class Looks(NamedTuple):
    """The jobs that one watcher asks for between ticks."""

    network: NetworkName
    are_commands: bool
    costs: Mapping[Place, Cost]
    rate_per_s: float  # of those that ran lately
    wanted_per_s: float  # an estimate of what the watcher would take if none were refused


class Watch(NamedTuple):
    """A stream that can be watched for events."""

    stream: str
    modality: Modality
    weight: float
    sensor_w: float
    watch_j: float  # of one watch, without looks
    period_s: float  # that its watchers ask for
    slowdown: float  # as last set by `pace`
    is_busy: bool  # something has changed lately
    is_resting: bool  # waits to be woken, or its recording has ended: it costs nothing just now
    looks: Sequence[Looks]


class State(NamedTuple):
    now_s: float
    tick_s: float  # of the newest tick
    streams: Mapping[str, Stream]  # without recordings that have ended
    watches: Sequence[Watch]
    store_j: float  # the budget so far less what was spent. It starts at 0, and is negative in debt
    background_w: float  # drawn whatever the policy does
    tick_j: float  # of a tick that reads nothing
    link: LinkState | None
    has_server: bool
    can_offload: bool  # False without a server, and while backing off from one that failed
    fleet_plan: Plan | None  # the server's advice, where nodes share it
    report: Callable[[], NodeReport]  # the mean costs of a whole update, as `maoi.solver` takes them
    is_word_under_way: bool  # a long job now would delay a command


class Job(NamedTuple):
    """Compute this stream's answer. If the edge fails, it is computed here."""

    stream: str
    place: Place = "local"


class Schedule(NamedTuple):
    interval_s: float  # from this tick to the next. `plan.min_interval_s` is the least
    streams: Collection[str] | None = None  # to read then. None is all
    reason: str = ""
    maoi: float | None = None  # predicted. None: as if each tick answered every stream on this node
    place: Place | None = None  # that a fleet's plan should lean to. None: that of the last jobs


class LookRequest(NamedTuple):
    """A watcher has just seen new data, and may want a network's opinion of it."""

    now_s: float
    stream: str
    looks: Looks
    taken: int  # this stream's looks with that network so far
    store_j: float
    is_word_under_way: bool


class Policy:
    """Subclass this and write `choose`. Set `watches` for events, and `reuses` to skip unchanged samples."""

    watches = False
    reuses = False

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        self.settings, self.calibration = settings, calibration

    def choose(self, state: State) -> Sequence[Job]:
        """The jobs of this tick, in order. A job for a stream that needs no answer is passed over."""
        raise NotImplementedError

    def plan(self, state: State) -> Schedule:
        """After the tick's jobs. By default the next tick comes as soon as the store is out of debt."""
        free_w = max(self.settings.plan.power_budget_w - state.background_w, 1e-9)
        return Schedule(state.now_s - state.tick_s + max(0.0, -state.store_j) / free_w)

    def pace(self, state: State) -> Mapping[str, float]:
        """By stream, the factor on the time between its watches. Infinity stops it; the default is 1."""
        return {}

    def admit(self, request: LookRequest) -> tuple[Urgency, Place] | None:
        """The least urgent look that may run now, and where. None allows none."""
        return (Urgency.KNOWN if request.store_j >= 0 else Urgency.COMMAND), "local"
