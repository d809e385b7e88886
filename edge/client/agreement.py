"""Which of a node's networks a server may run for it."""

from collections.abc import Mapping
from dataclasses import dataclass

from maoi.core.types.names import NetworkName
from maoi.core.types.results import NetworkIdentity
from maoi.edge.wire.messages import Capability, differences
from maoi.edge.wire.releases import SHIPPED_SPEECH_MODEL, is_stock_detector


@dataclass(frozen=True)
class Agreement:
    for_ticks: frozenset[NetworkName]
    for_looks: frozenset[NetworkName]
    same: frozenset[NetworkName]  # those with the same weights on both sides
    is_refused: bool  # the node must not offload at all
    notes: tuple[str, ...]  # each difference, and what follows from it


def agree(ours: Mapping[NetworkName, NetworkIdentity], server: Capability, allow_others: bool) -> Agreement:
    ticks, looks, same = set(ours) & set(server.networks), set(ours) & set(server.networks), set(ours)
    notes, is_refused = [], False
    for name, here in ours.items():
        if not (found := differences({name: here}, server.networks)):
            continue
        same.remove(name)
        there, outcome = server.networks.get(name), ""
        if name == "detector":
            is_alike = there and is_stock_detector(here) and (server.detects_coco or is_stock_detector(there))
            if not (is_alike or (there and allow_others)):
                ticks.discard(name)
                looks.discard(name)
            outcome = ", and the server's is used" if name in ticks else ", so it runs here"
        elif name == "ds2" and there and here.model == there.model == SHIPPED_SPEECH_MODEL:
            looks.discard(name)  # what counts as a command is tuned to one network's scores
            outcome = ", so command events are computed here"
        elif name == "tft" and there and here.model == there.model == "tft-radar":
            outcome = ", and the server's is used"  # the shipped forecasters of two releases
        else:
            is_refused |= not allow_others
        notes.append(found[0] + outcome)
    return Agreement(frozenset(ticks), frozenset(looks), frozenset(same), is_refused, tuple(notes))
