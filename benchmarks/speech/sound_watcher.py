"""Score the sound watcher alone, with no budget, on recordings that have a NAME.events.csv beside them."""

import csv
import statistics
import time
from collections import Counter
from pathlib import Path

import typer

from maoi.agent.watching.sound import sound_watcher, taught_sound_watcher
from maoi.agent.watching.watcher import Change, Urgency
from maoi.core.settings import Settings
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats
from maoi.core.types.schema import validated
from maoi.models.runtime.loading import Networks
from maoi.models.speech.training.dataset import read_audio

LATEST_S = 3.0  # after a word's end. A command told later is missed, and false
Told = list[tuple[Change, float]]


def listen(samples: Floats, settings: Settings, networks: Networks) -> tuple[Told, Counter[str]]:
    """What is told and when, and what that cost."""
    watcher = taught_sound_watcher(settings, networks) or sound_watcher(settings, networks)
    told: Told = []
    cost: Counter[str] = Counter()
    heard = 0
    while heard < len(samples):
        fresh = AudioSample(samples[heard:][: round(watcher.period_s * AUDIO_RATE_HZ)], heard / AUDIO_RATE_HZ)
        heard += len(fresh.samples)
        now_s = heard / AUDIO_RATE_HZ
        started_s = time.process_time()
        watcher.watch(fresh, now_s)
        watched_s = time.process_time()
        while look := watcher.next_look(now_s, Urgency.KNOWN):
            changes = watcher.answer(look, networks.run(look.network, look.sample), now_s)
            told += [(change, now_s + time.process_time() - started_s) for change in changes]
            cost["looks"] += 1
        cost.update(wakes=1, watching_s=watched_s - started_s, looking_s=time.process_time() - watched_s)
    return told, cost


def delays_s(told: Told, labels: list[dict[str, str]]) -> list[float]:
    """Of the commands that were caught. Each thing told answers for one label at most."""
    delays, unused = [], list(told)
    for label in labels:
        start_s, end_s = float(label["start_s"]), float(label["end_s"])
        for index, (change, told_s) in enumerate(unused):
            if change.label == label["label"] and start_s <= told_s <= end_s + LATEST_S:
                delays.append(unused.pop(index)[1] - end_s)
                break
    return delays


def main(recordings: list[Path], speech: str = "commands", precision: str = "fp32", taught: str = "") -> None:
    """With --taught, a file from `maoi teach`, it is the watcher of those phrases and sounds."""
    models = {"speech": speech, "precision": precision, "threads": 1}
    settings = validated(
        Settings, {"models": models, "states": {"files": [taught] if taught else []}}, "options"
    )
    networks = Networks.load(settings.models, ["ds2"])
    for path in recordings:
        samples = read_audio(path)
        with path.with_suffix(".events.csv").open(newline="") as file:
            labels = list(csv.DictReader(file))
        told, cost = listen(samples, settings, networks)
        delays, duration_s = delays_s(told, labels), len(samples) / AUDIO_RATE_HZ
        false = len(told) - len(delays)
        print(f"{path}, {duration_s / 60:.1f} min")
        if delays:
            print(f"  caught {len(delays) / len(labels):.1%} ({len(delays)} of {len(labels)})")
            print(f"  median delay {statistics.median(delays):.2f} s")
        print(f"  false or wrong {false} ({3600 * false / duration_s:.1f} an hour)")
        rate = {name: amount / duration_s for name, amount in cost.items()}
        print(f"  {rate['wakes']:.1f} wakes a second, {60 * rate.get('looks', 0):.1f} looks a minute")
        print(f"  of a core: watching {rate['watching_s']:.3%}, looks {rate['looking_s']:.3%}")


if __name__ == "__main__":
    typer.run(main)
