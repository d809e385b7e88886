"""How long `maoi history` takes for one day of a month of logs, from the command's start to its end.

python benchmarks/history.py [--updates N]

The logs are made up: 30 runs of a day each, with 100,000 events in all. N is a day's updates. The default
nearly fills the 2,000 MB that `outputs.log_max_mb` allows.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.records import PERSON, event, start_record, update_record

DAYS, EVENTS_A_DAY = 30, 3334
FIRST_DAY = datetime(2026, 3, 1).astimezone()


def write_logs(folder: Path, updates: int) -> None:
    between = (update_record(0).model_dump_json() + "\n") * round(updates / EVENTS_A_DAY)
    for day in range(DAYS):
        midnight = FIRST_DAY + timedelta(days=day)
        with (folder / f"run-{day + 1:04d}.jsonl").open("w") as log:
            print(start_record(started_at=midnight.isoformat()).model_dump_json(), file=log)
            for number in range(EVENTS_A_DAY):
                at_s = number * 86_400 / EVENTS_A_DAY
                when = (midnight + timedelta(seconds=at_s)).isoformat()
                told = event("object", "person", at_s, number, box=PERSON, source="camera", time=when)
                print(between + told.model_dump_json(), file=log)


def timed(*arguments: object) -> tuple[float, float, int]:
    """Wall time, CPU time, and lines printed."""
    began_s, before = time.perf_counter(), psutil.Process().cpu_times()
    output = subprocess.check_output([sys.executable, "-m", "maoi", *map(str, arguments)])
    after = psutil.Process().cpu_times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - began_s, cpu_s, output.count(b"\n")


def main(folder: Path, updates: int) -> None:
    write_logs(folder, updates)
    print(f"{sum(path.stat().st_size for path in folder.iterdir()) / 1e6:.0f} MB of logs")
    query = "history", folder, "--day", "2026-03-15", "--json"
    for title, arguments, runs in (
        ("no index", query, 1),
        ("indexed", query, 5),
        ("maoi --version", ["--version"], 5),
    ):
        wall_s, cpu_s, lines = map(
            statistics.median, zip(*(timed(*arguments) for _ in range(runs)), strict=True)
        )
        print(f"{title:15} {wall_s:5.2f} s, {cpu_s:5.2f} s of CPU, {lines} lines")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=20_000)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
