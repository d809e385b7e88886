"""The energy store: the budget fills it, and all that the node does drains it."""

from maoi.agent.accounting.energy import BACKGROUND, Ledger, Spent
from maoi.core.settings.plan import MIN_FREE_SHARE, PlanSettings


class EnergyStore:
    """It starts empty, so a policy that stays out of debt keeps the run's mean power to the budget."""

    def __init__(self, settings: PlanSettings, ledger: Ledger) -> None:
        self._ledger, self._budget_w = ledger, settings.power_budget_w
        self._capacity_j = settings.power_budget_w * settings.store_s
        self._settled_j = 0.0

    @property
    def level_j(self) -> float:
        return self._level_after(self._ledger.so_far())

    def settle(self) -> Spent:
        """Close the ledger's period."""
        spent = self._ledger.settle()
        self._settled_j = self._level_after(spent)
        return spent

    def _level_after(self, spent: Spent) -> float:
        earned_j = self._budget_w * spent.period_s
        # No waiting could repay a background that exceeds its share of the budget.
        forgiven_j = max(0.0, spent.energy_j[BACKGROUND] - (1 - MIN_FREE_SHARE) * earned_j)
        return min(self._capacity_j, self._settled_j + earned_j - spent.total_j + forgiven_j)
