"""The policy `maoi`: one price of energy sets each answer's pace and place, and each watcher's.

The price is the lowest at which the node's demand (see `demand.py`) fits the budget. It starts from the
calibration, falls as the store fills, and rises with its debt.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from maoi.agent.planning.admission import LONG_JOB_S, Admission, within_store_j
from maoi.agent.planning.demand import (
    LOWEST_PRICE,
    AnswerDemand,
    AnswersDemand,
    Demand,
)
from maoi.agent.planning.places import Places
from maoi.agent.planning.stopping import PATIENCE_S, Stopping
from maoi.agent.planning.worth import PriceLimits, look_demand, watch_demand
from maoi.agent.policy import Job, LookRequest, Policy, Schedule, State, Stream
from maoi.core.settings import Settings
from maoi.core.settings.plan import MIN_FREE_SHARE
from maoi.core.types.calibration import Calibration
from maoi.core.types.events import Urgency
from maoi.core.types.names import Place
from maoi.solver.age import modality_growth, modality_maoi

_USUAL_COMMANDS_PER_S = 0.1
_REPAY_S, _SPREAD_S = 15.0, 40.0  # how soon a debt is repaid, and savings are spent
_FEWEST_TICKS = 3.0  # over which either is done
_LEAST_SPENDING = 0.4  # of the usual, however deep the debt


class Price(Policy):
    watches = reuses = True

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        super().__init__(settings, calibration)
        self.price = LOWEST_PRICE  # in weighted seconds squared for a joule
        self._budget_w = settings.plan.power_budget_w
        self._places, self._stopping = Places(settings.plan), Stopping()
        self._priced: State | None = None
        self._intervals_s: dict[str, float] = {}
        self._read_s: dict[str, float] = {}  # by the stream's own rhythm, which ticks follow only roughly
        self._reading: Collection[str] | None = None  # at the next tick
        self._planned_tick_s = 0.0  # the last tick after which `plan` was asked
        self._put_off: set[str] = set()
        self._limits, self._admission = PriceLimits(), Admission(settings.plan, self._places)

    def choose(self, state: State) -> Sequence[Job]:
        if self._reading is None:
            self._reprice(state)
            self._reconsider_places(state, state.streams)
        needed = {name: self._places.of(each) for name, each in state.streams.items() if each.needs_answer}
        times_s = {name: state.streams[name].costs[place].time_s for name, place in needed.items()}
        long_jobs = {name for name in needed if times_s[name] > LONG_JOB_S and self._reading is not None}
        self._put_off = long_jobs - self._put_off if state.is_word_under_way else set()
        # Smith's rule.
        order = sorted(
            needed.keys() - self._put_off,
            key=lambda name: (times_s[name] / self._slope(state.streams[name]), name),
        )
        return [Job(name, needed[name]) for name in order]

    def plan(self, state: State) -> Schedule:
        self._reprice(state)
        was_read = [name for name in state.streams if self._reading is None or name in self._reading]
        self._reconsider_places(state, was_read)
        intervals_s = self._intervals_s
        tick_s = min(intervals_s.values())
        for name in was_read:
            if name not in self._put_off:
                due_s = self._read_s.get(name, -math.inf) + intervals_s[name]
                is_in_rhythm = abs(due_s - state.tick_s) < tick_s and intervals_s[name] > tick_s
                self._read_s[name] = due_s if is_in_rhythm else state.tick_s
        if self._stopping.is_short:  # a stop will change the price, so the plan must not outlast it
            tick_s = min(tick_s, max(PATIENCE_S + 1, self.settings.plan.min_interval_s))
        self._planned_tick_s, nearest_until_s = state.tick_s, state.tick_s + 1.5 * tick_s
        self._reading = [
            name
            for name in intervals_s
            if self._read_s.get(name, -math.inf) + intervals_s[name] <= nearest_until_s
        ]
        places = {name: self._places.of(stream) for name, stream in state.streams.items()}
        place: Place = "edge" if "edge" in places.values() else "local"
        maoi = sum(
            modality_maoi(intervals_s[name], _system_s(each, places[name]), each.psi, each.event_rate_per_s)
            for name, each in state.streams.items()
        )
        return Schedule(tick_s, self._reading, f"{place}: {self._reason(state, places)}", maoi, place)

    def pace(self, state: State) -> Mapping[str, float]:
        self._reprice(state)
        return {
            watch.stream: math.inf
            if watch.stream in self._stopping.stopped
            else watch_demand(watch).period_s(self.price) / watch.period_s
            for watch in state.watches
        }

    def admit(self, request: LookRequest) -> tuple[Urgency, Place] | None:
        return self._admission.admit(request, self.price)

    def _reprice(self, state: State) -> None:
        if state is self._priced:
            return
        elapsed_s, self._priced = state.now_s - (self._priced.now_s if self._priced else 0.0), state
        self._places.follow_fleet(state)
        free_w = max(self._budget_w - state.background_w, MIN_FREE_SHARE * self._budget_w)
        limits = {watch.stream: self._limits.of(watch, elapsed_s) for watch in state.watches}

        def share_needed(names: Sequence[str], price: float) -> float:
            return self._demand(state, names, at_most=True).power_w(price) / free_w

        is_far_from_stopping = self._intervals_s and self.price < min(limits.values(), default=0.0) / 4
        if not is_far_from_stopping or self._stopping.stopped or self._stopping.is_short:
            self._stopping.update(state.now_s, limits, share_needed)
        watched = limits.keys() - self._stopping.stopped
        if state.has_server:
            # Offloading lowers the price, which would call the job home again, and so on. So places are
            # chosen at no less than the price that this node would pay without the server.
            self._places.price = max(self.price, self._demand(state, watched, at_home=True).price_for(free_w))
        demand = self._demand(state, watched)
        flexible_w = self._spending_w(state, demand, max(free_w - demand.least_w, 0.01 * self._budget_w))
        # Answers are no cheaper than they would be with a stopped watcher running, or more budget would
        # start that watcher and make them staler. Other watchers get the rest, so there must be one.
        lowest = max((limits[name] for name in self._stopping.stopped), default=0.0) if watched else 0.0
        highest = demand.answers.price_for(self.settings.watch.tick_share * flexible_w)
        # For the same reason they are no dearer than where the last watcher to start would stop.
        highest = min([highest, *(limits[name] for name in watched)])
        demand = replace(demand, answer_prices=(lowest, highest))
        self.price = demand.price_for(demand.least_w + flexible_w)
        self._intervals_s = demand.answers.intervals_s(demand.answer_price(self.price))

    def _spending_w(self, state: State, demand: Demand, flexible_w: float) -> float:
        """What answers, looks and faster watching may take just now. The store keeps one look in reserve."""
        reserve_j = max((each.energy_j for each in demand.looks), default=0.0) + self._saved_for_answers_j(
            state
        )
        spare_j = state.store_j - within_store_j(reserve_j, self.settings.plan)
        tick_s = min(self._intervals_s.values(), default=0.0)
        if spare_j >= 0:
            return flexible_w + spare_j / max(_SPREAD_S, _FEWEST_TICKS * tick_s)
        repay_s = max(_REPAY_S, _FEWEST_TICKS * tick_s)
        return flexible_w * max(_LEAST_SPENDING, math.exp(spare_j / (flexible_w * repay_s)))

    def _saved_for_answers_j(self, state: State) -> float:
        """Each answer's share of its next job. Counted as spare, a dear one would swing the price."""
        just_read = (self._reading or ()) if state.tick_s > self._planned_tick_s else ()
        return sum(
            stream.computed_share
            * stream.costs[self._places.of(stream)].energy_j
            * min(1.0, max(0.0, state.now_s - self._read_s[name]) / self._intervals_s[name])
            for name, stream in state.streams.items()
            if name in self._read_s and name in self._intervals_s and name not in just_read
        )

    def _demand(
        self, state: State, watched: Collection[str], *, at_most: bool = False, at_home: bool = False
    ) -> Demand:
        """`at_most` is for deciding what to watch: it does not count on a calm that may end."""
        answers, busy_s = {}, 0.0
        for name, stream in state.streams.items():
            place = "local" if at_home else self._places.of(stream)
            cost = stream.costs[place]
            busy_s += stream.computed_share * cost.time_s
            answers[name] = AnswerDemand(
                self._slope(stream),
                stream.reading_j + stream.computed_share * cost.energy_j,
                0.0 if name in watched else stream.sensor_w,
                stream.window_s,
                self._places.fleet_slowdown * self.settings.plan.min_interval_s if place == "edge" else 0.0,
            )
        watches = [each for each in state.watches if each.stream in watched and not each.is_resting]
        looks = []
        for watch in watches:
            for each in watch.looks:
                place = "local" if at_home else self._admission.place_of(each, watch.weight)
                demand = look_demand(each, place, watch.weight, is_command=each.are_commands)
                # Much talk may stop another stream's watcher, but not the microphone's own.
                commands_per_s = max(_USUAL_COMMANDS_PER_S, each.rate_per_s if len(watched) > 1 else 0.0)
                most_per_s = commands_per_s if each.are_commands else 1 / watch.period_s
                looks.append(demand._replace(rate_per_s=most_per_s) if at_most else demand)
        shortest_s = max(self.settings.plan.min_interval_s, busy_s)
        return Demand(
            AnswersDemand(answers, state.tick_j, shortest_s), list(map(watch_demand, watches)), looks
        )

    def _slope(self, stream: Stream) -> float:
        if self.settings.plan.pacing == "steady":
            return stream.weight
        interval_s = self._intervals_s.get(stream.name, self.settings.plan.min_interval_s)
        return stream.weight * modality_growth(interval_s, stream.psi, stream.event_rate_per_s)

    def _reconsider_places(self, state: State, names: Collection[str]) -> None:
        for name in names:
            stream = state.streams[name]
            self._places.reconsider(stream, self._slope(stream), self._intervals_s[name])

    def _reason(self, state: State, places: Mapping[str, Place]) -> str:
        intervals_s = self._intervals_s
        if max(intervals_s.values()) <= self.settings.plan.min_interval_s:
            reason = "the budget allows the shortest interval"
        else:
            reason = ", ".join(f"{name} every {interval_s:.1f} s" for name, interval_s in intervals_s.items())
        if state.has_server and not state.can_offload:
            return f"the edge server cannot be used; {reason}"
        if len({*places.values()}) > 1:
            reason += f"; only {' and '.join(name for name in places if places[name] == 'edge')} at the edge"
        return f"{reason}; the fleet's plan" if state.fleet_plan else reason


def _system_s(stream: Stream, place: Place) -> float:
    return stream.window_s + stream.computed_share * stream.costs[place].time_s
