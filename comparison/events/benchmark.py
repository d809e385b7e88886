"""Every agent on every recording at every budget, as rows of figures."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from maoi.comparison.events.judging import Tally, judge
from maoi.comparison.events.labels import Labelled
from maoi.comparison.events.tellers import ALWAYS_ON, TELLERS, Trial
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.events import EventKind

POOLED = "all"


@dataclass(frozen=True)
class Row:
    recording: str  # a file's name, or POOLED for all of one kind
    kind: EventKind
    agent: str
    power_budget_w: float | None
    tally: Tally

    def as_dict(self) -> dict[str, object]:
        names = {key: getattr(self, key) for key in ("recording", "kind", "agent", "power_budget_w")}
        return names | self.tally.figures(has_visits=self.kind != "command")


def score(
    recordings: Sequence[Labelled],
    settings: Settings,
    agents: Sequence[str],
    budgets_w: Sequence[float],
    *,
    with_samples: bool,
    real_time: bool,
) -> Iterator[Row]:
    """Each row as soon as it is known, and then the pooled ones."""
    for budget_w in budgets_w:
        if not 1e-6 <= budget_w < math.inf:
            raise InputError(f"--budget must be above 0 (got {budget_w})")
    pools: defaultdict[tuple[EventKind, str, float | None], list[Tally]] = defaultdict(list)
    for recording in recordings:
        for agent in agents:
            for budget in [None] if agent == ALWAYS_ON else list(budgets_w):
                tally = judge(
                    recording, TELLERS[agent](Trial(recording, settings, budget, with_samples, real_time))
                )
                pools[recording.kind, agent, budget].append(tally)
                yield Row(recording.path.name, recording.kind, agent, budget, tally)
    for (kind, agent, budget), tallies in pools.items():
        if len(tallies) > 1:
            yield Row(POOLED, kind, agent, budget, sum(tallies, Tally()))
