"""The age meter: integrates each stream's real sawtooth, plain (AoI) and weighted by its slope K (MAoI)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from maoi.core.types.records import AgeReset, ModalitySummary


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

    def drop(self, reset: AgeReset) -> None:
        if self.since_s is None:
            self.since_s = reset.done_s
        else:
            area_s2 = self.area_until_s2(reset.done_s)
            self.area_s2 += area_s2
            self.weighted_area_s2 += reset.slope * area_s2
        self.start_s, self.until_s, self.slope = reset.start_s, reset.done_s, reset.slope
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

    def __init__(self, streams: Iterable[str]) -> None:
        self._saws = {name: _Sawtooth() for name in streams}
        self._updates = 0

    def add(self, resets: Mapping[str, AgeReset], done_s: float, ended: Iterable[str] = ()) -> None:
        """One update. A silent sensor's age grows on, but a recording that has ended stops counting."""
        self._updates += 1
        for name, saw in self._saws.items():
            if name in resets:
                saw.drop(resets[name])
            elif saw.since_s is None:
                saw.since_s = saw.until_s = done_s
        for name in ended:
            self._saws[name].ended = True

    def ages_s(self, now_s: float) -> dict[str, float]:
        return {name: now_s - saw.start_s for name, saw in self._saws.items()}

    def summaries(self, now_s: float) -> dict[str, ModalitySummary]:
        return {
            name: saw.summary(now_s if self._updates > 1 else saw.until_s) for name, saw in self._saws.items()
        }

    def totals(self, now_s: float) -> tuple[float | None, float | None]:
        """MAoI and AoI, each summed over the streams that have one."""
        summaries = self.summaries(now_s).values()
        maois = [summary.maoi for summary in summaries if summary.maoi is not None]
        aois = [summary.aoi for summary in summaries if summary.aoi is not None]
        return (sum(maois), sum(aois)) if maois else (None, None)
