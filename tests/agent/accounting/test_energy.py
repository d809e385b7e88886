import pytest

from maoi.agent.accounting.energy import Ledger
from maoi.core.clock import ManualClock


class Machine:
    """Its meter shows the truth only every `refresh_s`."""

    def __init__(self, core_w, refresh_s):
        self.clock, self.cpu_s, self.true_j = ManualClock(), 0.0, 0.0
        self._core_w, self._refresh_s, self._shown = core_w, refresh_s, (0.0, 0.0)

    def work(self, cpu_s):
        self.clock.advance(cpu_s)
        self.cpu_s += cpu_s
        self.true_j += cpu_s * self._core_w

    def energy_j(self):
        if self.clock.now_s() - self._shown[0] >= self._refresh_s:
            self._shown = (self.clock.now_s(), self.true_j)
        return self._shown[1]

    def ledger(self, constant_w=0.0):
        return Ledger(self.clock, lambda: self.cpu_s, self, core_w=10, constant_w=constant_w)


def test_steps_background_and_decoding_by_hand():
    machine = Machine(core_w=10, refresh_s=0)
    ledger = machine.ledger(constant_w=0.5)
    with ledger.step(None):
        machine.work(1.0)
    machine.work(0.05)
    with ledger.step("resnet"):
        machine.work(0.2)
    ledger.add("sensing", energy_j=0.1)
    spent = ledger.settle()
    assert spent.energy_j == pytest.approx({"resnet": 2, "sensing": 0.1, "background": 0.5 + 0.5 * 1.25})
    assert spent.time_s == pytest.approx({"resnet": 0.2, "sensing": 0})


@pytest.mark.parametrize(("true_core_w", "refresh_s"), [(10, 5), (25, 0), (4, 0), (4, 5)])
def test_the_total_follows_a_meter_that_lags_or_disagrees(true_core_w, refresh_s):
    machine = Machine(true_core_w, refresh_s)
    ledger, total_j = machine.ledger(), 0.0
    for _ in range(1000):
        machine.clock.advance(2)
        with ledger.step("resnet"):
            machine.work(0.1)
        total_j += ledger.settle().total_j
    assert total_j == pytest.approx(machine.true_j, rel=0.02)
