import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from maoi.cli.main import app
from maoi.core.errors import InputError
from maoi.core.files import cache_dir
from maoi.core.settings import Settings
from maoi.core.settings.load import load_settings
from maoi.core.types.calibration import Calibration, StepCost, load_calibration, save_calibration
from maoi.core.types.names import MODALITIES
from maoi.models.runtime import engines
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import Networks
from maoi.models.store.cache import exported
from maoi.profiling import calibrate, store
from maoi.profiling.machine import mismatches
from maoi.profiling.store import cached_path, current_calibration
from support.calibrated import calibrated

WITHOUT_HEAVY_PACKAGES = """
import sys
for name in ("torch", "librosa", "transformers", "pytorch_forecasting", "matplotlib", "openvino"):
    sys.modules[name] = None
"""


@pytest.fixture(scope="module")
def tft_export():
    models = Settings().models
    return exported(recipe_for("tft", models), models)


@pytest.fixture(scope="module")
def measured(tmp_path_factory, tft_export):
    """A first start's calibration, made by two agents at once in a cache of their own."""
    cache, made = tmp_path_factory.mktemp("cache"), []
    shutil.copytree(tft_export, cache / "exports" / tft_export.name)
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor() as pool:
        patch.setenv("MAOI_CACHE_DIR", str(cache))

        def watch():
            made.append("steps")
            return StepCost(time_s=2, cpu_s=1)

        def steps():
            return {"features": lambda: sum(range(10**5)), "watch_image": watch}

        one, other = pool.map(lambda _: current_calibration(Settings(), ["tft"], steps), range(2))
    assert one == other and made == ["steps"]
    return one


@pytest.fixture
def remade(tmp_path, monkeypatch, measured):
    """An empty cache. Gives the reasons for which a calibration was made, without the wait."""
    reasons = []
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path))

    def measure(settings, names, reason):
        reasons.append(reason)
        networks = dict.fromkeys(names, measured.networks["tft"])
        return measured.model_copy(update={"networks": networks, "o_base": dict.fromkeys(names, 1.0)})

    monkeypatch.setattr(store, "_measure_apart", measure)
    return reasons


def edited(calibration, path, value):
    stored = inner = calibration.model_dump(mode="json")
    *tables, key = path.split(".")
    for table in tables:
        inner = inner[table]
    inner[key] = value
    return Calibration.model_validate(stored)


def test_a_first_start_measures_what_it_needs(measured):
    cost = measured.networks["tft"]
    assert list(measured.networks) == ["tft"] and measured.quick
    assert cost.time_s.at(30) == pytest.approx(cost.sweep.paced.time_s)
    assert cost.flops_per_s == pytest.approx(measured.o_base["tft"] / cost.time_s.at(200))
    assert cost.flops.at(200) == pytest.approx(measured.o_base["tft"])
    assert [trial.accurate for trial in cost.trials if trial.choice == measured.choices["tft"]] == [True]
    assert measured.steps["features"].cpu_s > 0
    assert mismatches(measured, Settings().models, ["tft"]) == []


def test_a_sound_cache_is_used_and_stated_power_is_laid_over_it(measured, remade):
    save_calibration(measured, cached_path(Settings()))
    stated = current_calibration(load_settings(None, {"power": {"core_w": 0.7, "idle_w": 2}}), ["tft"])
    assert (stated.power.core_w, stated.power.idle_w, stated.power.estimated) == (0.7, 2, True)
    assert current_calibration(Settings(), ["tft"]) == measured
    assert remade == []


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        ("machine.processor", "Raspberry Pi 4", "the processor was Raspberry Pi 4"),
        ("machine.cores", 999, "the number of cores was 999"),
        ("machine.engines.onnxruntime", "1.0", "onnxruntime was 1.0"),
        ("networks.tft.identity.threads", 99, "the number of threads was 99"),
        ("networks.tft.identity.weights", "0123", "tft's model was tft-radar (0123)"),
        ("networks.tft.export", "older", "tft's export was older"),
    ],
)
def test_a_stale_cache_is_remade_and_a_stale_file_is_warned_of(measured, remade, caplog, path, value, reason):
    stale, file = edited(measured, path, value), cache_dir() / "mine.json"
    save_calibration(stale, file)
    assert current_calibration(load_settings(None, {"plan": {"calibration": file}}), ["tft"]) == stale
    assert len(caplog.messages) == 1 and reason in caplog.text and not remade
    current_calibration(load_settings(None, {"plan": {"calibration": file}}), ["tft"], stands_in=True)
    assert len(caplog.messages) == 1 + ("model" in reason)

    save_calibration(stale, cached_path(Settings()))
    for _ in range(2):
        assert current_calibration(Settings(), ["tft"]).machine == measured.machine
    assert len(remade) == 1 and reason in remade[0]


