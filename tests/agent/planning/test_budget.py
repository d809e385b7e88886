"""What the budget expects of the background."""

from types import SimpleNamespace

import pytest

from maoi.agent.accounting.energy import Spent
from maoi.agent.planning.budget import Budget
from maoi.core.settings.load import load_settings


def background_after(*energies_j):
    budget = Budget(load_settings(overrides={"plan": {"power_budget_w": 0.2}}), SimpleNamespace(constant_w=0))
    for seq, energy_j in enumerate((0, *energies_j)):
        budget.settle(Spent({}, {"background": energy_j}, 2.0), is_first=seq == 0)
    return budget.background_w


def test_the_first_seconds_of_a_stream_are_not_taken_for_its_steady_draw():
    assert background_after(0.7) < 0.9 * 0.2
    assert background_after(*[0.7] * 100) == pytest.approx(0.35, rel=0.02)
