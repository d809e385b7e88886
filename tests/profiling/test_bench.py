import json
import signal
import threading
import time

import pytest

from maoi.cli.common import settings_from
from maoi.core.errors import InputError
from maoi.core.files import cache_dir
from maoi.core.settings import Settings
from maoi.profiling.bench import agent
from maoi.profiling.bench.agent import run_arguments
from maoi.profiling.bench.results import AgentFigures, Benchmark, Timing
from maoi.profiling.bench.run import rows_of
from maoi.profiling.bench.summary import summary
from maoi.profiling.bench.targets import targets
from maoi.profiling.bench.worker import time_calls
from support.calibrated import calibrated

BURNING_AGENT = """
import json, signal, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
while True:
    start_s = time.process_time()
    while time.process_time() - start_s < 0.1:
        pass
    print(json.dumps({"type": "update", "time_s": 0, "interval_s": 0, "done_s": 0}), flush=True)
    signal.sigwait([signal.SIGUSR1])
"""


def rounds(*times_s):
    return [Timing(time_s=time_s, cpu_s=2 * time_s) for time_s in times_s]


# The machine is ten times slower in the second round, for everyone.
TURNS = {
    "resnet": {"pytorch": rounds(30, 300, 30), "openvino": rounds(8, 80, 8), "maoi": rounds(6, 60, 6)},
    "ds2": {"pytorch": rounds(6, 60, 6), "maoi": rounds(3, 30, 3)},
    "tft": {"pytorch": rounds(3, 30, 90), "openvino": rounds(2, 20, 2), "maoi": rounds(1, 10, 1)},
}


def test_ratios_are_paired_by_round_and_a_partial_rival_gets_no_total():
    three = rows_of(TURNS)["three"]
    assert three.timings["maoi"] == Timing(time_s=10, cpu_s=20)
    assert (three.ratios["pytorch"].time, three.ratios["pytorch"].cpu) == pytest.approx((3.9, 3.9))
    assert "openvino" not in three.ratios


def test_a_target_is_met_missed_or_not_measured():
    figures = AgentFigures(
        launch_to_result_s=4.5, window_s=3, peak_mb=501, imported_torch=True, idle_cores=0.01, mean_cores=0.1
    )
    found = targets(rows_of(TURNS), Timing(time_s=0.004, cpu_s=0.004), figures)
    assert [target.met for target in found] == [False, None, None, None, True, True, False, False, True]
    assert [target.measured for target in found[4:]] == [4, 1.5, 501, 1, 1]
    noisy = targets(rows_of(TURNS), Timing(time_s=0.004, cpu_s=0.004), figures, noisy=True)
    assert [target.met for target in noisy] == [None] * 6 + [False, False, True]
    assert targets(rows_of(TURNS), None, None, quick_int8=False)[0].met


def test_other_threads_cpu_time_is_charged_to_the_call():
    def burn():
        start_s = time.thread_time()
        while time.thread_time() - start_s < 0.03:
            pass

    def call():
        helper = threading.Thread(target=burn)
        helper.start()
        helper.join()

    assert time_calls(call).cpu_s >= 0.03


def test_the_watched_agent_gets_the_networks_but_no_source_or_output():
    kept = {"models": {"detector": 'C:\\my "nets"\\é=1.onnx', "threads": 2}, "plan": {"min_interval_s": 0.5}}
    settings = Settings(**kept, sensors={"camera": "0"}, outputs={"web": True})
    assignments = [argument.removeprefix("--set=") for argument in run_arguments(settings)]
    assert settings_from(None, assignments) == Settings(**kept)


@pytest.mark.full
def test_the_command_measures_every_contender_and_a_real_agent(maoi_cli):
    options = [f"plan.calibration={calibrated().file}", "sensors.signal_window_s=2", "plan.min_interval_s=1"]
    options = [*calibrated().options, *(f"--set={one}" for one in options)]
    done = maoi_cli("bench", "--json", "--rounds=2", "--agent-updates=2", *options)
    assert done.returncode == 0, done.stderr
    found = Benchmark.model_validate(json.loads(done.stdout))
    assert {"pytorch", "maoi"} <= set(found.rows["three"].timings)
    assert "no PyTorch form" in found.contenders["pytorch"].skipped["detector"]
    assert found.contenders["pytorch"].peak_mb > found.contenders["maoi"].peak_mb > 50
    assert found.agent.imported_torch in (False, None)
    assert found.agent.launch_to_result_s > found.agent.window_s == 2
    assert found.features.cpu_s > 0
    text = summary(found)
    assert "PyTorch did not run detector" in text
    assert "target" not in text and len(found.targets) == 9
    assert 0 < found.agent.cpu_s_per_tick == pytest.approx(found.agent.mean_cores * found.agent.interval_s)


def test_another_version_runs_from_its_own_folder_and_cache(tmp_path, monkeypatch):
    (tmp_path / "maoi").mkdir()
    (tmp_path / "maoi/__init__.py").touch()
    (tmp_path / "maoi/__main__.py").write_text(BURNING_AGENT)
    monkeypatch.setattr(agent, "measure_agent", lambda settings, updates: ours)
    ours = AgentFigures(
        launch_to_result_s=1, window_s=1, peak_mb=1, imported_torch=False, idle_cores=0, mean_cores=0
    )
    watch = agent._watch

    def watch_in_step(process, records, *rest):
        """The next tick burns only once the last one has been read."""

        def in_step():
            for record in records:
                yield record
                process.send_signal(signal.SIGUSR1)

        return watch(process, in_step(), *rest)

    monkeypatch.setattr(agent, "_watch", watch_in_step)
    other = agent.OtherMaoi.at(tmp_path / "maoi")
    assert other.environment["MAOI_CACHE_DIR"] != str(cache_dir())
    assert agent.side_by_side(other, Settings(), 3).theirs.cpu_s_per_tick == pytest.approx(0.1, abs=0.04)
    with pytest.raises(InputError, match=r"--against: .*absent is not a Python"):
        agent.OtherMaoi.at(tmp_path / "absent")
