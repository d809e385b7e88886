"""Short forms of the trials that benchmarks/soak.py runs, and proof that their checks can fail."""

import json
import os
import subprocess
import sys
import time

import pytest

from soak.accounts import Received, discrepancies
from soak.faults.wall_clock import WallClock
from soak.real_time import RealTrial
from soak.simulated_time import SimulatedTrial
from soak.usage import Usage, growth, usage_of

QUICK = ["plan.min_interval_s=0.5", "sensors.audio_window_s=0.5", "sensors.signal_window_s=0.5"]
QUICK += ["features.boxes_min_age_s=1000", "features.boxes_max_age_s=1000", "edge.max_backoff_s=0.5"]
QUICK += ["edge.deadline_s=30"]


def test_a_real_node_outlives_every_fault_at_once(tmp_path):
    with RealTrial(tmp_path, max_updates=1000, assignments=QUICK) as trial:
        others = [*trial.sensors_cut, trial.broker_killed, trial.disk_full, trial.clock_jumps]
        trial.endure(trial.server_killed, updates=2)
        for _ in range(2):
            trial.endure(trial.link_cut, *others, updates=1)
            trial.end_round()
        findings = trial.finish()
    assert findings.problems == []
    assert set(findings.figures["summary"]["missed"]) == {"log", "mqtt"}


def test_a_simulated_hour(tmp_path):
    with SimulatedTrial(tmp_path, max_updates=1800) as trial:
        faults = [*trial.sensors_cut, trial.server_gone, trial.broker_killed, trial.disk_full]
        for number in (1, 2, 3):
            trial.endure(trial.link_slow, trial.clock_jumps, updates=50)
            trial.endure(*faults, updates=100)
            trial.run_until(1200 * number)
            trial.end_round()
        findings = trial.finish()
    assert findings.problems == []
    assert findings.figures["log_files"] > 1
    assert findings.figures["summary"]["power_w"] <= findings.figures["summary"]["power_budget_w"]


def received(numbers, missed, place="local", gap=0):
    got = Received()
    for seq in numbers:
        got.add(json.dumps({"type": "update", "seq": seq, "place": place, "teeth": {}}))
    got.add(json.dumps({"type": "notice", "message": f"{gap} records could not be written to this log"}))
    got.add(json.dumps({"type": "summary", "updates": 3, "missed": missed}))
    return got


@pytest.mark.parametrize(
    ("consumer", "changes", "missed", "problem"),
    [
        ("log", {"numbers": [0, 2], "gap": 1}, {"log": 1}, None),
        ("mqtt", {"numbers": [0, 2]}, {"mqtt": 1}, None),
        ("printed", {"numbers": [0, 1, 2, 2]}, {}, "standard output does not hold"),
        ("log", {"numbers": [0, 2]}, {}, "log lacks 1"),
        ("log", {"numbers": [0, 2]}, {"log": 1}, "its own notices 0"),
        ("log", {"numbers": [0, 2, 1]}, {}, "out of order"),
        ("mqtt", {"numbers": [0, 2]}, {}, "mqtt lacks 1"),
        ("mqtt", {}, {"mqtt": 1}, "mqtt lacks 0"),
        ("mqtt", {"place": "edge"}, {}, "differs from standard output"),
    ],
)
def test_the_accounts_notice_what_does_not_add_up(consumer, changes, missed, problem):
    got = {name: received([0, 1, 2], missed) for name in ("printed", "log", "mqtt")}
    got[consumer] = received(**{"numbers": [0, 1, 2], "missed": missed, **changes})
    found = discrepancies(got["printed"], 0, got["log"], got["mqtt"], broker_outages=0)
    assert [problem in each for each in found] == ([True] if problem else [])


def test_a_leak_is_noticed_and_a_passing_peak_only_in_files():
    leak = "import os, threading\nkept = []\nwhile not print(flush=True) and input():\n"
    leak += " kept += [b'x' * 10**7, *os.pipe(), threading.Timer(99, int)]; kept[-1].start()"
    with subprocess.Popen(
        [sys.executable, "-c", leak], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        series = []
        for _ in range(2):
            child.stdout.readline()
            series.append(usage_of(child.pid))
            os.write(child.stdin.fileno(), b"more\n")
        child.kill()
    assert len(growth("child", series, allowed_mb=5)) == len(Usage._fields)
    (found,) = growth("child", [series[at] for at in (0, 0, 1, 0, 0, 1)], allowed_mb=5)
    assert "files grew" in found


def test_the_wall_clock_jumps_within_a_running_process_and_the_monotonic_one_does_not(tmp_path):
    clock = WallClock(tmp_path)
    program = "import time\nwhile input(): time.sleep(0.01); print(time.time(), time.monotonic(), flush=True)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", program], env=os.environ | clock.environment, **pipes
    ) as child:
        for _ in range(3):
            clock.jump()
            os.write(child.stdin.fileno(), b"now\n")
            seen = [float(text) for text in child.stdout.readline().split()]
            assert seen == pytest.approx([time.time() + clock.offset_s, time.monotonic()], abs=600)
        child.kill()
