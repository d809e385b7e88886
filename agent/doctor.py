"""What this machine has for a node, and for what it lacks, why and what to do."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path
from typing import Literal

from maoi.agent.sensors.live import devices
from maoi.agent.sensors.opening import open_source, sources_of
from maoi.agent.streams import camera_sensors
from maoi.core.clock import MonotonicClock
from maoi.core.errors import MaoiError
from maoi.core.files import cache_dir, check_writable, user_path
from maoi.core.installation import explain_missing
from maoi.core.settings import Settings
from maoi.core.settings.sensors import SOURCE_SETTINGS
from maoi.core.types.names import NETWORKS
from maoi.core.types.samples import AudioSample, ImageSample, Sample
from maoi.profiling.meters import survey

__all__ = ["Finding", "examine"]

_SOURCE_WAIT_S = 25.0  # past the longest that any source may take to open
_POLL_S = 0.05
_BRIEFLY = {"live": False, "audio_window_s": 0.5, "signal_window_s": 1.0}
_METER_HINTS = {
    "hwmon": ". This is for an INA219 or INA226 on the supply, with the kernel's ina2xx driver",
    "pmic": ". This is for a Raspberry Pi 5",
    "rapl": ". This is for Intel and AMD processors, outside virtual machines",
    "battery": ". This is for a laptop that is unplugged",
}
_NO_CAMERA = "no /dev/video* camera. Plug one in, or give a network camera's URL to --camera"
_NO_MICROPHONE = "PortAudio lists no input. Plug one in; a service also needs the `audio` group"
_NO_PORT = (
    "no serial port. Plug the board in with a USB cable that carries data; `dmesg` should then name it. "
    f"For a Raspberry Pi's own pins: {devices.PI_UART_FIX}"
)
_LIGHT = "training, your own PyTorch weights, Whisper and the paper preset need the full `make install`"

# "missing" is optional; "failed" stops what the settings ask for.
_State = Literal["ok", "missing", "failed"]


@dataclass(frozen=True)
class Finding:
    topic: Literal["cameras", "microphones", "serial ports", "meters", "engines", "set-up", "sources"]
    name: str
    state: _State
    detail: str


def examine(settings: Settings) -> Iterator[Finding]:
    """Lists local devices, opens the sources that `settings` names, and listens to idle serial adapters."""
    yield from _devices("cameras", devices.list_cameras, _NO_CAMERA)
    yield from _devices("microphones", devices.list_microphones, _NO_MICROPHONE)
    yield from _devices("serial ports", devices.list_serial_ports, _NO_PORT)
    yield from _meters(settings)
    yield from _engines(settings)
    yield from _set_up(settings)
    yield from _sources(settings)


def _devices(
    topic: Literal["cameras", "microphones", "serial ports"],
    list_devices: Callable[[], list[devices.Device]],
    if_none: str,
) -> Iterator[Finding]:
    try:
        found = list_devices()
    except MaoiError as error:
        found, if_none = [], str(error)
    for device in found:
        detail = f"{device.name}: {device.problem}" if device.problem else device.name
        yield Finding(topic, device.source, "missing" if device.problem else "ok", detail)
    if not found:
        yield Finding(topic, "none", "missing", if_none)


def _meters(settings: Settings) -> Iterator[Finding]:
    problems = survey()
    for kind, problem in problems.items():
        if problem is None:
            yield Finding("meters", kind, "ok", "readable")
        else:
            is_wanted = settings.power.meter.partition(":")[0] == kind
            yield Finding(
                "meters", kind, "failed" if is_wanted else "missing", problem + _METER_HINTS.get(kind, "")
            )
    if all(problems.values()):
        yield Finding("meters", "estimate", "ok", "with no meter, power is estimated from CPU time")


def _engines(settings: Settings) -> Iterator[Finding]:
    from maoi.models.runtime.engines import onnx_runtime, openvino_core
    from maoi.profiling.engines.devices import survey_devices

    engine = settings.models.engine
    yield _library("onnxruntime", True, "pip install onnxruntime", onnx_runtime)
    yield _library("openvino", engine == "openvino", "pip install openvino (optional)", openvino_core)
    yield _library("torch", False, _LIGHT, lambda: None)  # importing it takes seconds
    with suppress(ImportError):  # told above
        for device, problem in survey_devices().items():
            state: _State = "failed" if device == settings.models.device else "missing"
            yield Finding("engines", device, state if problem else "ok", problem or "it ran a small network")


def _library(name: str, is_needed: bool, fix: str, load: Callable[[], object]) -> Finding:
    state: _State = "failed" if is_needed else "missing"
    if util.find_spec(name) is None:
        return Finding("engines", name, state, f"not installed: {fix}")
    try:
        module = load()
    except ImportError as error:
        return Finding("engines", name, state, explain_missing(error))
    except (OSError, RuntimeError) as error:
        return Finding("engines", name, state, f"it does not load ({error}); reinstall it")
    # The module knows its version under any distribution's name, such as onnxruntime-gpu.
    return Finding("engines", name, "ok", getattr(module, "__version__", None) or metadata.version(name))


def _set_up(settings: Settings) -> Iterator[Finding]:
    try:
        check_writable(cache_dir() / "probe")
        yield Finding("set-up", "cache", "ok", str(cache_dir()))
    except MaoiError as error:
        yield Finding("set-up", "cache", "failed", f"{error}; set MAOI_CACHE_DIR to another folder")
    if settings.models.bundle:
        yield _bundle(user_path(settings.models.bundle))
    yield _calibration(settings)


def _bundle(path: Path) -> Finding:
    from maoi.models.store.bundle import bundled_recipe

    try:
        recipes = [bundled_recipe(path, name) for name in NETWORKS]
    except MaoiError as error:
        return Finding("set-up", "bundle", "failed", str(error))
    models = ", ".join(recipe.model for recipe in recipes if recipe)
    return Finding("set-up", "bundle", "ok", f"{path}: {models}")


def _calibration(settings: Settings) -> Finding:
    from maoi.core.types.calibration import load_calibration
    from maoi.profiling.machine import mismatches
    from maoi.profiling.store import cached_path

    named = settings.plan.calibration
    path = user_path(named) if named else cached_path(settings)
    if not named and not path.exists():
        return Finding(
            "set-up", "calibration", "missing", "none yet; `maoi calibrate` or the first run makes it"
        )
    try:
        calibration = load_calibration(path)
        faults = mismatches(calibration, settings.models, list(calibration.networks))
    except MaoiError as error:
        return Finding("set-up", "calibration", "failed" if named else "missing", str(error))
    if faults:
        return Finding("set-up", "calibration", "missing", f"{'; '.join(faults)}; run `maoi calibrate`")
    return Finding("set-up", "calibration", "ok", str(path))


def _sources(settings: Settings) -> Iterator[Finding]:
    clock = MonotonicClock()
    briefly = settings.sensors.model_copy(update=_BRIEFLY)
    with ExitStack() as stack:
        started = []
        for source in sources_of(briefly, camera_sensors(settings), if_none_named=dict):
            name = source.camera_name or SOURCE_SETTINGS[source.modality]
            try:
                sensor = open_source(source, loop=False)
            except MaoiError as error:
                yield Finding("sources", name, "failed", str(error))
                continue
            stack.callback(sensor.close)
            sensor.start(clock)
            started.append((name, sensor))
        deadline_s = clock.now_s() + settings.sensors.stall_s + _SOURCE_WAIT_S
        for name, sensor in started:
            while (sample := sensor.read(clock.now_s())) is None:
                health = sensor.health(clock.now_s())
                if health.state in ("down", "ended") or clock.now_s() > deadline_s:
                    break
                clock.sleep_until(clock.now_s() + _POLL_S)
            if sample is None:
                yield Finding(
                    "sources", name, "failed", f"{sensor.description}: {health.detail or 'no data'}"
                )
            else:
                yield Finding("sources", name, "ok", f"{sensor.description}: {_described(sample)}")


def _described(sample: Sample) -> str:
    if isinstance(sample, ImageSample):
        return f"{sample.pixels.shape[1]} by {sample.pixels.shape[0]}"
    if isinstance(sample, AudioSample):
        peak = float(abs(sample.samples).max())
        level = f"peak {20 * math.log10(peak):.0f} dB of full scale" if peak else "all zeros; is it muted?"
        return f"{sample.source_rate_hz} Hz, {level}"
    return f"{', '.join(sample.columns)} at {sample.rate_hz:g} Hz"
