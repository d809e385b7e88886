"""Visits from boxes without ids. Such boxes come from masks, which break up, join and part again."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

Corners = tuple[float, float, float, float]  # left, top, right and bottom, in 0..1

_MAX_GAP_S, _MAX_JOINED_S, _MIN_VISIT_S = 0.2, 3.0, 0.5
_PIECE_SHARE, _PIECE_REACH = 1 / 3, 0.25  # of the area and of the sides of the box that it belongs to


class Mark(NamedTuple):
    time_s: float
    label: str
    corners: Corners
    is_at_edge: bool


@dataclass(eq=False)
class Chain:
    marks: list[Mark]
    has_split_off: bool = False  # from another's box, so nobody knows when it came
    host: "Chain | None" = None  # whose box it has joined


def area(box: Corners) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])


def overlap(one: Corners, other: Corners) -> float:
    """Intersection over the smaller area."""
    common = _common(one, other)
    return common and common / min(area(one), area(other))


def linked(marks: Sequence[Mark]) -> list[Chain]:
    chains: list[Chain] = []
    recent: list[Chain] = []
    before_s = 0.0
    for time_s, group in itertools.groupby(sorted(marks), key=lambda mark: mark.time_s):
        recent = [chain for chain in recent if time_s - chain.marks[-1].time_s <= _MAX_JOINED_S]
        since_s = min(before_s, time_s - _MAX_GAP_S)
        last = {chain: chain.marks[-1].corners for chain in recent if chain.marks[-1].time_s >= since_s}
        shown = _without_pieces(list(group))
        owners = _owners(shown, last)
        for mark in shown:
            if mark not in owners:
                parent = next((each for each, box in last.items() if overlap(box, mark.corners) > 0.3), None)
                joined = (each for each in recent if parent and each.host is parent)
                if (chain := next(joined, None)) is None:
                    chain = Chain([], has_split_off=parent is not None)
                    chains.append(chain)
                    recent.append(chain)
                owners[mark] = chain
            owners[mark].marks.append(mark)
            owners[mark].host = None
        for chain in last.keys() - owners.values():
            hosts = (owner for mark, owner in owners.items() if overlap(last[chain], mark.corners) > 0.3)
            chain.host = chain.host or next(hosts, None)
        before_s = time_s
    return [
        chain
        for chain in chains
        if len(chain.marks) > 2 and chain.marks[-1].time_s - chain.marks[0].time_s >= _MIN_VISIT_S
    ]


def _common(one: Corners, other: Corners) -> float:
    width = min(one[2], other[2]) - max(one[0], other[0])
    height = min(one[3], other[3]) - max(one[1], other[1])
    return max(width, 0) * max(height, 0)


def _without_pieces(marks: Sequence[Mark]) -> list[Mark]:
    """A foot or a wheel often has a small box of its own, beside that of the rest."""

    def is_piece(piece: Corners, whole: Corners) -> bool:
        left, top, right, bottom = whole
        x, y = _PIECE_REACH * (right - left), _PIECE_REACH * (bottom - top)
        is_small = area(piece) < _PIECE_SHARE * area(whole)
        return is_small and _common(piece, (left - x, top - y, right + x, bottom + y)) > 0

    return [mark for mark in marks if not any(is_piece(mark.corners, other.corners) for other in marks)]


def _owners(marks: Sequence[Mark], last: dict[Chain, Corners]) -> dict[Mark, Chain]:
    """The pairs that overlap most are made first."""
    pairs = [
        (common / (area(mark.corners) + area(box) - common), mark, chain)
        for mark, (chain, box) in itertools.product(marks, last.items())
        if (common := _common(mark.corners, box))
    ]
    owners: dict[Mark, Chain] = {}
    for _, mark, chain in sorted(pairs, key=lambda pair: -pair[0]):
        if mark not in owners and chain not in owners.values():
            owners[mark] = chain
    return owners
