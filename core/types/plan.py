"""A node's measured costs, which the solver takes, and the plan it gives back."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from maoi.core.types.names import Modality, Place
from maoi.core.types.schema import Data


class ModalityLoad(Data):
    psi: NonNegativeFloat
    event_rate_per_s: NonNegativeFloat
    sensing_s: NonNegativeFloat  # from the start of the window to the tick
    local_s: NonNegativeFloat  # its network's time on the node, for all its streams
    streams: int = Field(1, ge=1, le=64)  # each has an age of its own, which counts in the MAoI


class EdgeCosts(Data):
    """One offloaded update, with the link and the server to itself. All answers come in one reply."""

    payload_bits: NonNegativeFloat
    throughput_bps: PositiveFloat
    round_trip_s: NonNegativeFloat
    encode_s: NonNegativeFloat
    encode_j: NonNegativeFloat
    radio_w: NonNegativeFloat  # drawn while sending
    service_s: NonNegativeFloat  # on the server, with the detector's share, without queueing
    queue_s: NonNegativeFloat = 0.0  # waiting seen lately; a joint plan models it instead


class NodeFigures(Data):
    """What a node says of itself, for people. No plan uses it."""

    power_w: float | None  # the mean so far
    power_budget_w: float  # the whole budget
    interval_s: float | None
    maoi: float | None  # as measured
    edge_jobs: int  # since its start
    local_jobs: int


class NodeReport(Data):
    name: str = Field(min_length=1, max_length=128)
    modalities: dict[Modality, ModalityLoad] = Field(min_length=1)
    power_budget_w: PositiveFloat  # what is left for updates
    min_interval_s: PositiveFloat
    lead_s: NonNegativeFloat = 0.0  # reading and features, before any network, in either place
    base_j: NonNegativeFloat = 0.0  # sensing and features, in either place
    detector_s: NonNegativeFloat = 0.0  # mean for a local update; it runs last, so it delays no answer
    local_j: NonNegativeFloat = 0.0  # all networks of a local update, with the detector's share
    edge: EdgeCosts | None = None  # None when there is no usable server
    place: Literal["auto", "local", "edge"] = "auto"
    now_at: Place | None = None  # None before the first plan
    switch_margin: float = Field(0.0, ge=0, lt=1)  # the share of its MAoI that a move from there must save
    own: NodeFigures | None = None  # None from nodes of earlier releases


class Plan(Data):
    place: Place
    interval_s: PositiveFloat
    order: tuple[Modality, ...]  # of the local networks
    maoi: float  # predicted, summed over the streams
    aoi: float
    energy_j: float  # an update
    system_s: dict[Modality, float]  # from the start of each window to its answer
    busy_s: float  # of the node, for one update

    @property
    def power_w(self) -> float:
        return self.energy_j / self.interval_s
