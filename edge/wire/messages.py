"""What agents and servers tell each other beside the tensors. Times are durations: no clock is shared."""

import hashlib
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from maoi.core.types.calibration import Law
from maoi.core.types.names import NetworkName
from maoi.core.types.plan import NodeReport, Plan
from maoi.core.types.results import NetworkIdentity
from maoi.core.types.schema import Data

PROTOCOL_VERSION = 1
MODEL = "maoi"
INFER_PATH = f"/v2/models/{MODEL}/infer"
SERVER_PATH = "/maoi/server"
PROBE_PATH = "/maoi/probe"
AGENTS_PATH = "/maoi/agents"

Seconds = Annotated[float, Field(ge=0, le=1e6)]
Side = Annotated[int, Field(gt=0, le=10_000)]


class PictureSizes(Data):
    """The sides of the squares that the image networks see."""

    classifier_px: Side
    detector_px: Side | None = None  # None when it is off
    keeps_shape: bool = False  # the detector pads the picture, where the others stretch it
    # Since revision 2, the exact size of a picture that keeps its shape:
    letterbox_px: tuple[Side, Side] | None = None  # it is scaled to fit this width and height
    is_unstretched: bool = False  # it is scaled to `detector.unstretched_px`


class Capability(Data):
    """What one copy of the server's networks is, and what it costs."""

    networks: dict[NetworkName, NetworkIdentity]
    time_s: dict[NetworkName, Law]  # from the server's calibration
    cpu_s: dict[NetworkName, Law]
    pictures: PictureSizes
    cores: int = Field(gt=0)
    detects_coco: bool = False  # its detector is a YOLO with COCO's classes
    describes_sound: bool = False  # it answers the parameter `frames`, for taught phrases and sounds

    @property
    def digest(self) -> str:
        """Changes with the models or their input sizes. Every release must compute the same."""
        models = sorted((name, one.model, one.weights) for name, one in self.networks.items())
        sizes = self.pictures.model_dump(include={"classifier_px", "detector_px", "keeps_shape"})
        return hashlib.sha256(repr((models, sizes)).encode()).hexdigest()[:16]

    def service_s(self, sizes: Mapping[NetworkName, float]) -> float:
        """The networks run side by side: the slowest sets the time, unless the cores run out first."""
        sides_px = {"resnet": self.pictures.classifier_px, "detector": self.pictures.detector_px or 0}
        sizes = {name: sides_px[name] ** 2 if name in sides_px else size for name, size in sizes.items()}
        known = [name for name in sizes if name in self.time_s and name in self.cpu_s]
        slowest_s = max((self.time_s[name].at(sizes[name]) for name in known), default=0.0)
        return max(slowest_s, sum(self.cpu_s[name].at(sizes[name]) for name in known) / self.cores)


class Versioned(Data):
    version: int


class ServerInfo(Versioned):
    capability: Capability
    expiry_s: float = Field(gt=0)  # an agent silent for this long leaves the joint plan
    revision: int = 1  # see `releases.REVISION`


class Receipt(Data):
    """Part of every answer to an agent."""

    models: str  # the capability's digest, which shows a server restarted with other models
    held_s: Seconds  # from the request's last byte to the answer
    recent_queue_s: Seconds  # what an update would wait now


class Timing(Receipt):
    """The parameters of an inference reply."""

    queue_s: Seconds
    decode_s: Seconds
    compute_s: Seconds


class Assignment(Data):
    plan: Plan | None  # None until a joint plan includes this agent
    valid_s: Seconds  # from the moment of asking
    agents: int


class ReportReply(Receipt):
    assignment: Assignment


def choices_of(report: NodeReport) -> object:
    """What decides which plans a node can follow. Its other figures only drift."""
    return set(report.modalities), report.edge is None, report.place


def differences(
    ours: Mapping[NetworkName, NetworkIdentity], theirs: Mapping[NetworkName, NetworkIdentity]
) -> list[str]:
    """Each of our networks that the server lacks or fills with other weights. Engines may differ."""
    found = []
    for name, here in ours.items():
        there = theirs.get(name)
        if there is None or (there.model, there.weights) != (here.model, here.weights):
            found.append(f"{name} is {_spelled(here)} here and {_spelled(there)} on the server")
    return found


def _spelled(identity: NetworkIdentity | None) -> str:
    return "off" if identity is None else f"{identity.model} ({identity.weights[:12]})"
