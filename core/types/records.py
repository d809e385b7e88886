"""The lines of a run log. Times named `*_s` count from the start of the run."""

from typing import Annotated, Any, Literal

from pydantic import Field

from maoi.core.types.events import EventKind
from maoi.core.types.names import Modality, NetworkName, Place
from maoi.core.types.results import AudioOutput, Box, ImageOutput, NetworkIdentity, Outputs, SignalOutput
from maoi.core.types.schema import Data

RUN_LOG_VERSION = 1


class Health(Data):
    state: Literal["ok", "waiting", "down", "ended"]
    detail: str | None = None  # never holds a password
    faults: int = 0  # overflows, broken frames, reconnections


class Features(Data):
    """Raw values, as the paper defines them. None is unknown."""

    i_img: float | None = None
    r_img: float | None = None
    v_sem: float | None = None
    q_aud: float | None = None
    d_sig: float | None = None
    q_sig: float | None = None


class AgeReset(Data):
    """A new answer: from `done_s` on, its age is the time since `start_s`."""

    start_s: float
    done_s: float
    slope: float  # K over the stretch that ends at `done_s`


class LinkState(Data):
    round_trip_s: float
    throughput_bps: float


class StreamInfo(Data):
    modality: Modality
    description: str  # without passwords
    weight: float = 1.0
    zones: dict[str, tuple[tuple[float, float], ...]] = Field(default_factory=dict)  # a camera's polygons
    masks: tuple[tuple[tuple[float, float], ...], ...] = ()


class CalibrationInfo(Data):
    """Where the run's O_base and expected costs came from."""

    file: str | None  # as named by `plan.calibration`; None for this machine's cached one
    processor: str | None
    created: str | None  # ISO 8601
    quick: bool  # measured at a first start, not by a full `maoi calibrate`


class CameraUpdate(Data):
    """One of several cameras in an update. The keys mean what the update's own do."""

    output: ImageOutput | None = None
    reused: bool = False
    held: bool = False
    age_reset: AgeReset | None = None  # as in an update's `teeth`
    boxes: tuple[Box, ...] | None = None
    boxes_age_s: float | None = None
    i_img: float | None = None
    r_img: float | None = None
    age_s: float
    health: Health


class StartRecord(Data):
    type: Literal["start"] = "start"
    version: int = RUN_LOG_VERSION
    name: str
    started_at: str  # ISO 8601, for people only
    sources: dict[Modality, str]  # of the modalities that are on, without passwords
    networks: dict[NetworkName, NetworkIdentity]
    power_budget_w: float
    power_meter: str
    power_estimated: bool
    idle_in_budget: bool
    simulated_clock: bool
    settings: dict[str, Any] = Field(default_factory=dict)
    understood: dict[Modality, str] = Field(default_factory=dict)  # how each file was read
    commands: tuple[str, ...] = ()  # the words that can be told; none for an open vocabulary
    watched: tuple[EventKind, ...] = ()  # the kinds of event that this run can give
    streams: dict[str, StreamInfo] = Field(default_factory=dict)  # by name; the first camera comes first
    policy: str = "maoi"
    o_base: dict[NetworkName, float] = Field(default_factory=dict)  # FLOPs; one not counted is left out
    calibration: CalibrationInfo | None = None


class OutputRecord(Data):
    """One answer, handed to live consumers the moment it exists. Not logged: the update repeats it."""

    type: Literal["output"] = "output"
    seq: int
    modality: Modality
    output: ImageOutput | AudioOutput | SignalOutput
    age_s: float


class UpdateRecord(Data):
    type: Literal["update"] = "update"
    seq: int
    time_s: float  # the tick
    done_s: float
    place: Place  # where it was computed
    fallback: str | None = None  # why an update meant for the edge was computed here
    interval_s: float  # until the next tick
    order: tuple[Modality, ...]
    reason: str  # for the plan, in a sentence
    features: Features
    psi: tuple[float | None, float | None, float | None]  # image, audio, signal
    events: dict[Modality, bool]
    event_rate_per_s: dict[Modality, float]
    outputs: Outputs
    reused: tuple[Modality, ...] = ()  # the input had not changed, so the answer is an earlier one
    held: tuple[Modality, ...] = ()  # the policy passed them over, so their last answers stand and age
    boxes: tuple[Box, ...] | None = None
    boxes_age_s: float | None = None
    errors: dict[NetworkName, str] = Field(default_factory=dict)
    teeth: dict[Modality, AgeReset]  # of the modalities answered in this update
    age_s: dict[Modality, float]  # at `done_s`
    # By step, as docs/programming/formats.md lists them.
    spent_s: dict[str, float]
    spent_j: dict[str, float]
    jobs: dict[Place, int] = Field(default_factory=dict)  # since the last update, looks included
    payload_bytes: int | None = None
    link: LinkState | None = None
    health: dict[str, Health]  # by modality, and "edge"
    cameras: dict[str, CameraUpdate] = Field(default_factory=dict)  # all of them, if there are several
    maoi_planned: float  # of the current plan
    # Means over the run so far.
    maoi_predicted: float | None
    maoi_measured: float | None
    aoi_measured: float | None
    power_w: float | None


class NoticeRecord(Data):
    type: Literal["notice"] = "notice"
    time_s: float
    level: Literal["info", "warning"]
    subject: str
    message: str


class ModalitySummary(Data):
    answers: int
    maoi: float | None
    aoi: float | None


class SummaryRecord(Data):
    type: Literal["summary"] = "summary"
    updates: int
    duration_s: float
    maoi_measured: float | None
    maoi_predicted: float | None
    aoi_measured: float | None
    power_w: float | None
    power_budget_w: float
    power_estimated: bool
    modalities: dict[Modality, ModalitySummary]
    cameras: dict[str, ModalitySummary] = Field(default_factory=dict)  # all of them, if there are several
    places: dict[Place, int]
    fallbacks: int
    missed: dict[str, int] = Field(default_factory=dict)  # records that each consumer did not get
    energy_j: float | None = None  # all that was charged to the budget
    events_told: dict[EventKind, int] = Field(default_factory=dict)  # starts
    events_withheld: dict[EventKind, int] = Field(default_factory=dict)  # starts past the rate limit


Record = Annotated[
    StartRecord | OutputRecord | UpdateRecord | NoticeRecord | SummaryRecord, Field(discriminator="type")
]
