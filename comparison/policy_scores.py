"""One yardstick for every policy.

An agent's own meter weighs age by the content that it happened to sample, so a policy that sleeps through an
event is not charged for it. Here the slope K at each instant comes from the whole recording instead.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from maoi.agent.features.content import ContentTracker
from maoi.comparison.simulated.trace import STEP_S, Trace
from maoi.core.boxes import union_area
from maoi.core.settings import Settings
from maoi.core.types.names import Modality
from maoi.core.types.records import UpdateRecord
from maoi.core.types.samples import Update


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


class Yardstick:
    """K at an instant is what an agent at the shortest interval would find for the interval around it."""

    def __init__(self, trace: Trace, settings: Settings) -> None:
        interval_s = settings.plan.min_interval_s
        slopes = []
        for step in range(len(trace.moments)):
            content, extract = ContentTracker(settings.features), trace.extractor()
            for time_s in (step * STEP_S - interval_s / 2, step * STEP_S + interval_s / 2):
                moment = trace.at(time_s)
                boxes = moment.detection.boxes if moment.detection else None
                features = extract(Update(0, time_s, moment.image))
                r_img = None if boxes is None else union_area(boxes)
                found = content.observe(features.model_copy(update={"r_img": r_img}), time_s)
            slopes.append([found.slope(modality) for modality in trace.modalities])
        self.slopes: dict[Modality, np.ndarray] = dict(zip(trace.modalities, np.array(slopes).T, strict=True))

    def score(self, records: Sequence[UpdateRecord], offset_s: float) -> Score:
        """`offset_s` is the time in the trace at which the run began."""
        last = records[-1]
        assert last.maoi_measured and last.maoi_predicted and last.aoi_measured and last.power_w
        return Score(
            maoi=sum(self._maoi(records, modality, offset_s) for modality in self.slopes),
            aoi_s=last.aoi_measured,
            power_w=last.power_w,
            own_maoi=last.maoi_measured,
            predicted_maoi=last.maoi_predicted,
            interval_s=(last.time_s - records[0].time_s) / (len(records) - 1),
            offloaded_share=statistics.fmean(record.place == "edge" for record in records),
        )

    def _maoi(self, records: Sequence[UpdateRecord], modality: Modality, offset_s: float) -> float:
        """Exact: between a change of slope and a drop of age, the weighted age is a straight line."""
        teeth = [record.teeth[modality] for record in records if modality in record.teeth]
        starts_s, dones_s = np.array([(tooth.start_s, tooth.done_s) for tooth in teeth]).T + offset_s
        changes_s = STEP_S * np.arange(np.ceil(dones_s[0] / STEP_S), dones_s[-1] / STEP_S)
        edges_s = np.union1d(dones_s, changes_s)
        middles_s = (edges_s[1:] + edges_s[:-1]) / 2
        ages_s = middles_s - starts_s[np.searchsorted(dones_s, middles_s) - 1]
        slopes = self.slopes[modality].take((middles_s // STEP_S).astype(int), mode="wrap")
        return float(np.average(slopes * ages_s, weights=np.diff(edges_s)))
