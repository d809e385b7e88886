"""Each policy, at its best, in one scenario."""

import functools
import math
from dataclasses import dataclass

from maoi.comparison import policies
from maoi.comparison.policies import Policy
from maoi.comparison.policy_scores import Score
from maoi.comparison.simulated.edge import Link
from maoi.comparison.simulated.runs import Simulation
from maoi.core.types.names import MODALITIES, Place
from maoi.core.types.records import LinkState
from maoi.solver.measured.paper_policy import jso_decisions

_WIFI = LinkState(round_trip_s=0.005, throughput_bps=20e6)
GOOD = Link("good", ((math.inf, _WIFI),))
FAILING = Link("failing", ((120, _WIFI), (60, LinkState(round_trip_s=0.1, throughput_bps=150e3)), (60, None)))
SHARED = Link("shared", ((math.inf, LinkState(round_trip_s=0.005, throughput_bps=2e6)),))

BUDGET_TOLERANCE = 1.02
_FLEET_TIME_SHARE = 0.2  # of the simulated time: together the nodes still make more updates than one alone
_FIT_ROUNDS = 6
_FIT_TOLERANCE = 0.995
_RELIEF_STEP = 1.15


@dataclass(frozen=True)
class Scenario:
    recording: str
    power_budget_w: float
    link: Link | None
    nodes: int = 1

    @property
    def network(self) -> str:
        if self.link is None:
            return "no server"
        return f"{self.link.name} link" if self.nodes == 1 else f"fleet of {self.nodes}"


@dataclass(frozen=True)
class Entry:
    policies: tuple[Policy, ...]  # one, or one for each node
    score: Score


class Contest:
    """Remembers its runs: a local policy scores the same whatever the link."""

    def __init__(self, simulation: Simulation, duration_s: float) -> None:
        self._simulation, self._settings = simulation, simulation.settings
        self._score, self._duration_s = functools.cache(simulation.score), duration_s

    def entries(self, scenario: Scenario) -> dict[str, Entry]:
        budget_w = scenario.power_budget_w
        alone = Scenario(scenario.recording, budget_w, None)
        entries = {
            policies.TORCH: self._best_fixed(alone, "local", plain_pytorch=True),
            policies.LOCAL: self._best_fixed(alone, "local"),
        }
        if scenario.link is not None:
            entries[policies.OFFLOAD] = self._best_fixed(scenario, "edge")
        return entries | {
            policies.PAPER: self._enter(scenario, *self._paper_policies(scenario)),
            policies.STEADY: self._enter(scenario, Policy("auto", None, budget_w, "steady")),
            policies.OURS: self._enter(
                scenario, Policy("auto", None, budget_w, "content", reuse=self._settings.watch.reuse)
            ),
        }

    def _enter(self, scenario: Scenario, *chosen: Policy) -> Entry:
        duration_s = self._duration_s * (_FLEET_TIME_SHARE if scenario.nodes > 1 else 1)
        return Entry(chosen, self._score(chosen * (scenario.nodes // len(chosen)), scenario.link, duration_s))

    def _best_fixed(self, scenario: Scenario, place: Place, *, plain_pytorch: bool = False) -> Entry:
        """With hindsight: the shortest interval that keeps the budget, or a longer one if that is fresher."""
        shortest_s = self._settings.plan.min_interval_s
        tried: dict[float, Entry] = {}

        def attempt(interval_s: float) -> Score:
            tried[interval_s] = self._enter(scenario, Policy(place, interval_s, plain_pytorch=plain_pytorch))
            return tried[interval_s].score

        interval_s, rounds = shortest_s, 0
        while True:
            load = attempt(interval_s).power_w / scenario.power_budget_w
            rounds += 1
            if load <= 1 and (load >= _FIT_TOLERANCE or interval_s == shortest_s or rounds >= _FIT_ROUNDS):
                break
            if rounds >= 4 * _FIT_ROUNDS:  # the background alone is over the budget
                return tried[interval_s]
            interval_s = max(shortest_s, interval_s * load * (1.002 if rounds < _FIT_ROUNDS else 1.02))
        while scenario.nodes > 1 and tried[interval_s].score.maoi > attempt(interval_s * _RELIEF_STEP).maoi:
            interval_s *= _RELIEF_STEP
        kept = [entry for entry in tried.values() if entry.score.power_w <= scenario.power_budget_w]
        return min(kept, key=lambda entry: entry.score.maoi)

    def _paper_policies(self, scenario: Scenario) -> list[Policy]:
        """Its feasible plan for the recording's mean weights, run on our engines."""
        slopes = self._simulation.yardstick.slopes
        psi = [float(slopes[modality].mean()) - 1 if modality in slopes else 0.0 for modality in MODALITIES]
        decisions = jso_decisions(
            [psi] * scenario.nodes,
            scenario.power_budget_w,
            has_edge=scenario.link is not None,
            min_interval_s=self._settings.plan.min_interval_s,
        )
        return [Policy(decision.place, decision.interval_s) for decision in decisions]
