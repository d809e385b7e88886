"""Runs two installs of maoi side by side: `python benchmarks/scheduling.py CHECK --other PATH/TO/maoi`.

sample    MAoI, power and events on the sample clips, at each budget
videos    arrivals on each labelled video, beside the sample's sound and radar unless `--alone`
cameras   the videos on one node, against a node of the other install for each, with its share of the budget
memory    the peak memory of one camera and of eight, in this install alone (Linux)

Each run is `maoi run --fast`, so its energy is real CPU time. What follows `--` is passed to all of them.
"""

import argparse
import json
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

from maoi import sample_data
from maoi.comparison.events.judging import Start, Tally, Told, judge
from maoi.comparison.events.labels import Labelled, read_labelled
from maoi.core.settings.sensors import SensorSettings

Records = list[dict[str, Any]]
THIS = str(Path(sys.executable).with_name("maoi"))
PASSED_ON = sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else []


def run(maoi: str, budget_w: float, duration_s: float, *flags: object) -> Records:
    command = [
        maoi,
        "run",
        "--fast",
        "--json",
        "--events",
        "--power-budget",
        budget_w,
        "--duration",
        duration_s,
    ]
    done = subprocess.run([*map(str, [*command, *flags]), *PASSED_ON], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def run_both(other: str | None, *arguments: Any) -> dict[str, Records]:
    """At once, so that both meet the same disturbances."""
    installs = {"this": THIS} | ({"other": other} if other else {})
    with ThreadPoolExecutor() as pool:
        return dict(
            zip(installs, pool.map(lambda maoi: run(maoi, *arguments), installs.values()), strict=True)
        )


def judged(video: Labelled, records: Records, source: str | None = None) -> Tally:
    starts, present, open_labels = [], [], {}
    for event in records:
        if event.get("kind") != "object" or source not in (None, event.get("source")):
            continue
        if event["phase"] == "start":
            left, top, right, bottom = (event["box"][side] for side in ("left", "top", "right", "bottom"))
            starts.append(Start(event["label"], event["reported_s"], (left, top, right, bottom)))
            open_labels[event["id"]] = event["label"]
        else:
            del open_labels[event["id"]]
        present.append((event["reported_s"], list(open_labels.values())))
    return judge(video, Told(starts, present, records[-1]["duration_s"], records[-1]["energy_j"]))


def sample(options: argparse.Namespace, budget_w: float) -> None:
    for install, records in run_both(options.other, budget_w, options.duration).items():
        summary, updates = records[-1], [each for each in records if each["type"] == "update"]
        cuts = {each["reported_s"] for each in records if each.get("cause") == "budget too small"}
        watching_s = sum(each["spent_s"].get("watching", 0) for each in updates)
        print(
            f"{budget_w} W, {install}: MAoI {summary['maoi_measured']:.1f}, {summary['power_w']:.4f} W, "
            f"watchers {watching_s / updates[-1]['done_s']:.2%} of the time, {len(cuts)} stops, "
            f"told {summary['events_told']}"
        )


def videos(options: argparse.Namespace, budget_w: float) -> None:
    beside = () if options.alone else ("--mic", sample_data.MIC, "--radar", sample_data.RADAR)
    tallies: dict[str, list[Tally]] = {}
    for video in options.videos:
        runs = run_both(options.other, budget_w, video.length_s, "--camera", video.path, *beside)
        for install, records in runs.items():
            tallies.setdefault(install, []).append(judged(video, records))
    for install, each in tallies.items():
        total = reduce(add, each)
        print(
            f"{budget_w} W, {install}: {len(total.delays_s)} of {total.due} arrivals "
            f"{[len(one.delays_s) for one in each]}, {total.false} false, {total.repeats} repeats, "
            f"count off by {total.miscount_s / total.labelled_s:.2f}"
        )


def cameras(options: argparse.Namespace, budget_w: float) -> None:
    named = {f"c{number}": video for number, video in enumerate(options.videos)}
    duration_s = options.videos[0].length_s
    together = run(
        THIS, budget_w, duration_s, *(f"--camera={name}={each.path}" for name, each in named.items())
    )
    tallies = {"one node": [judged(video, together, name) for name, video in named.items()]}
    tallies["a node each"] = [
        judged(video, run(options.other or THIS, budget_w / len(named), duration_s, "--camera", video.path))
        for video in named.values()
    ]
    for setup, each in tallies.items():
        errors = [round(one.miscount_s / one.labelled_s, 2) for one in each]
        print(f"{budget_w} W, {setup}: count off by {sum(errors):.2f} in all, {errors}")


def memory(options: argparse.Namespace, budget_w: float) -> None:
    peaks_mb = []
    for count in (1, 8):
        run(THIS, budget_w, options.duration, *[f"--camera={sample_data.CAMERA}"] * count)
        peaks_mb.append(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
    print(f"{peaks_mb[0]:.0f} MB, and {(peaks_mb[1] - peaks_mb[0]) / 7:.1f} MB for each further camera")


def labelled(text: str) -> Labelled:
    return read_labelled(Path(text), SensorSettings(), is_empty=Path(text).name.startswith("empty"))


if __name__ == "__main__":
    checks = {check.__name__: check for check in (sample, videos, cameras, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("videos", nargs="*", type=labelled, help="one named empty* needs no labels")
    parser.add_argument("--other")
    parser.add_argument("--budgets", nargs="+", type=float, default=[0.15, 0.2, 1])
    parser.add_argument("--duration", type=float, default=300)
    parser.add_argument("--alone", action="store_true")
    given = parser.parse_args(sys.argv[1 : sys.argv.index("--") if "--" in sys.argv else None])
    for watts in given.budgets:
        checks[given.check](given, watts)
