"""Which looks the price admits. A watcher earns looks as their value accumulates, and can save a few."""

import math
from dataclasses import dataclass

from maoi.agent.planning.places import Places
from maoi.agent.planning.worth import look_demand
from maoi.agent.policy import LookRequest, Looks
from maoi.core.settings.plan import PlanSettings
from maoi.core.types.events import Urgency
from maoi.core.types.names import Place

LONG_JOB_S = 0.25  # a longer job does not start while a word is being said
_LONGEST_WAIT_FOR_WORD_S = 2.0
_SAVED_LOOKS, _SAVED_COMMANDS = 4.0, 10.0
_OVERDRAFT_S = 2.0  # of the budget. The store starts empty, and the first seconds' arrivals count too
_FEWEST_WANTED_PER_S = 0.3  # a fleet's plan leaves room for these, however few looks there were lately


@dataclass
class _Account:
    looks: float
    as_of_s: float = 0.0
    taken: int = 0
    looked_s: float = -math.inf
    unhindered_s: float = 0.0  # when no word last held it back

    def settle(self, request: LookRequest, interval_s: float, most: float) -> None:
        if new := request.taken - self.taken:
            self.looked_s = self.as_of_s
        self.looks = min(most, self.looks - new + (request.now_s - self.as_of_s) / interval_s)
        self.as_of_s, self.taken = request.now_s, request.taken


class Admission:
    def __init__(self, settings: PlanSettings, places: Places) -> None:
        self._settings, self._places = settings, places
        self._accounts: dict[tuple[str, str], _Account] = {}

    def place_of(self, looks: Looks, weight: float) -> Place:
        if "edge" not in looks.costs:
            return "local"
        here = look_demand(looks, "local", weight, is_command=looks.are_commands)
        return self._places.cheapest(looks.costs, here.slope * max(1.0, here.interval_s(self._places.price)))

    def admit(self, request: LookRequest, price: float) -> tuple[Urgency, Place] | None:
        looks, now_s, settings = request.looks, request.now_s, self._settings
        weight = settings.weights.get(request.stream, 1.0)
        place = self.place_of(looks, weight)
        cost, most = looks.costs[place], _SAVED_COMMANDS if looks.are_commands else _SAVED_LOOKS
        interval_s = look_demand(looks, place, weight, is_command=looks.are_commands).interval_s(price)
        if place == "edge" and self._places.fleet_slowdown > 1 and not looks.are_commands:
            wanted_per_s = max(looks.wanted_per_s, _FEWEST_WANTED_PER_S)
            interval_s = max(interval_s, self._places.fleet_slowdown / wanted_per_s)
        account = self._accounts.setdefault((request.stream, looks.network), _Account(most))
        account.settle(request, interval_s, most)
        if looks.are_commands or not request.is_word_under_way or cost.time_s <= LONG_JOB_S:
            account.unhindered_s = now_s
        elif now_s < account.unhindered_s + _LONGEST_WAIT_FOR_WORD_S:
            return None
        if account.looks < 1:
            return None
        # A command is looked at whatever the store holds. Other sounds are worth what any look is.
        held_j = request.store_j + _OVERDRAFT_S * settings.power_budget_w
        if held_j < within_store_j(cost.energy_j, settings) or (
            looks.are_commands
            and now_s
            < account.looked_s + look_demand(looks, place, weight, is_command=False).interval_s(price)
        ):
            return Urgency.COMMAND, place
        # Looks at what is known leave enough for news.
        has_plenty = account.looks > most - 0.5 and held_j >= within_store_j(2 * cost.energy_j, settings)
        return Urgency.KNOWN if has_plenty else Urgency.NEW, place


def within_store_j(energy_j: float, settings: PlanSettings) -> float:
    """A small store could never save up for a dear job."""
    return min(energy_j, settings.power_budget_w * settings.store_s / 2)
