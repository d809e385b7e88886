"""What the loop asks of an edge server, real or simulated. Importing this loads no HTTP library."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from maoi.core.errors import MaoiError
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.core.types.plan import EdgeCosts, NodeReport, Plan
from maoi.core.types.records import Health, LinkState
from maoi.core.types.results import Output, Result
from maoi.core.types.samples import Sample, Update

MODALITY_OF: dict[NetworkName, Modality] = {name: modality for modality, name in NETWORK_OF.items()}


class EdgeUnavailable(MaoiError):
    """The server gave no usable answer in time. The update is still the caller's to compute."""


@dataclass(frozen=True)
class EdgeReply:
    """`encode_s`, `link_s`, `queue_s` and `server_s` follow one another, and add up to the whole wait."""

    result: Result
    payload_bytes: int
    encode_s: float
    link_s: float
    queue_s: float
    server_s: float

    def output_of(self, network: NetworkName) -> Output | None:
        if network == "detector":
            return self.result.detection
        output: Output | None = getattr(self.result.outputs, MODALITY_OF[network])
        return output


class Edge(Protocol):
    """Only `infer` and `look` wait for the server. Both raise EdgeUnavailable by the deadline."""

    def usable(self) -> bool:
        """False while backing off after a failure."""

    def offers(self, network: NetworkName, look_at: Sample | None = None) -> bool:
        """Whether the server can run this network for this node: in a tick, or in a look at this sample."""

    def health(self) -> Health: ...

    def link(self) -> LinkState | None: ...

    def report(self, report: NodeReport) -> None: ...

    def fleet_plan(self) -> Plan | None:
        """None when it is stale, or the node has the server to itself."""

    def infer(self, update: Update, detect: bool) -> EdgeReply:
        """Run the networks of the modalities that `update` holds. The detector needs its image."""

    def look(self, network: NetworkName, sample: Sample) -> EdgeReply:
        """Run one network on one sample."""

    def costs(
        self,
        update: Update,
        sizes: Mapping[NetworkName, float],
        detector_share: float,
        core_w: float,
        shares: Mapping[Modality, float] | None = None,
    ) -> EdgeCosts | None:
        """The mean cost of an offloaded tick. None if offloading would fail or miss the deadline.

        `shares` gives the share of ticks that send each modality, and `detector_share` that of ticks that
        run the detector. A modality of `update` that is not in `shares` is always sent.
        """
