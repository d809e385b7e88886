"""What can be done to a node, and how the node must show it."""

from collections.abc import Callable
from typing import NamedTuple

MODALITIES = ("image", "audio", "signal")


class Fault(NamedTuple):
    name: str
    inject: Callable[[], object]
    mend: Callable[[], object]
    shows: Callable[[dict, dict], bool]  # given the newest update, and each consumer's misses since
    silences: str | None = None  # every other modality must go on being answered


def sensor_fault(name, modality, inject, mend):
    def shows(update, _):
        return update["health"][modality]["state"] == "down" and update["outputs"][modality] is None

    return Fault(name, inject, mend, shows, silences=modality)


def edge_fault(name, inject, mend):
    def shows(update, _):
        return update["place"] == "local" and update["health"]["edge"]["state"] == "down"

    return Fault(name, inject, mend, shows)


def consumer_fault(name, consumer, inject, mend):
    return Fault(name, inject, mend, lambda _, missed: missed[consumer] > 0)


def unnoticed_fault(name, inject):
    return Fault(name, inject, lambda: None, lambda *_: True)
