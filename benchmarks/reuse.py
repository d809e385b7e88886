"""Checks reuse against computing: `python benchmarks/reuse.py FILE... [--set TABLE.KEY=VALUE]`.

Every tick of each recording is computed, and also offered to the kept answers. A reused answer is compared
with the computed one, and so is the computed answer of the tick before.
"""

import argparse
import itertools
from pathlib import Path

from maoi import Settings, load_settings
from maoi.agent.answering.reuse import KeptAnswer
from maoi.agent.sensors import open_sensors
from maoi.comparison.recordings import recording_at
from maoi.core.clock import ManualClock
from maoi.core.settings.load import parse_assignments
from maoi.core.types.names import NETWORK_OF
from maoi.core.types.results import AudioOutput, ImageOutput, Output
from maoi.models.runtime.loading import Networks


def meaning(output: Output) -> object:
    if isinstance(output, ImageOutput):
        return output.label
    return output.text if isinstance(output, AudioOutput) else output


def check(path: Path, settings: Settings) -> tuple[int, int, int, int]:
    """Ticks, reused ones, those that differ from computing, and those whose computed answer has changed."""
    settings = recording_at(path).playing_in(settings)
    [(modality, sensor)] = open_sensors(settings.sensors, loop=False).items()
    networks = Networks.load(settings.models, [NETWORK_OF[modality]])
    kept, previous = KeptAnswer(settings.features.still_share), None
    ticks = reused = differing = changing = 0
    sensor.start(ManualClock())
    for tick_s in itertools.count(3.0, settings.plan.min_interval_s):
        if sensor.health(tick_s).state in ("ended", "down"):
            break
        if (sample := sensor.read(tick_s)) is None:
            continue
        computed = networks.run(NETWORK_OF[modality], sample)
        if (known := kept.recall(sample, tick_s, settings.watch.reuse_max_age_s)) is None:
            kept.keep(computed)
        else:
            reused += 1
            differing += meaning(known) != meaning(computed)
            changing += meaning(computed) != previous
        ticks, previous = ticks + 1, meaning(computed)
    return ticks, reused, differing, changing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    chosen = load_settings(overrides=parse_assignments(arguments.set))
    print(f"{'':40}{'ticks':>8}{'reused':>8}{'differ from computed':>22}{'computed twice differ':>23}")
    for file in arguments.files:
        print("{:40}{:8}{:8}{:22}{:23}".format(file.name, *check(file, chosen)))
