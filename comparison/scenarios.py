"""Each policy, at its best, in one scenario."""

import functools
import random
from dataclasses import dataclass, replace
from typing import NamedTuple

from maoi.comparison import policies
from maoi.comparison.playing.stage import Part, Stage
from maoi.comparison.policies import Entrant
from maoi.comparison.policy_scores import Score, mean_score
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import Place
from maoi.edge.replayed.shared import Link, SharedEdge
from maoi.edge.replayed.trace import LinkTrace


class NamedLink(NamedTuple):
    name: str
    link: Link


GOOD = NamedLink("good", Link(LinkTrace.of_phases([(1, 20e6)]), 0.005))
FAILING = NamedLink("failing", Link(LinkTrace.of_phases([(120, 20e6), (60, 150e3), (60, 0)]), 0.005))
SHARED = NamedLink("shared", Link(LinkTrace.of_phases([(1, 2e6)]), 0.005))

BUDGET_TOLERANCE = 1.02
_FLEET_TIME_SHARE = 0.2  # of the simulated time: together the nodes still make more updates than one alone
_MIN_UPDATES = 3  # however long the interval, so that there is something to score
_FIT_ROUNDS = 4
_FIT_TOLERANCE = 0.99
_RELIEF_STEP = 1.15


@dataclass(frozen=True)
class Scenario:
    recording: str
    power_budget_w: float
    link: NamedLink | None
    nodes: int = 1

    @property
    def network(self) -> str:
        if self.link is None:
            return "no server"
        return f"{self.link.name} link" if self.nodes == 1 else f"fleet of {self.nodes}"


@dataclass(frozen=True)
class Entry:
    entrant: Entrant
    score: Score


class Contest:
    """On one recording. Remembers its runs: a local policy scores the same whatever the link."""

    def __init__(self, stage: Stage, part: Part, plain_pytorch: Calibration, duration_s: float) -> None:
        self._stage, self._part, self._plain_pytorch = stage, part, plain_pytorch
        self._duration_s, self.score = duration_s, functools.cache(self._score)

    def entries(self, scenario: Scenario) -> dict[str, Entry]:
        alone = Scenario(scenario.recording, scenario.power_budget_w, None)
        entries = {
            policies.TORCH: self._best_fixed(alone, "local", plain_pytorch=True),
            policies.LOCAL: self._best_fixed(alone, "local"),
        }
        if scenario.link is not None:
            entries[policies.OFFLOAD] = self._best_fixed(scenario, "edge")
        steady = Entrant("maoi", power_budget_w=scenario.power_budget_w)
        planning = {
            policies.PAPER: replace(steady, policy="jso-paper"),
            policies.CALIBRATED: replace(steady, policy="jso"),
            policies.STEADY: steady,
            policies.OURS: replace(steady, pacing="content", reuse=self._part.settings.watch.reuse),
        }
        return entries | {name: self._enter(scenario, entrant) for name, entrant in planning.items()}

    def _enter(self, scenario: Scenario, entrant: Entrant) -> Entry:
        duration_s = self._duration_s * (_FLEET_TIME_SHARE if scenario.nodes > 1 else 1)
        return Entry(entrant, self.score(entrant, scenario.link, scenario.nodes, duration_s))

    def _score(self, entrant: Entrant, link: NamedLink | None, nodes: int, duration_s: float) -> Score:
        """The nodes start at different times, and at different places in the recording."""
        stage, base, seeded = self._stage, self._part, random.Random(0)
        settings, server = entrant.applied_to(base.settings), stage.calibration(base)
        length_s = max(clip.length_s for clip in stage.clips(base).values())
        spread_s = entrant.interval_s or settings.plan.min_interval_s
        parts = [
            Part(
                settings.model_copy(update={"name": f"node {index}"}),
                base.recording,
                skip_s=round(length_s * index / nodes, 1),
                start_s=seeded.uniform(0, spread_s) if index else 0.0,
                calibration=self._plain_pytorch if entrant.plain_pytorch else server,
            )
            for index in range(nodes)
        ]
        runs = stage.play(parts, duration_s, SharedEdge(link.link, server) if link else None)
        if min(len(run.updates) for run in runs) < _MIN_UPDATES:
            longest_s = (
                max(update.interval_s for run in runs for update in run.updates) if runs[0].updates else 0
            )
            return self._score(entrant, link, nodes, max(2 * duration_s, _MIN_UPDATES * longest_s))
        yardstick = stage.yardstick(base)
        return mean_score(
            [
                yardstick.score(run.updates, run.summary, part.skip_s)
                for run, part in zip(runs, parts, strict=True)
            ]
        )

    def _best_fixed(self, scenario: Scenario, place: Place, *, plain_pytorch: bool = False) -> Entry:
        """With hindsight: the shortest interval that keeps the budget, or a longer one if that is fresher."""
        shortest_s = self._part.settings.plan.min_interval_s
        tried: dict[float, Entry] = {}

        def attempt(interval_s: float) -> Score:
            entrant = Entrant("fixed", place, interval_s, plain_pytorch=plain_pytorch)
            tried[interval_s] = self._enter(scenario, entrant)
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
