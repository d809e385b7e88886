"""What an edge server shows of itself and its fleet. Times are ages on the server's clock."""

from pydantic import Field

from maoi.core.types.names import Modality, NetworkName
from maoi.core.types.plan import NodeFigures, Plan
from maoi.core.types.records import LinkState
from maoi.core.types.results import NetworkIdentity
from maoi.core.types.schema import Data

__all__ = ["AgentView", "FleetView", "LoadView"]


class AgentView(Data):
    name: str  # the user's text; one whose name is taken gets " (2)" or the next, and keeps it
    silent_s: float  # since its last report
    psi: dict[Modality, float]
    event_rate_per_s: dict[Modality, float]
    power_budget_w: float  # of the planned load
    link: LinkState | None  # None while the agent cannot offload
    plan: Plan | None  # None until the next joint plan
    own: NodeFigures | None = None  # what the node says of itself. Earlier releases say nothing


class LoadView(Data):
    """Counts are since the server started. The rest covers the last `window_s`; None means no requests."""

    served: int = 0
    shed: int = 0  # dropped as stale, or for lack of room
    refused: int = 0  # bad requests
    failed: int = 0
    queued: int = 0
    queue_limit: int
    window_s: float
    updates_per_s: float = 0.0
    busy_share: float = 0.0  # of the replicas' time, 0..1
    queue_s: float | None = None  # the median wait
    latency_p50_s: float | None = None  # waiting and computing
    latency_p95_s: float | None = None


class FleetView(Data):
    name: str  # of the server
    uptime_s: float
    replicas: int
    networks: dict[NetworkName, NetworkIdentity]
    load: LoadView
    agents: list[AgentView] = Field(default_factory=list)  # in the order they joined
    expiry_s: float  # an agent silent for this long is dropped
    total_maoi: float | None = None  # predicted, over the agents that have a plan
