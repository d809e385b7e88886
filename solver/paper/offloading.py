"""The offloading block: Algorithm 2, and the rule that each baseline puts in its place."""

from collections.abc import Callable

import numpy as np

from maoi.solver.age import Mask
from maoi.solver.paper.game import Game

__all__ = ["Rule", "best_response", "device_wise", "greedy", "independent", "stay"]

Rule = Callable[[Game], None]
_MAX_MOVES_FOR_EACH_DEVICE = 50  # the game is finite, but rounding could let a tie flip for ever


def best_response(game: Game) -> None:
    """Algorithm 2: of the devices whose best response is to move, move the one that helps the system most."""
    for _ in range(_MAX_MOVES_FOR_EACH_DEVICE * len(game.fleet)):
        if not _commit_largest_reduction(game, game.wants_to_move()):
            return


def greedy(game: Game) -> None:
    """GMO: in each iteration, offload for good the device that helps the system most."""
    _commit_largest_reduction(game, game.may_move & ~game.offload)


def device_wise(game: Game) -> None:
    """DBRO: the devices take turns at their own best response, until none wants to move."""
    count = len(game.fleet)
    turn = np.zeros(len(game.offload), dtype=np.intp)
    for _ in range(_MAX_MOVES_FOR_EACH_DEVICE * count):
        wants = game.wants_to_move()
        rows = np.flatnonzero(wants.any(axis=1))
        if not len(rows):
            return
        turns_away = (np.arange(count) - turn[rows, None]) % count
        devices = np.where(wants[rows], turns_away, count).argmin(axis=1)
        game.flip(rows, devices)
        turn[rows] = devices + 1


def independent(interferers: float) -> Rule:
    """IDD: each device assumes that so many others offload, each with the others' mean received power."""

    def decide(game: Game) -> None:
        fleet, others = game.fleet, len(game.fleet) - 1
        everyone_w = fleet.received_w.sum(axis=1, keepdims=True) - fleet.received_w
        assumed_w = everyone_w * min(interferers, others) / max(others, 1)
        wants = (assumed_w <= game.tolerable_interference_w()) & fleet.movable
        # The server admits them in the order of the file, while they fit.
        admitted = wants & ((wants * fleet.payload_bits).cumsum(axis=1) <= fleet.spare_bits(fleet.pinned))
        changed = (admitted | fleet.pinned) != game.offload
        if changed.any():
            game.flip(*np.nonzero(changed))

    return decide


def stay(game: Game) -> None:
    """FLC: nobody leaves the device, unless pinned to the edge."""


def _commit_largest_reduction(game: Game, candidates: Mask) -> bool:
    reductions = np.where(candidates, game.reductions(), 0)
    if not reductions.max() > 0:
        return False
    rows = np.flatnonzero(reductions.max(axis=1) > 0)
    game.flip(rows, reductions[rows].argmax(axis=1))
    return True
