"""Where a job runs under a price: the place at which its delay and its priced energy cost least."""

from collections import Counter
from collections.abc import Mapping

from maoi.agent.policy import Cost, State, Stream
from maoi.core.settings.plan import PlanSettings
from maoi.core.types.names import Place


class Places:
    def __init__(self, settings: PlanSettings) -> None:
        self.price = 0.0
        self._settings = settings
        self._chosen: dict[str, Place] = {}  # when each stream last had a choice
        self._had_choice: set[str] = set()
        self._votes: Counter[str] = Counter()
        self._may_offload = settings.place != "local"
        self.fleet_slowdown = 1.0  # on what is sent to a server that others share

    def follow_fleet(self, state: State) -> None:
        """The server plans for all of a node's load, so a node that it leaves at home sends nothing."""
        plan = state.fleet_plan
        is_paced = plan is not None and plan.place == "edge"
        self.fleet_slowdown = plan.interval_s / self._settings.min_interval_s if plan and is_paced else 1.0
        if self._settings.place == "auto":
            self._may_offload = plan is None or is_paced

    def cheapest(self, costs: Mapping[Place, Cost], delay_cost: float) -> Place:
        """`delay_cost` is what a second's wait for this job costs."""
        if "edge" not in costs or not self._may_offload:
            return "local"
        if self._settings.place == "edge":
            return "edge"
        return min(
            costs, key=lambda place: delay_cost * costs[place].time_s + self.price * costs[place].energy_j
        )

    def of(self, stream: Stream) -> Place:
        return self._chosen.get(stream.name, "local") if "edge" in stream.costs else "local"

    def reconsider(self, stream: Stream, slope: float, interval_s: float) -> None:
        """A move must save `plan.switch_margin` of the answer's whole cost, several times in a row."""
        name, settings, current = stream.name, self._settings, self.of(stream)
        if "edge" not in stream.costs:
            self._had_choice.discard(name)
            return
        best = self.cheapest(stream.costs, slope * interval_s)

        def total(place: Place) -> float:
            time_s, energy_j = stream.costs[place]
            return slope * interval_s * (interval_s / 2 + stream.window_s + time_s) + self.price * energy_j

        # A stream that had no choice has nothing to hold on to. The back-off steadies its return.
        is_free = name not in self._had_choice or not self._may_offload or settings.place != "auto"
        is_worth_it = total(best) < (1 - settings.switch_margin) * total(current)
        self._votes[name] = self._votes[name] + 1 if is_worth_it else 0
        if is_free or self._votes[name] >= settings.switch_updates:
            self._chosen[name], self._votes[name] = best, 0
        self._had_choice.add(name)
