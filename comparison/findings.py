"""What a study shows: where the gain comes from, and how ours stands against the others."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from maoi.comparison.policies import LOCAL, OURS, STEADY, TORCH
from maoi.comparison.policy_scores import Score
from maoi.comparison.scenarios import BUDGET_TOLERANCE, Entry, Scenario
from maoi.comparison.study import Study
from maoi.core.tables.writing import write_csv

__all__ = ["Finding", "findings", "write_tables"]


@dataclass(frozen=True)
class Finding:
    """Ratios of MAoI. Those from speed, offloading and content multiply to `of_plain_pytorch`."""

    binds: bool  # whether the budget holds plain PyTorch above the shortest interval
    of_plain_pytorch: float
    from_speed: float  # our engines against plain PyTorch, both at their best fixed interval
    from_offloading: float  # the planner at a steady pace, free to offload, against that
    from_content: float  # reuse and pacing by content, against the steady pace without reuse
    of_best_other: float | None  # of those that keep the budget
    power_of_budget: float
    predicted_of_measured: float
    of_fixed_interval: float | None = None  # against the best fixed interval on our engines


def findings(study: Study) -> dict[Scenario, Finding]:
    return {scenario: _finding(scenario, entries, study) for scenario, entries in study.results.items()}


def keeps_budget(scenario: Scenario, score: Score) -> bool:
    return score.power_w <= BUDGET_TOLERANCE * scenario.power_budget_w


def write_tables(study: Study, folder: Path) -> None:
    scenario_keys = ["recording", "network", "power_budget_w"]
    score_keys = [field.name for field in dataclasses.fields(Score)]
    write_csv(
        folder / "scores.csv",
        [*scenario_keys, "policy", *score_keys],
        (
            [*_cells(scenario, scenario_keys), policy, *_cells(entry.score, score_keys)]
            for scenario, entries in study.results.items()
            for policy, entry in entries.items()
        ),
    )
    finding_keys = [field.name for field in dataclasses.fields(Finding)]
    write_csv(
        folder / "findings.csv",
        [*scenario_keys, *finding_keys],
        ([*_cells(s, scenario_keys), *_cells(found, finding_keys)] for s, found in findings(study).items()),
    )
    if study.confirmations:
        write_csv(
            folder / "confirmation.csv",
            ["policy", "power_budget_w", "clock", *score_keys],
            (
                [each.policy, each.power_budget_w, clock, *_cells(score, score_keys)]
                for each in study.confirmations
                for clock, score in (("real", each.real), ("simulated", each.simulated))
            ),
        )


def _cells(source: object, keys: list[str]) -> list[object]:
    values = (getattr(source, key) for key in keys)
    return [float(f"{value:.5g}") if isinstance(value, float) else value for value in values]


def _finding(scenario: Scenario, entries: Mapping[str, Entry], study: Study) -> Finding:
    scores = {name: entry.score for name, entry in entries.items()}
    ours = scores[OURS]
    others = [
        s.maoi for name, s in scores.items() if name not in (OURS, STEADY) and keeps_budget(scenario, s)
    ]
    return Finding(
        binds=scores[TORCH].interval_s > 1.01 * study.min_interval_s,
        of_plain_pytorch=ours.maoi / scores[TORCH].maoi,
        from_speed=scores[LOCAL].maoi / scores[TORCH].maoi,
        from_offloading=scores[STEADY].maoi / scores[LOCAL].maoi,
        from_content=ours.maoi / scores[STEADY].maoi,
        of_best_other=ours.maoi / min(others) if others else None,
        power_of_budget=ours.power_w / scenario.power_budget_w,
        predicted_of_measured=ours.predicted_maoi / ours.own_maoi,
        of_fixed_interval=ours.maoi / scores[LOCAL].maoi,
    )
