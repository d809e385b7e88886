"""Where time and energy go.

The meter gives the total. It cannot tell steps apart, so each step is charged for its CPU time, and what is
left is background. No meter sees the sensors or the radio apart: they are added from the settings.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from maoi.core.clock import Clock
from maoi.profiling.meters import Meter

BACKGROUND, WATCHING, LOOKS = "background", "watching", "looks"
_USUAL_LAG_UPDATES = 3
_MAX_CARRY_CORE_S = 10.0


@dataclass(frozen=True)
class Spent:
    """Since the last update ended. Planning follows an update, so it is charged to the next."""

    time_s: dict[str, float]
    energy_j: dict[str, float]
    period_s: float

    @property
    def total_j(self) -> float:
        return sum(self.energy_j.values())


class Charge(NamedTuple):
    time_s: float
    energy_j: float


class Step:
    """Charges a `with` block, less the steps inside it. Afterwards it holds what the block took."""

    __slots__ = ("_ledger", "_name", "_start", "_work", "energy_j", "time_s")

    def __init__(self, ledger: "Ledger", name: str | None, work: str | None) -> None:
        self._ledger, self._name, self._work = ledger, name, work
        self.time_s = self.energy_j = 0.0

    def __enter__(self) -> "Step":
        self._start = self._ledger.unclaimed()
        return self

    def __exit__(self, *_: object) -> None:
        if self._work:
            self._ledger.perform(self._work)
        time_s, cpu_s = self._ledger.unclaimed()
        self.time_s = time_s - self._start[0]
        self.energy_j = self._ledger.claim(self._name, self.time_s, cpu_s - self._start[1])


class Ledger:
    def __init__(
        self,
        clock: Clock,
        cpu_time_s: Callable[[], float],
        meter: Meter,
        *,
        core_w: float,
        constant_w: float,
        perform: Callable[[str], None] = lambda work: None,
    ) -> None:
        self._clock, self._cpu_time_s, self._meter = clock, cpu_time_s, meter
        self._core_w = self._calibrated_core_w = core_w
        self.constant_w, self.perform = constant_w, perform
        self._claimed_s = self._claimed_cpu_s = 0.0
        self._not_shown_j = 0.0
        self.restart()

    def restart(self) -> None:
        """Forget what was spent so far: loading and waiting for the first windows belong to no update."""
        self._time_s: defaultdict[str, float] = defaultdict(float)
        self._energy_j: defaultdict[str, float] = defaultdict(float)
        self._opened_s, self._opened_cpu_s = self._clock.now_s(), self._cpu_time_s()
        self._meter_j = self._meter.energy_j()
        self._steps_j = 0.0

    def step(self, name: str | None, work: str | None = None) -> Step:
        """Charge a block to `name`. None charges no one: a real sensor would not decode a recording.

        `work` is the block's step in the calibration, which a repeatable node spends in its place.
        """
        return Step(self, name, work)

    def unclaimed(self) -> tuple[float, float]:
        """The clock and the CPU time, less what ended steps took. Only differences mean anything."""
        return self._clock.now_s() - self._claimed_s, self._cpu_time_s() - self._claimed_cpu_s

    def claim(self, name: str | None, time_s: float, cpu_s: float) -> float:
        """Returns the step's energy."""
        self._claimed_s += time_s
        self._claimed_cpu_s += cpu_s
        energy_j = cpu_s * self._core_w
        self._steps_j += energy_j
        if name is not None:
            self.add(name, time_s=time_s, energy_j=energy_j)
        return energy_j

    def add(self, name: str, *, time_s: float = 0.0, energy_j: float = 0.0) -> None:
        """Charge what the processor did not do itself."""
        self._time_s[name] += time_s
        self._energy_j[name] += energy_j

    def so_far(self) -> Spent:
        """What `settle` would find, by CPU time alone: reading a meter can take milliseconds."""
        period_s = self._clock.now_s() - self._opened_s
        cpu_j = (self._cpu_time_s() - self._opened_cpu_s) * self._core_w
        background_j = max(0.0, cpu_j - self._steps_j) + self.constant_w * period_s
        return Spent(self._time_s, {**self._energy_j, BACKGROUND: background_j}, period_s)

    def settle(self) -> Spent:
        time_s, energy_j = dict(self._time_s), dict(self._energy_j)
        opened_s, opened_cpu_s, opened_j = self._opened_s, self._opened_cpu_s, self._meter_j
        steps_j = self._steps_j
        self.restart()
        if opened_j is None or self._meter_j is None:
            metered_j = (self._opened_cpu_s - opened_cpu_s) * self._core_w
        else:
            metered_j = self._meter_j - opened_j
        period_s = self._opened_s - opened_s
        energy_j[BACKGROUND] = self._unexplained_j(metered_j, steps_j) + self.constant_w * period_s
        return Spent(time_s, energy_j, period_s)

    def _unexplained_j(self, metered_j: float, steps_j: float) -> float:
        """A slow meter shows a step's energy late, so what it has yet to show is carried over.

        If it never shows, a busy core draws less than was calibrated, and later steps are charged less.
        """
        rest_j = metered_j - steps_j - self._not_shown_j
        self._not_shown_j = min(max(0.0, -rest_j), self._calibrated_core_w * _MAX_CARRY_CORE_S)
        if self._not_shown_j > _USUAL_LAG_UPDATES * steps_j:
            self._core_w = max(0.95 * self._core_w, 0.1 * self._calibrated_core_w)
        elif rest_j > 0:
            self._core_w = min(1.05 * self._core_w, self._calibrated_core_w)
        return max(0.0, rest_j)
