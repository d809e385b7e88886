"""Every agent on every recording at every budget, as rows of figures."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from maoi.agent.api import Agent
from maoi.comparison.events.judging import Tally, Told, judge
from maoi.comparison.events.labels import Labelled
from maoi.comparison.events.tellers import label_warnings, told_by, without_the_truth
from maoi.comparison.playing.stage import Part, Played, Stage
from maoi.comparison.policies import changed
from maoi.comparison.recordings import SAMPLE_FILES, Recording
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.load import merged
from maoi.core.types.events import EventKind

log = logging.getLogger(__name__)

WATCHING_AGENT, TICKS_ONLY, PERIODIC, ALWAYS_ON = "maoi", "no-events", "periodic", "always-on"
POOLED = "all"

_SETTINGS: dict[str, dict[str, dict[str, object]]] = {
    WATCHING_AGENT: {"watch": {"enabled": True, "events": True}},
    TICKS_ONLY: {"watch": {"enabled": True, "events": False}},
    PERIODIC: {"watch": {"enabled": False}},
    ALWAYS_ON: {
        "plan": {
            "policy": "fixed",
            "file": None,
            "interval_s": 0.2,
            "min_interval_s": 0.2,
            "power_budget_w": 1e9,
        },
        "features": {"boxes_min_age_s": 0, "boxes_max_age_s": 1e9},
    },
}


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
    stage = Stage()
    for recording in recordings:
        for agent in agents:
            for budget in [None] if agent == ALWAYS_ON else list(budgets_w):
                part = _part(recording, settings, agent, budget, with_samples)
                if (real_time or settings.edge.url) and agent != ALWAYS_ON:
                    played = _on_this_machine(part, recording.length_s, fast=not real_time)
                else:
                    [played] = stage.play([part], recording.length_s)
                if recording.kind == "object" and "detector" not in played.start.networks:
                    raise InputError("models.detector: objects cannot be scored without a detector")
                for warning in label_warnings(recording, played.start.commands, settings):
                    log.warning(warning)
                told = told_by(played, recording.kind, settings)
                if agent == ALWAYS_ON and recording.kind != "presence":
                    told = _at_the_networks_cost(told, played, recording, settings)
                tally = judge(recording, told)
                pools[recording.kind, agent, budget].append(tally)
                yield Row(recording.path.name, recording.kind, agent, budget, tally)
    for (kind, agent, budget), tallies in pools.items():
        if len(tallies) > 1:
            yield Row(POOLED, kind, agent, budget, sum(tallies, Tally()))


def _part(
    labelled: Labelled, settings: Settings, agent: str, budget_w: float | None, with_samples: bool
) -> Part:
    files = (SAMPLE_FILES if with_samples and budget_w else {}) | {labelled.modality: labelled.path}
    changes = merged({"plan": {"power_budget_w": budget_w}}, _SETTINGS[agent])
    settings = without_the_truth(changed(settings, changes), labelled)
    return Part(settings, Recording(labelled.path.stem, files))


def _on_this_machine(part: Part, duration_s: float, *, fast: bool) -> Played:
    """In real time or with a real server, costs are measured and not taken from the calibration."""
    played = Played()
    agent = Agent(part.recording.playing_in(part.settings), fast=fast, sinks=[played])
    for _ in agent.run(duration_s=duration_s):
        pass
    return played


def _at_the_networks_cost(told: Told, played: Played, labelled: Labelled, settings: Settings) -> Told:
    """An always-on program has no features and no plan to pay for: only its sensor and one network."""
    energy_j = sum(update.spent_j.get(name, 0.0) for update in played.updates for name in ("ds2", "detector"))
    if labelled.modality == "audio":
        energy_j += settings.power.mic_w * told.duration_s
    else:
        energy_j += settings.power.camera_j * len(played.updates)
    return replace(told, energy_j=energy_j, watching_j=energy_j, maoi=None)
