"""The budget shared by rules.

The background and the watchers come off the top. Of the rest, ticks keep a stated share. Commands may take
all the remainder, whatever the store holds. Other looks draw on the store while it holds enough. Ticks get
what the looks leave, once the store holds a reserve for them.
"""

import math
from collections.abc import Mapping

from maoi.agent.planning.periodic import Periodic
from maoi.agent.policy import LookRequest, Looks, State
from maoi.core.settings import Settings
from maoi.core.settings.plan import MIN_FREE_SHARE
from maoi.core.types.calibration import Calibration
from maoi.core.types.events import Urgency
from maoi.core.types.names import Modality, Place
from maoi.core.types.plan import NodeReport, Plan

_SAVING_S = 30.0  # ticks make up a missing reserve over this long, or sooner if it is small
_KNOWN_LOOKS = 3  # known objects are looked at only while the store holds this many looks
_RESERVE_LOOKS = 6
_ADVANCE_S, _ADVANCE_FADES_S = 3.0, 90.0
_COMMAND_CREDIT_S = 5.0  # of the budget: what commands may spend in one burst
_WATCHING_SHARE, _LEAST_SHARE, _CAMERA_SHARE = 0.8, 0.05, 0.6
_LONGEST_PERIOD_S: dict[Modality, float] = {"audio": 1.0, "signal": 2.0, "image": 2.0}
_RESTART_MARGIN = 1.25
_TOLERABLE_WAIT_S = 0.4


class Rules(Periodic):
    watches = reuses = True

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        super().__init__(settings, calibration)
        self._power_w, self._tick_share = settings.plan.power_budget_w, settings.watch.tick_share
        self._capacity_j = self._power_w * settings.plan.store_s
        self._free_w, self._dearest_look_j, self._looks_w = self._power_w, 0.0, 0.0
        self._credit_j, self._credited_s, self._commands = _COMMAND_CREDIT_S * self._power_w, 0.0, 0

    def pace(self, state: State) -> Mapping[str, float]:
        allowance_w = max(_WATCHING_SHARE * self._power_w - state.background_w, _LEAST_SHARE * self._power_w)
        slowdowns, drawn_w = {}, 0.0
        for watch in state.watches:
            left_w = allowance_w - drawn_w
            if watch.modality == "image":
                left_w = min(left_w, _CAMERA_SHARE * (self._power_w - state.background_w - drawn_w))
            if watch.slowdown == math.inf:
                left_w /= _RESTART_MARGIN
            full_w = watch.watch_j / watch.period_s
            slowdown = max(1.0, full_w / (left_w - watch.sensor_w)) if left_w > watch.sensor_w else math.inf
            if slowdown > max(1.0, _LONGEST_PERIOD_S[watch.modality] / watch.period_s):
                slowdown = math.inf
            elif not watch.is_resting:
                drawn_w += watch.sensor_w + full_w / slowdown
            slowdowns[watch.stream] = slowdown
        self._free_w = max(self._power_w - state.background_w - drawn_w, MIN_FREE_SHARE * self._power_w)
        running = [
            (looks.rate_per_s, looks.costs[_place_of(looks)].energy_j)
            for watch in state.watches
            if slowdowns[watch.stream] < math.inf
            for looks in watch.looks
        ]
        self._dearest_look_j = max((look_j for _, look_j in running), default=0.0)
        self._looks_w = min(self._free_w, sum(rate * look_j for rate, look_j in running))
        return slowdowns

    def admit(self, request: LookRequest) -> tuple[Urgency, Place] | None:
        place = _place_of(request.looks)
        look_j = request.looks.costs[place].energy_j
        if request.looks.are_commands:
            self._credit_j -= (request.count - self._commands) * look_j
            self._commands = request.count
        lent_j = _ADVANCE_S * self._power_w * max(0.0, 1 - request.now_s / _ADVANCE_FADES_S)
        for urgency, needed_j in ((Urgency.KNOWN, _KNOWN_LOOKS * look_j), (Urgency.NEW, look_j - lent_j)):
            if request.store_j >= min(needed_j, self._capacity_j):
                return urgency, place
        earned_j = (1 - self._tick_share) * self._free_w * (request.now_s - self._credited_s)
        self._credit_j = min(self._credit_j + earned_j, _COMMAND_CREDIT_S * self._power_w)
        self._credited_s = request.now_s
        return (Urgency.COMMAND, place) if self._credit_j > 0 else None

    def _report(self, state: State) -> NodeReport:
        if not self._dearest_look_j:
            return state.report()
        reserve_j = min(_RESERVE_LOOKS * self._dearest_look_j, self._capacity_j / 2)
        saving_w = max(0.0, reserve_j - state.store_j) / min(_SAVING_S, reserve_j / self._free_w)
        ticks_w = max(self._free_w - self._looks_w - saving_w, self._tick_share * self._free_w)
        return state.report().model_copy(update={"power_budget_w": ticks_w})

    def _limits(self, state: State, plan: Plan) -> tuple[float, float]:
        """Ticks keep their share, and do not wait for the looks' debts."""
        longest_s, debt_j = super()._limits(state, plan)
        if not self._dearest_look_j:
            return longest_s, debt_j
        return plan.energy_j / (self._tick_share * self._free_w), min(debt_j, plan.energy_j)


def _place_of(looks: Looks) -> Place:
    here, there = looks.costs["local"], looks.costs.get("edge")
    is_better = there and there.energy_j < here.energy_j and there.time_s < here.time_s + _TOLERABLE_WAIT_S
    return "edge" if is_better else "local"
