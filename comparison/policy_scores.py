"""One yardstick for every policy.

An agent's own meter weighs age by the content that it happened to sample, so a policy that sleeps through an
event is not charged for it. Here the slope K at each instant comes from the whole recording instead.
"""

import math
import statistics
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from maoi.agent.features.content import ContentTracker
from maoi.agent.features.extractor import features_of
from maoi.comparison.playing.clips import Clip
from maoi.core.boxes import union_area
from maoi.core.clock import ManualClock
from maoi.core.settings import Settings
from maoi.core.types.names import Modality
from maoi.core.types.records import Features, SummaryRecord, UpdateRecord
from maoi.core.types.results import Detection
from maoi.core.types.samples import Sample
from maoi.models.runtime.loading import Networks

_STEP_S = 0.5
_DETECT_EVERY_STEPS = 2


@dataclass(frozen=True)
class Score:
    """Means over the nodes."""

    maoi: float  # by the common yardstick
    aoi_s: float
    power_w: float
    own_maoi: float  # by the agent's own meter
    predicted_maoi: float
    interval_s: float
    offloaded_share: float


def mean_score(scores: Sequence[Score]) -> Score:
    return Score(
        *(statistics.fmean(getattr(score, field.name) for score in scores) for field in fields(Score))
    )


class Slopes(NamedTuple):
    """K through one lap of a clip."""

    step_s: float
    values: np.ndarray


class Ages(NamedTuple):
    maoi: float
    aoi_s: float


def slopes_of(clip: Clip, settings: Settings, networks: Networks) -> Slopes:
    """K at an instant is what an agent at the shortest interval would find for the interval around it."""
    steps = max(1, round(clip.length_s / _STEP_S))
    step_s, modality = clip.length_s / steps, clip.modality
    lag = max(1, round(settings.plan.min_interval_s / step_s))
    window_s = max(settings.sensors.audio_window_s, settings.sensors.signal_window_s)
    # It starts after as many whole laps as fill every window.
    lap_s = clip.length_s * math.ceil((window_s + lag * step_s) / clip.length_s)
    sensor, values = clip.sensor(), []
    sensor.start(ManualClock())
    pictures: deque[tuple[Sample, float | None]] = deque(maxlen=lag + 1)
    for step in range(steps + lag):
        time_s, content = lap_s + (step + 0.5 - lag / 2) * step_s, ContentTracker(settings.features)
        sample: Any = sensor.read(time_s)
        if modality == "image":
            last_sample, r_img = pictures[-1] if pictures else (None, None)
            sample = sample or last_sample
            if "detector" in networks.identities and step % _DETECT_EVERY_STEPS == 0:
                found = networks.run("detector", sample)
                r_img = (
                    union_area(found.boxes)
                    if isinstance(found, Detection) and found.boxes is not None
                    else None
                )
            pictures.append((sample, r_img))
            earlier, earlier_r_img = pictures[0]
            content.observe(Features(r_img=earlier_r_img), time_s - lag * step_s)
            features = features_of(sample, earlier, r_img)
        else:
            features = features_of(sample) if sample else Features()
        values.append(content.observe(features, time_s).slope(modality))
    sensor.close()
    return Slopes(step_s, np.array(values[lag:]))


@dataclass(frozen=True)
class Yardstick:
    slopes: Mapping[Modality, Slopes]

    def score(self, records: Sequence[UpdateRecord], summary: SummaryRecord, skip_s: float) -> Score:
        """The run must have two updates or more."""
        assert summary.power_w and summary.maoi_measured and summary.maoi_predicted
        ages = self.ages(records, summary.duration_s, skip_s).values()
        return Score(
            maoi=sum(each.maoi for each in ages),
            aoi_s=sum(each.aoi_s for each in ages),
            power_w=summary.power_w,
            own_maoi=summary.maoi_measured,
            predicted_maoi=summary.maoi_predicted,
            interval_s=(records[-1].time_s - records[0].time_s) / (len(records) - 1),
            offloaded_share=statistics.fmean(record.place == "edge" for record in records),
        )

    def ages(self, records: Sequence[UpdateRecord], duration_s: float, skip_s: float) -> dict[Modality, Ages]:
        """`skip_s` is the time in the recording at which the run began."""
        return {
            modality: _mean_ages(_drops_s(records, modality, duration_s) + skip_s, slopes)
            for modality, slopes in self.slopes.items()
        }


def _drops_s(records: Sequence[UpdateRecord], modality: Modality, duration_s: float) -> np.ndarray:
    """The sawtooth's two rows: where each age counts from, and from when. The last column only ends it.

    A last stretch that the run's end cuts short holds only low ages, and is left out. One that is already the
    longest counts, or a policy could gain by ceasing to answer. Before the first answer, age is the run's.
    """
    drops_s = [(reset.start_s, reset.done_s) for each in records if (reset := each.teeth.get(modality))]
    if not records or modality not in records[0].teeth:
        drops_s.insert(0, (0.0, records[0].done_s if records else 0.0))
    dones_s = [done_s for _, done_s in drops_s]
    if duration_s - dones_s[-1] > np.diff(dones_s).max(initial=0.0) or len(drops_s) == 1:
        drops_s.append((0.0, max(duration_s, dones_s[-1] + 1e-3)))
    return np.array(drops_s).T


def _mean_ages(drops_s: np.ndarray, slopes: Slopes) -> Ages:
    """Exact: between a change of slope and a drop of age, the weighted age is a straight line."""
    starts_s, dones_s = drops_s
    changes_s = slopes.step_s * np.arange(np.floor(dones_s[0] / slopes.step_s), dones_s[-1] / slopes.step_s)
    edges_s = np.union1d(dones_s, changes_s.clip(dones_s[0], dones_s[-1]))
    middles_s, widths_s = (edges_s[1:] + edges_s[:-1]) / 2, np.diff(edges_s)
    ages_s = middles_s - starts_s[np.searchsorted(dones_s, middles_s).clip(1) - 1]
    weights = slopes.values.take((middles_s // slopes.step_s).astype(int), mode="wrap")
    return Ages(*(float(np.average(each, weights=widths_s)) for each in (weights * ages_s, ages_s)))
