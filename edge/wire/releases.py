"""What differs between releases that speak the same protocol version.

A node of the first release offloads only to a server that names exactly that node's weights, and one of
the second asks the same of the forecaster.
"""

import re
from collections.abc import Mapping

from maoi.core.types.results import NetworkIdentity

# Counts the additions to protocol version 1. The first release states none, which means 1.
# Revision 3 has the second shipped forecaster.
REVISION = 3
REVISION_HEADER = "maoi-revision"
SHIPPED_SPEECH_MODEL = "deepspeech2-commands"  # every release's shipped weights know the same commands

_NODES_REQUEST_ID = re.compile(r"[0-9a-f]{16}-\d+")
_STOCK_DETECTORS = ("detr", "yolox-nano")
_STOCK_SSDLITE_WEIGHTS = "a79551df"


def node_revision(headers: Mapping[str, str]) -> int:
    """For the routes that only nodes use. A later node than this release is answered as today's are."""
    stated = headers.get(REVISION_HEADER, "1")
    return next((earlier for earlier in range(1, REVISION) if stated == str(earlier)), REVISION)


def inference_revision(headers: Mapping[str, str], request_id: str | None) -> int:
    """Other programs state no revision, like the first release's nodes, and they get today's networks."""
    return node_revision(headers) if _NODES_REQUEST_ID.fullmatch(request_id or "") else REVISION


def is_stock_detector(identity: NetworkIdentity) -> bool:
    """One that maoi offers by name. They all tell COCO's classes."""
    return identity.model in _STOCK_DETECTORS or identity.weights == _STOCK_SSDLITE_WEIGHTS
