"""No accelerator is run here: see support/accelerators.py."""

from dataclasses import replace

import pytest

from maoi import InputError, Settings
from maoi.core.types.calibration import Trial
from maoi.core.types.results import EngineChoice
from maoi.models.runtime import engines
from maoi.models.runtime.accuracy import Agreement
from maoi.models.runtime.loading import Networks, available_choices
from maoi.profiling.calibrate import measure
from maoi.profiling.engines import choosing, trials
from maoi.profiling.engines.devices import survey_devices
from maoi.profiling.machine import mismatches
from maoi.profiling.measure.inputs import radar_window
from maoi.profiling.measure.latency import FIRST
from maoi.profiling.meters import nvml
from maoi.profiling.report.summary import summary
from support.accelerators import Cuda, add_intel_devices

BRIEF = replace(FIRST, sweep_s=0, min_rounds=1, pause_s=0, max_pace_s=0, power_s=0.4)
CPU, CUDA, COREML = (EngineChoice(device=device) for device in ("cpu", "cuda", "coreml"))
WINDOW = radar_window(30, 10.0)


def on(device, **models):
    return Settings(models={"device": device, "threads": 1, **models}, power={"meter": "estimate"})


@pytest.fixture
def calibrated(monkeypatch):
    """With the trials in this process, where the stand-ins are."""

    def run_here(_, arguments, __):
        return trials._try(**arguments)

    monkeypatch.setattr(trials, "run_apart", run_here)
    monkeypatch.setattr(nvml, "_LAG_S", 0.1)
    monkeypatch.setattr(nvml, "_PERIOD_S", 0.02)
    return lambda settings: measure(settings, ["tft"], None, BRIEF)


@pytest.mark.full
def test_a_gpus_energy_is_read_from_nvml_and_planned_with(monkeypatch, calibrated):
    Cuda(monkeypatch).add_nvml()
    calibration = calibrated(on("cuda"))
    cost = calibration.networks["tft"]
    assert cost.identity.choice == CUDA and cost.device_w == pytest.approx(70 - 20, rel=0.3)
    on_processor_j = cost.cpu_s.at(30) * calibration.power.core_w
    assert calibration.energy_j("tft", 30) == pytest.approx(
        on_processor_j + cost.time_s.at(30) * cost.device_w
    )
    assert Networks.load(Settings().models, ["tft"], calibration.choices).identities["tft"].choice == CUDA


def test_without_nvml_a_gpus_energy_is_unknown_and_never_free(monkeypatch, calibrated):
    Cuda(monkeypatch).add_nvml()

    def fail():
        raise nvml.pynvml.NVMLError(nvml.pynvml.NVML_ERROR_LIBRARY_NOT_FOUND)

    monkeypatch.setattr(nvml.pynvml, "nvmlInit", fail)
    calibration = calibrated(on("cuda"))
    assert not calibration.networks["tft"].is_energy_known and calibration.accelerator_w("tft") > 0
    assert any("energy of tft on cuda is unknown" in warning for warning in calibration.warnings)
    assert "  unknown  " in summary(calibration, Settings().power)


def test_a_pinned_device_that_fails_its_trial_is_not_measured_again_at_each_start(monkeypatch, calibrated):
    Cuda(monkeypatch, "driver")
    calibration = calibrated(on("cuda"))
    assert calibration.choices["tft"] == CPU
    assert any("no CUDA-capable device" in warning for warning in calibration.warnings)
    assert mismatches(calibration, on("cuda").models, ["tft"]) == []
    assert mismatches(calibration, on("coreml").models, ["tft"]) == ["tft's device was cpu and is now coreml"]


def test_a_gpu_that_answers_wrongly_fails_the_accuracy_check(monkeypatch):
    gpu = Cuda(monkeypatch)
    for gpu.fault, passes in ((None, True), ("wrong", False)):
        assert choosing.check_accuracy(Settings().models, "tft", [CUDA], [WINDOW])[CUDA].passed is passes


