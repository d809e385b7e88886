"""The age meter: integrates each modality's real sawtooth, plain (AoI) and weighted by its slope K (MAoI)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from maoi.core.types.names import Modality
from maoi.core.types.records import ModalitySummary, Tooth


@dataclass
class _Sawtooth:
    start_s: float = 0.0  # of the window behind the newest answer; before any, the start of the run
    slope: float = 1.0
    answers: int = 0
    since_s: float | None = None  # the areas cover since_s..until_s
    until_s: float = 0.0
    area_s2: float = 0.0
    weighted_area_s2: float = 0.0
    ended: bool = False

    def area_until_s2(self, time_s: float) -> float:
        return (time_s - self.until_s) * ((time_s + self.until_s) / 2 - self.start_s)

    def drop(self, tooth: Tooth) -> None:
        if self.since_s is None:
            self.since_s = tooth.done_s
        else:
            area_s2 = self.area_until_s2(tooth.done_s)
            self.area_s2 += area_s2
            self.weighted_area_s2 += tooth.slope * area_s2
        self.start_s, self.until_s, self.slope = tooth.start_s, tooth.done_s, tooth.slope
        self.answers += 1

    def summary(self, now_s: float) -> ModalitySummary:
        end_s = self.until_s if self.ended else now_s
        if self.since_s is None or end_s <= self.since_s:
            return ModalitySummary(answers=self.answers, maoi=None, aoi=None)
        # Only the next answer will tell the open stretch's slope, so the last one stands in.
        open_s2, span_s = self.area_until_s2(end_s), end_s - self.since_s
        return ModalitySummary(
            answers=self.answers,
            maoi=(self.weighted_area_s2 + self.slope * open_s2) / span_s,
            aoi=(self.area_s2 + open_s2) / span_s,
        )


class AgeMeter:
    """Times count from the start of the run. Means count from the first update, and need a second."""

    def __init__(self, modalities: Iterable[Modality]) -> None:
        self._saws = {modality: _Sawtooth() for modality in modalities}
        self._updates = 0

    def add(self, teeth: Mapping[Modality, Tooth], done_s: float, ended: Iterable[Modality] = ()) -> None:
        """One update. A silent sensor's age grows on, but a recording that has ended stops counting."""
        self._updates += 1
        for modality, saw in self._saws.items():
            if modality in teeth:
                saw.drop(teeth[modality])
            elif saw.since_s is None:
                saw.since_s = saw.until_s = done_s
        for modality in ended:
            self._saws[modality].ended = True

    def ages_s(self, now_s: float) -> dict[Modality, float]:
        return {modality: now_s - saw.start_s for modality, saw in self._saws.items()}

    def summaries(self, now_s: float) -> dict[Modality, ModalitySummary]:
        return {
            modality: saw.summary(now_s if self._updates > 1 else saw.until_s)
            for modality, saw in self._saws.items()
        }

    def totals(self, now_s: float) -> tuple[float | None, float | None]:
        """MAoI and AoI, each summed over the modalities that have one."""
        summaries = self.summaries(now_s).values()
        maois = [summary.maoi for summary in summaries if summary.maoi is not None]
        aois = [summary.aoi for summary in summaries if summary.aoi is not None]
        return (sum(maois), sum(aois)) if maois else (None, None)