def test_an_engine_forced_by_the_settings_is_a_mismatch(measured):
    models = Settings().models.model_copy(update={"engine": "onnxruntime"})
    on_openvino = edited(measured, "networks.tft.identity.choice.engine", "openvino")
    assert "tft's engine was openvino and is now onnxruntime" in mismatches(on_openvino, models, ["tft"])


def test_a_damaged_cache_is_remade(measured, remade):
    save_calibration(measured, cached_path(Settings()))
    cached_path(Settings()).write_bytes(cached_path(Settings()).read_bytes()[:500])
    assert "tft" in current_calibration(Settings(), ["tft"]).networks
    assert "cut short" in remade[0]


def test_a_new_network_joins_the_cache_and_fills_a_file_that_lacks_it(measured, remade, caplog):
    save_calibration(measured, cached_path(Settings()))
    save_calibration(measured, cache_dir() / "mine.json")
    settings = load_settings(None, {"plan": {"calibration": cache_dir() / "mine.json"}})
    filled = current_calibration(settings, ["tft", "resnet"])
    assert filled.o_base == {"resnet": 1.0, "tft": measured.o_base["tft"]}
    assert remade == ["resnet is new"] and "lacks resnet" in caplog.text
    assert set(load_calibration(cached_path(settings)).networks) == {"resnet", "tft"}


@pytest.mark.parametrize(
    ("quick", "age_h", "quiet", "times"),
    [(True, 2, True, 1), (True, 2, False, 0), (True, 0, True, 0), (False, 2, True, 0)],
)
def test_a_noisy_first_calibration_is_repeated_on_a_quiet_day(
    measured, remade, monkeypatch, quick, age_h, quiet, times
):
    noisy = {"noisy": True, "quick": quick, "created": datetime.now(UTC) - timedelta(hours=age_h)}
    save_calibration(measured.model_copy(update=noisy), cached_path(Settings()))
    monkeypatch.setattr(store, "is_quiet", lambda: quiet)
    current_calibration(Settings(), ["tft"])
    assert len(remade) == times


def test_a_version_1_file_opens(request):
    calibration = load_calibration(request.config.rootpath / "tests/formats/calibration-v1.json")
    assert calibration.o_base["resnet"] == pytest.approx(3.63e9, rel=0.001)
    assert calibration.networks["resnet"].time_s.at(224**2) > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a file from `maoi calibrate`"),
        ("[1]", "no version"),
        ("[" * 100_000, "not a file from `maoi calibrate`"),
        ('{"version": 2}', "needs a newer maoi"),
        ('{"version": 1, "o_base": {"tft": NaN}}', "o_base.tft"),
        ('{"version": 1, "o_base": {"tft": -1}}', "o_base.tft"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "mine.json").write_text(text)
    with pytest.raises(InputError, match=f"mine.json.*{cause}"):
        load_calibration(tmp_path / "mine.json")


@pytest.mark.full
def test_the_command_writes_a_file_a_summary_and_a_picture():
    done = calibrated()
    stored = json.loads(done.file.read_text())
    assert stored["version"] == 1 and list(stored["o_base"]) == ["resnet", "ds2", "tft", "detector"]
    assert all(stored["steps"][f"watch_{modality}"]["cpu_s"] > 0 for modality in MODALITIES)
    sent = {name: step["payload_bytes"] for name, step in stored["steps"].items() if "encode" in name}
    assert sent["encode"] == sum(sent[f"encode_{modality}"] for modality in MODALITIES)
    assert sent["encode_audio"] == pytest.approx(2 * 32_000 / 8, rel=0.2)  # 2 s of Opus
    assert re.search(r"224x224 +3\.63 +4 ", done.printed) and "mJ (estimated)" in done.printed
    assert "2.5 W" in done.printed and "does not count against the budget" in done.printed
    assert done.file.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "."], "it is a folder"),
        (["--out", "fits.png"], "both the calibration and its picture"),
        (["--plot", "fits.bmp"], ".png, .svg or .pdf"),
        (["--preset", "huge"], "preset"),
        (["--set", "power.meter=hwmon:absent"], "power.meter"),
    ],
)
def test_bad_arguments_are_refused_before_any_measuring(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(calibrate, "export_all", lambda *_: pytest.fail("it went on to the networks"))
    error = CliRunner().invoke(app, ["calibrate", *arguments]).exception
    assert isinstance(error, InputError) and cause in str(error)


@pytest.mark.full
def test_a_slim_install_calibrates_from_a_bundle(tmp_path, maoi_cli, monkeypatch, measured):
    done = maoi_cli("export", tmp_path / "node.maoi", "--detector", "none")
    assert done.returncode == 0, done.stderr
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_HEAVY_PACKAGES)  # reaches child processes too
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
    assert subprocess.run([sys.executable, "-c", "import torch"], capture_output=True, check=False).returncode
    bundle = f"--set=models.bundle={tmp_path / 'node.maoi'}"
    done = maoi_cli("calibrate", "--quick", "--json", bundle, "--set=models.threads=1")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["o_base"]["tft"] == measured.o_base["tft"]
    assert "matplotlib is not installed" in done.stderr
    assert len(list(tmp_path.glob("cache/calibrations/*.json"))) == 1


