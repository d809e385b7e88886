"""`pytest --light`: only the tests that need nothing but the light install.

Such a run finds no heavy library, no system program and no download. A test is skipped when it asks for
one. Those that would take long to find out, or to run, carry the mark `full` or are in FULL_ONLY.
"""

import os
import re
import shutil
import sys
import tempfile

import pytest

HEAVY = {
    *("torch", "torchaudio", "torchvision", "transformers", "pytorch_forecasting", "lightning", "librosa"),
    *("scipy", "matplotlib", "pandas", "omegaconf", "openvino", "ray", "playwright", "tritonclient"),
}
PROGRAMS = {"chromium", "chromium-browser", "ffmpeg", "mosquitto", "pulseaudio", "cc"}
# These need downloaded weights in processes of their own, or take tens of seconds.
FULL_ONLY = (
    *("soak/", "edge/client/test_client", "edge/client/test_offloading", "edge/server/test_safety"),
    *("edge/server/test_start", "edge/server/test_fleet", "edge/test_", "agent/test_run_command"),
    *(
        "agent/sensors/live/test_commands",
        "agent/sensors/live/camera/test_streams",
        "comparison/test_compare",
    ),
    *("profiling/test_bench", "profiling/test_calibration", "models/vision/test_vision"),
    *("models/vision/test_int8", "models/signal/test_signal_training", "solver/test_commands"),
    *("solver/paper/test_methods", "test_examples", "test_layout.py::test_the_wheel"),
    *("test_layout.py::test_only_the_full_wheel", "agent/sensors/live/test_serial", "agent/test_memory"),
    *("profiling/test_one_network", "models/vision/test_yolo.py", "agent/planning/test_periodic"),
    *("agent/watching/states/test_teaching", "comparison/test_experiment", "models/store/test_bundle"),
    "models/vision/test_default_detector",
)
# How maoi says what it lacks, in this process or in another.
REFUSAL = re.compile(r"cannot download https://huggingface\.co|needs (the full install|matplotlib|Ray)")


def pytest_addoption(parser):
    parser.addoption("--light", action="store_true", help="only the tests that need only the light install")


def pytest_configure(config):
    config.addinivalue_line("markers", "full: left out by --light")
    if config.getoption("--light"):
        config.pluginmanager.register(LightRun(config))


class LightRun:
    def __init__(self, config):
        which, folder = shutil.which, tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        sys.modules.update(dict.fromkeys(HEAVY))
        shutil.which = lambda name, *rest, **more: None if name in PROGRAMS else which(name, *rest, **more)
        os.environ.pop("MAOI_TEST_DATA", None)
        os.environ.update(HF_HUB_OFFLINE="1", HF_HUB_CACHE=folder.name, MAOI_CACHE_DIR=folder.name)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item):
        if item.get_closest_marker("full") or item.nodeid.removeprefix("tests/").startswith(FULL_ONLY):
            pytest.skip("left to `make test`")

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        report = yield
        if report.failed and (library := _lacking(report.call.excinfo.value)):
            report.outcome, report.longrepr = "skipped", (str(collector.path), 0, f"needs {library}")
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        report = yield
        if report.failed and call.excinfo and (lacking := _lacking(call.excinfo.value)):
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, f"needs {lacking}")
        return report


def _lacking(error):
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and (library := str(error.name).split(".")[0]) in HEAVY:
            return library
        if refusal := REFUSAL.search(f"{error} {getattr(error, 'stderr', '')}"):
            return f"more: {refusal[0]}"
        error = error.__cause__ or error.__context__
    return None
