"""What differs between releases that speak the same protocol version.

A node of the first release offloads only to a server that names exactly that node's weights.
"""

import re
from collections.abc import Mapping

from maoi.core.types.results import NetworkIdentity

REVISION = 2  # of the additions to protocol version 1. The first release states none
REVISION_HEADER = "maoi-revision"
SHIPPED_SPEECH_MODEL = "deepspeech2-commands"  # every release's shipped weights know the same commands

_NODES_REQUEST_ID = re.compile(r"[0-9a-f]{16}-\d+")
_STOCK_DETECTORS = ("detr", "yolox-nano")
_STOCK_SSDLITE_WEIGHTS = "a79551df"


def is_first_release(headers: Mapping[str, str]) -> bool:
    """For the routes that only nodes use."""
    return REVISION_HEADER not in headers


def is_first_release_inference(headers: Mapping[str, str], request_id: str | None) -> bool:
    """Other programs state no revision either, and they get today's networks."""
    return is_first_release(headers) and bool(_NODES_REQUEST_ID.fullmatch(request_id or ""))


def is_stock_detector(identity: NetworkIdentity) -> bool:
    """One that maoi offers by name. They all tell COCO's classes."""
    return identity.model in _STOCK_DETECTORS or identity.weights == _STOCK_SSDLITE_WEIGHTS