def test_only_the_wanted_networks_that_are_stale_are_measured(measured, remade):
    stale = edited(measured, "networks.tft.export", "older")
    save_calibration(stale, cached_path(Settings()))
    found = current_calibration(Settings(), ["resnet"])
    assert found.networks["tft"].export == "older" and found.o_base["tft"] == measured.o_base["tft"]
    save_calibration(edited(measured, "machine.cores", 999), cached_path(Settings()))
    assert list(current_calibration(Settings(), ["resnet"]).networks) == ["resnet"]


def test_a_released_cached_calibration_is_redone(request, remade):
    cached_path(Settings()).parent.mkdir()
    shutil.copyfile(request.config.rootpath / "tests/formats/calibration-v1.json", cached_path(Settings()))
    current_calibration(Settings(), ["resnet"])
    assert len(remade) == 1


@pytest.mark.parametrize(
    ("one_thread_s", "budget_w", "budgeted", "threads"),
    [(0.018, 1.0, True, 4), (0.018, 0.05, True, 1), (0.018, 0.05, False, 4), (0.0105, 1.0, True, 1)],
)
def test_threads_follow_energy_when_the_budget_binds_and_else_speed(
    measured, tmp_path, monkeypatch, one_thread_s, budget_w, budgeted, threads
):
    monkeypatch.setattr(engines, "default_threads", lambda: 4)
    timing = {"size": 30, "runs": 5, "spread": 0}
    for path, value in {
        "identity.threads": 4,
        "time_s": {"fixed": 0.01},
        "cpu_s": {"fixed": 0.03},
        "sweep.paced": timing | {"time_s": 0.01, "cpu_s": 0.03},
        "sweep.paced_one_thread": timing | {"time_s": one_thread_s, "cpu_s": one_thread_s},
    }.items():
        measured = edited(measured, f"networks.tft.{path}", value)
    save_calibration(measured, tmp_path / "mine.json")
    plan = {"calibration": tmp_path / "mine.json", "power_budget_w": budget_w}
    settings = load_settings(None, {"plan": plan, "power": {"core_w": 5}})
    found = current_calibration(settings, ["tft"], budgeted=budgeted)
    cost = found.networks["tft"]
    expected_s = (one_thread_s, one_thread_s) if threads == 1 else (0.01, 0.03)
    assert (cost.time_s.at(30), cost.cpu_s.at(30)) == pytest.approx(expected_s)
    assert Networks.load(settings.models, ["tft"], found.choices).identities["tft"] == cost.identity
    assert cost.identity.threads == threads


def test_a_slower_machine_takes_that_much_more_time_and_energy(measured):
    slow = measured.slowed(6)
    assert slow.networks["tft"].time_s.at(30) == pytest.approx(6 * measured.networks["tft"].time_s.at(30))
    assert slow.networks["tft"].sweep.paced.cpu_s == 6 * measured.networks["tft"].sweep.paced.cpu_s
    assert slow.energy_j("tft", 30) == pytest.approx(6 * measured.energy_j("tft", 30))
    assert slow.step("watch_image") == StepCost(time_s=12, cpu_s=6) and slow.o_base == measured.o_base


def test_a_step_that_a_file_lacks_is_estimated_from_its_features(measured):
    assert "watch_audio" not in measured.steps
    assert 0 < measured.step("watch_audio").cpu_s < measured.steps["features"].cpu_s
