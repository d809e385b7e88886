"""How the one budget is shared.

The background and the watchers come off the top. Of the rest, ticks keep a stated share. Commands may take
all the remainder, whatever the store holds. Other looks draw on the store while it holds enough. Ticks get
what the looks leave, once the store holds a reserve for them.
"""

import math

from maoi.agent.accounting.energy import BACKGROUND, LOOKS, WATCHING, Ledger, Spent
from maoi.agent.planning.average import Average
from maoi.agent.planning.pacing import EnergyStore
from maoi.agent.watching.watcher import Urgency
from maoi.core.settings import Settings

# Updates always get this much of the budget: a background that uses it all up must not silence the node.
_MIN_FREE_SHARE = 0.1
_BACKGROUND_MEMORY_S = 60.0
_BACKGROUND_PRIOR_S = 5.0  # a stream costs most in its first seconds, before it is paced
_LOOKS_MEMORY_S = 20.0
_SAVING_S = 30.0  # ticks make up a missing reserve over this long, or sooner if it is small
_KNOWN_LOOKS = 3  # known objects are looked at only while the store holds this many looks
_RESERVE_LOOKS = 6
# The store starts empty and first runs cost most, so it lends this much budget to looks at new objects.
_ADVANCE_S, _ADVANCE_FADES_S = 3.0, 90.0
_COMMAND_CREDIT_S = 5.0  # of the budget: what commands may spend in one burst


class Budget:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self.store = EnergyStore(settings.plan)
        self.power_w = settings.plan.power_budget_w
        self.watching_w = 0.0
        self.looks_w = 0.0
        self.dearest_look_j = 0.0  # 0 while nothing is watched
        self._ledger, self._tick_share = ledger, settings.watch.tick_share
        self._background_j = Average(ledger.constant_w * _BACKGROUND_PRIOR_S, prior_count=1)
        self._period_s = Average(_BACKGROUND_PRIOR_S, prior_count=1)
        self._tick_j = self._settled_s = 0.0
        self._command_credit_j, self._credited_s = _COMMAND_CREDIT_S * self.power_w, -math.inf

    @property
    def background_w(self) -> float:
        """Spent between updates: live sensors, pages, probing, and idle power where it is in the budget."""
        return self._background_j.value / self._period_s.value

    @property
    def free_w(self) -> float:
        return max(self.power_w - self.background_w - self.watching_w, _MIN_FREE_SHARE * self.power_w)

    @property
    def ticks_w(self) -> float:
        if not (self.dearest_look_j or self.looks_w):
            return self.free_w
        reserve_j = min(_RESERVE_LOOKS * self.dearest_look_j, self.store.capacity_j / 2)
        saving_w = max(0.0, reserve_j - self.store.level_j) / min(_SAVING_S, reserve_j / self.free_w or 1)
        return max(self.free_w - self.looks_w - saving_w, self._tick_share * self.free_w)

    def settle(self, spent: Spent, *, is_first: bool) -> None:
        self.store.settle(spent.period_s, self._chargeable_j(spent))
        self._settled_s += spent.period_s
        self._tick_j = spent.total_j - sum(
            spent.energy_j.get(step, 0) for step in (BACKGROUND, WATCHING, LOOKS)
        )
        if not is_first:  # the first period holds no waiting, or that for the sensors to open
            weight = -math.expm1(-self._period_s.value / _BACKGROUND_MEMORY_S)
            self._background_j.add(spent.energy_j[BACKGROUND], weight)
            self._period_s.add(max(spent.period_s, 1e-6), weight)
        if spent.period_s > 0:
            looks_w = min(spent.energy_j.get(LOOKS, 0.0) / spent.period_s, self.free_w)
            self.looks_w -= math.expm1(-spent.period_s / _LOOKS_MEMORY_S) * (looks_w - self.looks_w)

    def longest_interval_s(self, tick_j: float) -> float:
        """Ticks keep their share, however low the looks have run the store."""
        return tick_j / (self._tick_share * self.free_w) if self.dearest_look_j else math.inf

    def repayment_s(self) -> float:
        """How long the next tick must wait for the last to be paid. It does not wait for the looks' debts."""
        debt_j = max(0.0, -self.store.level_j)
        return (min(debt_j, self._tick_j) if self.dearest_look_j else debt_j) / self.ticks_w

    def spend_on_command(self, energy_j: float) -> None:
        self._command_credit_j -= energy_j

    def affordable(self, look_j: float, now_s: float) -> Urgency | None:
        """The least urgent look of this cost that can be paid for now."""
        spent = self._ledger.so_far()
        level_j = self.store.level_after(spent.period_s, self._chargeable_j(spent))
        lent_j = (
            _ADVANCE_S * self.power_w * max(0.0, 1 - (self._settled_s + spent.period_s) / _ADVANCE_FADES_S)
        )
        for urgency, needed_j in ((Urgency.KNOWN, _KNOWN_LOOKS * look_j), (Urgency.NEW, look_j - lent_j)):
            if level_j >= min(needed_j, self.store.capacity_j):
                return urgency
        earned_j = (1 - self._tick_share) * self.free_w * min(now_s - self._credited_s, 1e9)
        self._command_credit_j = min(self._command_credit_j + earned_j, _COMMAND_CREDIT_S * self.power_w)
        self._credited_s = now_s
        return Urgency.COMMAND if self._command_credit_j > 0 else None

    def _chargeable_j(self, spent: Spent) -> float:
        """Without the background that exceeds its share of the budget, which no waiting could repay."""
        share_j = (1 - _MIN_FREE_SHARE) * self.power_w * spent.period_s
        return spent.total_j - max(0.0, spent.energy_j[BACKGROUND] - share_j)
