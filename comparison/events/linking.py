"""Visits from boxes without ids. Such boxes come from masks, which break up, join and part again."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from maoi.core.rectangles import Rect

Corners = tuple[float, float, float, float]  # left, top, right and bottom, in 0..1

_MAX_GAP_S, _MAX_JOINED_S, _MIN_VISIT_S = 0.2, 3.0, 0.5
_PIECE_SHARE, _PIECE_REACH = 1 / 3, 0.25  # of the area and of the sides of the box that it belongs to
_SAME_IOU = 0.5
_MAX_SPEED = 2.0  # in its own sizes a second, as of a runner


class Mark(NamedTuple):
    time_s: float
    label: str
    corners: Corners
    is_at_edge: bool

    @property
    def rect(self) -> Rect:
        return Rect(*self.corners)


@dataclass(eq=False)
class Chain:
    marks: list[Mark]
    has_split_off: bool = False  # from another's box, so nobody knows when it came
    host: "Chain | None" = None  # whose box it has joined


def overlap(one: Corners, other: Corners) -> float:
    """Intersection over the smaller area."""
    return Rect(*one).nesting(Rect(*other))


def linked(marks: Sequence[Mark]) -> list[Chain]:
    chains: list[Chain] = []
    recent: list[Chain] = []
    before_s, pieces = 0.0, list[Mark]()
    for time_s, group in itertools.groupby(sorted(marks), key=lambda mark: mark.time_s):
        recent = [chain for chain in recent if time_s - chain.marks[-1].time_s <= _MAX_JOINED_S]
        since_s = min(before_s, time_s - _MAX_GAP_S)
        last = {chain: chain.marks[-1].corners for chain in recent if chain.marks[-1].time_s >= since_s}
        boxed = list(group)
        shown = _without_pieces(boxed, last.values())
        owners = _owners(shown, last.keys())
        for mark in shown:
            if mark not in owners:
                parent = next((each for each, box in last.items() if overlap(box, mark.corners) > 0.3), None)
                joined = (each for each in recent if parent and each.host is parent)
                if (chain := next(joined, None)) is None:
                    was_piece = any(piece.rect.overlap(mark.rect) > _SAME_IOU for piece in pieces)
                    chain = Chain([], has_split_off=parent is not None or (was_piece and not mark.is_at_edge))
                    chains.append(chain)
                    recent.append(chain)
                owners[mark] = chain
            owners[mark].marks.append(mark)
            owners[mark].host = None
        for chain in last.keys() - owners.values():
            hosts = (owner for mark, owner in owners.items() if overlap(last[chain], mark.corners) > 0.3)
            chain.host = chain.host or next(hosts, None)
        before_s, pieces = time_s, [mark for mark in boxed if mark not in shown]
    return [
        chain
        for chain in chains
        if len(chain.marks) > 2 and chain.marks[-1].time_s - chain.marks[0].time_s >= _MIN_VISIT_S
    ]


def _without_pieces(marks: Sequence[Mark], known: Collection[Corners]) -> list[Mark]:
    """A foot or a wheel often has a small box beside that of the rest. A `known` object is no such piece."""

    def is_piece(piece: Rect, whole: Rect) -> bool:
        return piece.area < _PIECE_SHARE * whole.area and piece.meets(whole.grown(_PIECE_REACH))

    return [
        mark
        for mark in marks
        if not any(is_piece(mark.rect, other.rect) for other in marks)
        or any(mark.rect.overlap(Rect(*box)) > _SAME_IOU for box in known)
    ]


def _owners(marks: Sequence[Mark], chains: Iterable[Chain]) -> dict[Mark, Chain]:
    """The pairs that fit best are made first."""
    pairs = [(fit, *pair) for pair in itertools.product(marks, chains) if (fit := _fit(*pair)) > 0]
    owners: dict[Mark, Chain] = {}
    for _, mark, chain in sorted(pairs, key=lambda pair: -pair[0]):
        if mark not in owners and chain not in owners.values():
            owners[mark] = chain
    return owners


def _fit(mark: Mark, chain: Chain) -> float:
    """Above 1 by overlap. Below 1 by nearness, since at a low frame rate a walker's boxes do not overlap."""
    last = chain.marks[-1]
    now, before = mark.rect, last.rect
    if iou := now.overlap(before):
        return 1 + iou
    smaller, larger = sorted((now.size, before.size))
    reach = _MAX_SPEED * larger * (mark.time_s - last.time_s)
    return 1 - abs(now.centre - before.centre) / reach if larger < 2 * smaller else 0.0
