"""From an experiment file to its runs. Whatever can be refused is refused here, before the first run."""

import itertools
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from maoi.agent.planning.choosing import policy_maker
from maoi.comparison.events.labels import Labelled, find_labels
from maoi.comparison.events.tellers import without_the_truth
from maoi.comparison.experiment.spec import (
    SAMPLE,
    ExperimentSpec,
    LinkSpec,
    NodeSpec,
    PolicySpec,
    RecordingSpec,
)
from maoi.comparison.playing.stage import Part
from maoi.comparison.recordings import SAMPLE_FILES, Recording, recording_at, recording_of
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings import Settings
from maoi.core.settings.load import load_settings, merged
from maoi.core.types.calibration import Calibration, load_calibration
from maoi.edge.replayed.shared import Link
from maoi.edge.replayed.trace import LinkTrace, read_trace

MAX_RUNS = 100_000


class Case(NamedTuple):
    """One run, by the file's names. They are the table's first columns."""

    recording: str
    link: str
    fleet: str
    budget_w: float
    policy: str
    seed: int


class Role(NamedTuple):
    """One node of a run, before its seed has said where it starts."""

    part: Part
    neutral: Part  # without the policy's and the node's settings: what every policy is measured by
    labels: tuple[Labelled, ...]


@dataclass(frozen=True)
class Trial:
    case: Case
    roles: tuple[Role, ...]
    link: Link | None


class Experiment:
    """`overrides` nest as a settings file does, and win over everything in the experiment's file."""

    def __init__(
        self,
        spec: ExperimentSpec,
        path: Path,
        config: Path | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        self.spec, self.path = spec, path
        self.files = {path}  # all that it reads, so that a change to one is noticed
        self._config, self._overrides = config, overrides or {}
        budgets_w = sorted(set(spec.budgets_w))
        axes: list[Collection[Any]] = [spec.recordings, spec.links, spec.fleets, budgets_w, spec.policies]
        if (runs := spec.seeds * math.prod(map(len, axes))) > MAX_RUNS:
            raise InputError(f"{path} makes {runs:,} runs, and the limit is {MAX_RUNS:,}")
        self.server: Calibration | None = None
        if spec.edge_calibration:
            self.server = load_calibration(self._file(spec.edge_calibration))
        links = {name: self._link(link) for name, link in spec.links.items()}
        self._recordings = {name: self._recording(name, each) for name, each in spec.recordings.items()}
        self.trials: list[Trial] = []
        for recording, link, fleet, budget_w, policy in itertools.product(*axes):
            roles: tuple[Role, ...] = ()
            for node in spec.fleets[fleet]:
                roles += node.count * (self._role(node, node.recording or recording, budget_w, policy),)
            self.trials += [
                Trial(Case(recording, link, fleet, budget_w, policy, seed), roles, links[link])
                for seed in range(spec.seeds)
            ]

    def _role(self, node: NodeSpec, recording: str, budget_w: float, policy_name: str) -> Role:
        neutral, labels = self._recordings[recording]
        policy: PolicySpec = self.spec.policies[policy_name]
        plan = {
            "policy": policy.policy,
            "power_budget_w": node.budget_w or budget_w,
            "slowdown": node.slowdown,
        }
        settings = self._settings(
            f"the policy {policy_name!r:.60}",
            self.spec.recordings[recording].settings,
            policy.settings,
            node.settings,
            {"plan": plan | {"calibration": node.calibration and str(self._file(node.calibration))}},
        )
        policy_maker(settings)  # refuses an unknown name, or a file that does not load
        for labelled in labels:
            settings = without_the_truth(settings, labelled)
        return Role(Part(settings, neutral.recording), neutral, labels)

    def _recording(self, name: str, spec: RecordingSpec) -> tuple[Part, tuple[Labelled, ...]]:
        if spec.files == (SAMPLE,):
            files = SAMPLE_FILES
        else:
            paths = [self._file(file) for file in spec.files]
            files = (recording_of(name, paths) if len(paths) > 1 else recording_at(paths[0])).files
        settings = self._settings(f"the recording {name!r:.60}", spec.settings)
        found = (find_labels(path, settings.sensors, is_empty=spec.empty) for path in files.values())
        labels = tuple(each.cut_to(spec.spans_s) for each in found if each)
        self.files |= {
            each for path in files.values() for each in (path, *path.parent.glob(f"{path.stem}.*csv"))
        }
        return Part(settings, Recording(name, files, spec.spans_s)), labels

    def _link(self, spec: LinkSpec) -> Link | None:
        if spec.trace is not None:
            return Link(read_trace(self._file(spec.trace)), spec.round_trip_s)
        if spec.mbit_per_s is not None:
            return Link(LinkTrace.of_phases([(1, 1e6 * spec.mbit_per_s)]), spec.round_trip_s)
        return None

    def _settings(self, whose: str, *layers: Mapping[str, Any]) -> Settings:
        calibration = self.spec.calibration and self._file(self.spec.calibration)
        values = merged({}, {"plan": {"calibration": calibration}})
        for layer in (self.spec.settings, *layers):
            values = merged(values, self._anchored(layer))
        try:
            return load_settings(self._config, merged(values, self._overrides))
        except InputError as error:
            raise InputError(f"{self.path}, {whose}: {error}") from None

    def _anchored(self, value: Any) -> Any:
        """A setting that names a file beside the experiment's is found from any working folder."""
        if isinstance(value, Mapping):
            return {key: self._anchored(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._anchored(each) for each in value]
        if not isinstance(value, str):
            return value
        if value.startswith("python:") and value.count(":") > 1:
            file, _, name = value.removeprefix("python:").rpartition(":")
            return f"python:{self._anchored(file)}:{name}"
        is_file = "." in value and os.path.isfile(self.path.parent / value)  # noqa: PTH113  # it never raises
        return str(self._file(value)) if is_file else value

    def _file(self, name: str) -> Path:
        path = (self.path.parent / user_path(name)).absolute()
        self.files.add(path)
        return path