@pytest.mark.parametrize(
    ("times_s", "wrong", "first_start", "picked"),
    [
        ({CUDA: 1, COREML: 2}, (), False, CUDA),
        ({CUDA: 1, COREML: 2}, (CUDA,), False, COREML),
        ({CUDA: None, COREML: 3}, (), False, CPU),  # four threads may be as quick
        ({CUDA: 2, COREML: 1}, (), True, CUDA),
    ],
)
def test_the_quickest_accurate_device_is_picked(monkeypatch, times_s, wrong, first_start, picked):
    times_s = {CPU: 10} | times_s
    monkeypatch.setattr(choosing, "default_threads", lambda: 4)
    monkeypatch.setattr(
        choosing, "available_choices", lambda models, _: [CPU] if models.device == "cpu" else list(times_s)
    )
    monkeypatch.setattr(
        choosing,
        "try_choice",
        lambda _, choice, *__: {
            "resnet": Trial(choice=choice, time_s=times_s[choice], load_s=1 + 9 * (choice != CPU))
        },
    )
    monkeypatch.setattr(
        choosing,
        "check_accuracy",
        lambda _, __, choices, ___: {
            one: Agreement(passed=one not in wrong, error=0.5, limit=0.1, measure="labels") for one in choices
        },
    )
    assert choosing.choose(Settings(), ["resnet"], True, one_engine=first_start)[0] == {"resnet": picked}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("libraries", "cannot load the libraries"), ("driver", "no CUDA-capable"), ("lost", "launch failure")],
)
def test_a_device_that_fails_gives_way_to_the_processor_with_one_notice(
    monkeypatch, caplog, capsys, fault, cause
):
    expected = Networks.load(on("cpu").models, ["tft"]).run("tft", WINDOW)
    Cuda(monkeypatch, fault)
    networks = Networks.load(on("cuda").models, ["tft"])
    assert [networks.run("tft", WINDOW) for _ in range(2)] == [expected] * 2
    assert networks.identities["tft"].choice == CPU
    assert len(caplog.messages) == 1 and "tft runs on the processor" in caplog.text and cause in caplog.text
    assert cause in survey_devices()["cuda"]
    assert not capsys.readouterr().out  # it would break --json


def test_a_sample_that_no_device_can_run_leaves_the_network_on_its_gpu(monkeypatch):
    Cuda(monkeypatch)
    networks = Networks.load(on("cuda").models, ["tft"])
    run = engines.onnx_runtime().InferenceSession.run
    monkeypatch.setattr(engines.onnx_runtime().InferenceSession, "run", lambda self, *_: run(self, None, {}))
    with pytest.raises(ValueError, match="missing"):
        networks.run("tft", WINDOW)
    assert networks.identities["tft"].choice == CUDA


def test_a_device_that_is_not_there_says_what_it_needs(monkeypatch, caplog):
    monkeypatch.setattr(engines.onnx_runtime(), "get_available_providers", lambda: ["CPUExecutionProvider"])
    assert Networks.load(on("cuda").models, ["tft"]).identities["tft"].choice == CPU
    assert "onnxruntime-gpu" in caplog.text
    with pytest.raises(InputError, match="npu runs in openvino"):
        Networks.load(on("npu", engine="onnxruntime").models, ["tft"])


def test_intels_devices_get_only_options_that_they_know(monkeypatch, caplog):
    pytest.importorskip("openvino")
    add_intel_devices(monkeypatch)
    reasons = survey_devices()
    assert reasons["gpu"] is reasons["npu"] is None
    offered = {(one.engine, one.device) for one in available_choices(Settings().models, "tft")}
    assert {("openvino", "gpu"), ("openvino", "npu")} <= offered
    assert Networks.load(on("npu").models, ["tft"]).identities["tft"].choice == CPU
    assert "dynamic shape" in caplog.text
