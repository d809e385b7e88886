"""Short forms of the trials that benchmarks/soak.py runs, and proof that their checks can fail."""

import json
import os
import subprocess
import sys
import time

import pytest

from soak.checks.accounts import Received, discrepancies
from soak.checks.events import EventCheck
from soak.checks.usage import Usage, growth, usage_of
from soak.faults.wall_clock import WallClock
from soak.real_time import RealTrial
from soak.simulated_time import SimulatedTrial

QUICK = ["plan.min_interval_s=0.5", "sensors.audio_window_s=0.5", "sensors.signal_window_s=0.5"]
QUICK += ["models.detector=none", "edge.max_backoff_s=0.5"]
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


@pytest.mark.parametrize(("mb_a_round", "is_found"), [(0.6, True), (0.0, False)])
def test_a_slow_creep_is_told_from_warming_up_and_noise(mb_a_round, is_found):
    noise_mb = [-11, 0, 0.4, -0.5, 0.1, 3.0, -0.3, 0.5, 0, -0.4, 0.2, 0.5, -0.1, 0.3]
    series = [Usage(362 + mb_a_round * at + noise, 29, 35) for at, noise in enumerate(noise_mb)]
    assert ["creeps" in found for found in growth("agent", series, allowed_mb=20)] == [True] * is_found


@pytest.mark.parametrize(
    ("story", "problem"),
    [
        ("start ok down lost down ok", None),
        ("start ok", "never ends"),
        ("start end end", "no open start"),
        ("start down down lost", "outlasts"),
        ("start down end down", "does not name"),
    ],
)
def test_events_must_pair_and_end_with_their_sensor(story, problem):
    event = {"type": "event", "kind": "presence", "id": 1, "at_s": 0, "phase": "end", "cause": None}
    records = {state: {"type": "update", "health": {"signal": {"state": state}}} for state in ("ok", "down")}
    records |= {"start": event | {"phase": "start"}, "end": event, "lost": event | {"cause": "radar lost"}}
    check = EventCheck()
    for name in story.split():
        check.add(records[name])
    found = check.problems({"events_told": {"presence": 1}})
    assert [problem in each for each in found] == ([True] if problem else [])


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
