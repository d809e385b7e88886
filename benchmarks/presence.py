"""Presence from a radar's bare points, against its own tracks. A file without tracks counts as occupied.

python benchmarks/presence.py DATA/radar/lab.bin --rate-hz 18.2 --parts 2
"""

from bisect import bisect_right
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import typer

from maoi.agent.sensors.files import open_signal
from maoi.agent.watching.presence import PresenceWatcher
from maoi.comparison.events.judging import Start, Tally, Told, judge
from maoi.comparison.events.labels import Happening, Labelled, find_labels
from maoi.core.settings.presence import PresenceSettings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.settings.watch import WatchSettings


def told_of(path: Path, sensors: SensorSettings, watcher: PresenceWatcher) -> Told:
    """The watcher is called at the pace that it asks for, as in a run with power to spare."""
    frames = [(frame.time_s or 0.0, frame) for frame in open_signal(path, sensors)]
    present, now_s, taken = [], 0.0, 0
    while taken < len(frames):
        now_s += watcher.period_s
        first, taken = taken, bisect_right(frames, now_s, key=lambda timed: timed[0])
        changes = watcher.watch(frames[first:taken], now_s)
        present += [(now_s, ["presence"] * (change.phase == "start")) for change in changes]
    starts = [Start("presence", time_s) for time_s, labels in present if labels]
    return Told(starts, present, duration_s=frames[-1][0], energy_j=0.0)


def tally_of(labelled: Labelled, told: Told, first_s: float, last_s: float) -> Tally:
    visits = [
        visit.within(first_s, last_s, 0.0)
        for visit in labelled.happenings
        if visit.first_s < last_s and visit.end_s > first_s
    ]
    starts = [start for start in told.starts if first_s <= start.reported_s < last_s]
    return judge(replace(labelled, happenings=visits, span_s=(first_s, last_s)), replace(told, starts=starts))


def show(name: str, tally: Tally) -> None:
    figures = tally.figures(has_visits=True)
    shares = (figures["occupied_told"], figures["empty_told_occupied"])
    delays_s = (figures["median_delay_s"], max(tally.delays_s, default=None))
    cells = [
        *("" if share is None else f"{share:.1%}" for share in shares),
        *("" if delay_s is None else f"{delay_s:.1f}" for delay_s in delays_s),
    ]
    print(name, tally.due, tally.visits_told + tally.repeats, tally.false, *cells, sep=", ")


def main(
    files: list[Path],
    rate_hz: float = 10.0,
    parts: int = 1,
    hold_s: float = WatchSettings().presence_hold_s,
    still_hold_s: float = PresenceSettings().still_hold_s,
) -> None:
    """Each file is played whole, and scored in equal parts."""
    sensors, tallies = SensorSettings(radar_rate_hz=rate_hz), []
    print(
        "recording, visits, starts in them, false starts, occupied told, empty told, median delay s, longest"
    )
    for path in files:
        watcher = PresenceWatcher(hold_s, PresenceSettings(use_tracks=False, still_hold_s=still_hold_s))
        told = told_of(path, sensors, watcher)
        stay = Happening("presence", 0.0, 0.0, told.duration_s)
        labelled = find_labels(path, sensors) or Labelled(path, "signal", stay.end_s, [stay], (0, stay.end_s))
        for first_s, last_s in pairwise(np.linspace(0, labelled.length_s, parts + 1).tolist()):
            tallies.append(tally_of(labelled, told, first_s, last_s))
            show(f"{path.stem} {first_s:.0f}-{last_s:.0f} s", tallies[-1])
    show("all", sum(tallies, Tally()))


if __name__ == "__main__":
    typer.run(main)
