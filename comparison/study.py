"""The whole comparison: every scenario on the repeatable agent, and one of them again in real time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from maoi.comparison.playing.stage import Part, Stage
from maoi.comparison.policies import STEADY
from maoi.comparison.policy_scores import Score, Yardstick
from maoi.comparison.real_runs import in_plain_pytorch, loopback_server, run_in_real_time
from maoi.comparison.recordings import Recording
from maoi.comparison.scenarios import FAILING, GOOD, SHARED, Contest, Entry, NamedLink, Scenario
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.edge.replayed.shared import Link
from maoi.edge.replayed.trace import LinkTrace

__all__ = ["Confirmation", "Scope", "Study", "run_study"]

_LOOPBACK = NamedLink("loopback", Link(LinkTrace.of_phases([(1, 1e9)]), 0.002))


@dataclass(frozen=True)
class Scope:
    budgets_w: Sequence[float] = (0.05, 0.2, 1.0, 5.0)
    simulated_s: float = 600.0
    fleet_nodes: int = 30
    measured_updates: int = 16  # in plain PyTorch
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
    stage, parts = Stage(), [Part(settings, recording) for recording in recordings]
    results: dict[Scenario, dict[str, Entry]] = {}
    plain, confirmations = {}, []
    for part in parts:
        name, files = part.recording.name, frozenset(part.recording.files.items())
        if files not in plain:
            tell(f"Timing plain PyTorch on {name}")
            playing = part.recording.playing_in(settings)
            plain[files] = in_plain_pytorch(stage.calibration(part), playing, scope.measured_updates)
        tell(f"Replaying {name}")
        contest = Contest(stage, part, plain[files], scope.simulated_s)
        scenarios = [
            Scenario(name, watts, link) for link in (None, GOOD, FAILING) for watts in scope.budgets_w
        ]
        if part is parts[0] and scope.fleet_nodes > 1:
            scenarios += [Scenario(name, watts, SHARED, scope.fleet_nodes) for watts in scope.budgets_w]
        results |= {scenario: contest.entries(scenario) for scenario in scenarios}
        if part is parts[0] and scope.confirm_s:
            confirmations = list(_confirm(contest, part, stage.yardstick(part), scope, tell))
    is_estimated = stage.calibration(parts[0]).power.estimated
    return Study(results, confirmations, settings.plan.min_interval_s, is_estimated)


def _confirm(
    contest: Contest, part: Part, yardstick: Yardstick, scope: Scope, tell: Callable[[str], None]
) -> Iterator[Confirmation]:
    """Each policy in real time against a real server, beside a repeatable run of the same length."""
    budget_w = sorted(scope.budgets_w)[(len(scope.budgets_w) - 1) // 2]
    entries = contest.entries(Scenario(part.recording.name, budget_w, _LOOPBACK))
    settings = part.recording.playing_in(part.settings)
    with loopback_server(settings) as url:
        for name, entry in entries.items():
            if name != STEADY:
                tell(f"Confirming in real time: {name}")
                duration_s = max(scope.confirm_s, 3.5 * entry.score.interval_s)
                real = yardstick.score(
                    *run_in_real_time(entry.entrant, settings, url, duration_s=duration_s), 0.0
                )
                yield Confirmation(
                    name, budget_w, real, contest.score(entry.entrant, _LOOPBACK, 1, duration_s)
                )
