"""The whole comparison: measure the costs, replay every scenario, and confirm the replay in real time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from maoi.agent.node import network_names
from maoi.agent.timed_steps import timed_steps
from maoi.comparison.policies import STEADY
from maoi.comparison.policy_scores import Score, Yardstick
from maoi.comparison.real_runs import loopback_server, run_in_real_time
from maoi.comparison.recordings import Recording
from maoi.comparison.scenarios import FAILING, GOOD, SHARED, Contest, Entry, Scenario
from maoi.comparison.simulated.edge import Link
from maoi.comparison.simulated.measured_costs import measure_costs
from maoi.comparison.simulated.runs import Simulation
from maoi.comparison.simulated.trace import trace_of
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS
from maoi.models.runtime.loading import Networks
from maoi.profiling.store import current_calibration

__all__ = ["Confirmation", "Scope", "Study", "run_study"]


@dataclass(frozen=True)
class Scope:
    budgets_w: Sequence[float] = (0.05, 0.2, 1.0, 5.0)
    simulated_s: float = 3600.0
    fleet_nodes: int = 30
    measured_updates: int = 16
    confirm_s: float = 60.0  # for each policy; 0 leaves the confirmation out

    def __post_init__(self) -> None:
        for budget_w in self.budgets_w:
            if not 0 < budget_w < math.inf:
                raise InputError(f"--budget must be above 0 (got {budget_w})")


@dataclass(frozen=True)
class Confirmation:
    policy: str
    power_budget_w: float
    real: Score
    simulated: Score


@dataclass(frozen=True)
class Study:
    results: dict[Scenario, dict[str, Entry]]
    confirmations: list[Confirmation]
    min_interval_s: float
    power_estimated: bool


def run_study(
    settings: Settings, recordings: Sequence[Recording], scope: Scope, tell: Callable[[str], None]
) -> Study:
    """The fleet and the confirmation use the first recording."""
    if len({recording.name for recording in recordings}) < len(recordings):
        raise InputError("two recordings have the same name; rename one")
    calibration = current_calibration(settings, NETWORKS, lambda: timed_steps(settings))
    sources = {frozenset(recording.files.items()): recording for recording in reversed(recordings)}
    traces, costs = {}, {}
    for files, recording in sources.items():
        tell(f"Reading {recording.name}")
        networks = Networks.load(settings.models, network_names(recording.files), calibration.choices)
        traces[files] = trace_of(recording, settings, networks)
    simulations, confirmations = [], []
    with loopback_server(settings) as url:
        for recording in recordings:
            playing, files = recording.playing_in(settings), frozenset(recording.files.items())
            if files not in costs:
                tell(f"Measuring costs in real time on {recording.name}")
                costs[files] = measure_costs(playing, url, scope.measured_updates)
            trace = traces[files].edited_as(recording)
            simulations.append(
                Simulation(playing, calibration, trace, costs[files], Yardstick(trace, settings))
            )
        if scope.confirm_s:
            confirmations = list(_confirm(simulations[0], url, scope, tell))
    results: dict[Scenario, dict[str, Entry]] = {}
    for simulation in simulations:
        tell(f"Replaying {simulation.trace.name}")
        results |= replay(simulation, scope, with_fleet=simulation is simulations[0])
    return Study(results, confirmations, settings.plan.min_interval_s, calibration.power.estimated)


def replay(simulation: Simulation, scope: Scope, *, with_fleet: bool) -> dict[Scenario, dict[str, Entry]]:
    name, contest = simulation.trace.name, Contest(simulation, scope.simulated_s)
    scenarios = [Scenario(name, watts, link) for link in (None, GOOD, FAILING) for watts in scope.budgets_w]
    results = {scenario: contest.entries(scenario) for scenario in scenarios}
    if with_fleet and scope.fleet_nodes > 1:
        for budget_w in scope.budgets_w:
            fleet = Scenario(name, budget_w, SHARED, scope.fleet_nodes)
            results[fleet] = contest.entries(fleet)
    return results


def _confirm(
    simulation: Simulation, url: str, scope: Scope, tell: Callable[[str], None]
) -> Iterator[Confirmation]:
    """Each policy in real time against the real server, beside a replay of the same length and link."""
    budget_w = sorted(scope.budgets_w)[(len(scope.budgets_w) - 1) // 2]
    link = Link("loopback", ((math.inf, simulation.costs.loopback),))
    entries = Contest(simulation, scope.simulated_s).entries(Scenario(simulation.trace.name, budget_w, link))
    for name, entry in entries.items():
        if name == STEADY:
            continue
        [policy] = entry.policies
        tell(f"Confirming in real time: {name}")
        duration_s = max(scope.confirm_s, 3.5 * entry.score.interval_s)
        records = run_in_real_time(policy, simulation.settings, url, duration_s=duration_s)
        real = simulation.yardstick.score(records, -simulation.trace.start_s)
        yield Confirmation(name, budget_w, real, simulation.score((policy,), link, duration_s))
