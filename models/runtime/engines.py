"""ONNX Runtime and OpenVINO behind one call: feeds in, arrays out."""

import contextlib
import functools
import importlib.util
import math
import os
import platform
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from maoi.core.errors import MaoiError, one_line
from maoi.core.types.results import Device, EngineChoice
from maoi.models.runtime.interface import Feeds, Graph

__all__ = [
    "DeviceFailure",
    "default_threads",
    "has_bf16",
    "installed_engines",
    "offered_accelerators",
    "onnx_runtime",
    "open_graph",
    "open_in_openvino",
    "open_session",
    "openvino_core",
    "session_options",
    "sums_saturate",
]

CANNOT_SATURATE = "maoi.sums_fit_16_bits"  # a key in the metadata of an int8 graph
# A key in the metadata of a graph whose many short operators each use all threads. Waking those for each one
# makes YOLOX-Nano a quarter slower. Other graphs only pay: the TFT would take 60% more CPU time.
GAINS_FROM_SPIN = "maoi.gains_from_spin"
_METADATA_BYTES = 4096
_SPIN_US, _FIRST_WITH_BOUNDED_SPIN = 30, (1, 27)  # a release of ONNX Runtime
_MAX_DEFAULT_THREADS = 4  # networks this small gain little from more, and the energy is wasted

ENGINE_OF: dict[Device, Literal["onnxruntime", "openvino"]] = {
    "cuda": "onnxruntime",
    "coreml": "onnxruntime",
    "gpu": "openvino",
    "npu": "openvino",
}
_PROVIDERS: dict[Device, tuple[str, dict[str, str]]] = {
    "cpu": ("CPUExecutionProvider", {}),
    # Left alone, CUDA rounds to TF32, and tries every convolution algorithm at each new input size.
    "cuda": ("CUDAExecutionProvider", {"use_tf32": "0", "cudnn_conv_algo_search": "HEURISTIC"}),
    "coreml": ("CoreMLExecutionProvider", {}),
}
_NEEDS: dict[Device, str] = {
    "cuda": "an NVIDIA GPU, and onnxruntime-gpu in place of onnxruntime",
    "coreml": "macOS",
    "gpu": "OpenVINO, and an Intel GPU with its driver",
    "npu": "OpenVINO, and an Intel NPU with its driver",
}


class DeviceFailure(MaoiError):
    """An accelerator cannot load or run a graph. The processor still may."""


def installed_engines() -> list[str]:
    return [engine for engine in ("onnxruntime", "openvino") if importlib.util.find_spec(engine)]


def offered_accelerators(engine: str) -> list[Device]:
    """ONNX Runtime offers what it was built for, whether or not the hardware and its libraries are there."""
    if engine not in installed_engines():
        return []
    if engine == "openvino":  # it numbers devices of one kind, as in GPU.0 and GPU.1
        found = {name.partition(".")[0].lower() for name in openvino_core().available_devices}
    else:
        built_for = onnx_runtime().get_available_providers()
        found = {device for device, (provider, _) in _PROVIDERS.items() if provider in built_for}
    return [device for device in ENGINE_OF if device in found]


def has_bf16() -> bool:
    """Whether OpenVINO is installed and this processor computes in bfloat16."""
    return "openvino" in installed_engines() and "BF16" in openvino_core().get_property(
        "CPU", "OPTIMIZATION_CAPABILITIES"
    )


def default_threads(cpu_quota_file: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The cores that this process may use, also inside a container with a CPU limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = cpu_quota_file.read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or a quota of "max"
        pass
    return min(cores, _MAX_DEFAULT_THREADS)


def open_graph(path: Path, choice: EngineChoice, threads: int, side_px: int | None = None) -> Graph:
    """`side_px` fixes an image graph's free height and width, and its batch at one.

    On an accelerator, opening and running raise DeviceFailure. Neither goes on on the processor in silence.
    """
    if choice.device == "cpu":
        return _open_graph(path, choice, threads, side_px)
    if choice.device not in offered_accelerators(choice.engine):
        raise DeviceFailure(f"{choice.device} is not there. It needs {_NEEDS[choice.device]}")
    with _blaming(choice.device):
        graph = _open_graph(path, choice, threads, side_px)

    def run(feeds: Feeds) -> list[np.ndarray]:
        with _blaming(choice.device):
            return graph(feeds)

    return run


@contextlib.contextmanager
def _blaming(device: Device) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each engine has exceptions of its own
        raise DeviceFailure(f"{device} failed: {one_line(error)}") from error


def _open_graph(path: Path, choice: EngineChoice, threads: int, side_px: int | None) -> Graph:
    if choice.engine == "openvino":
        return open_in_openvino(
            path, _openvino_options(choice, threads, side_px), side_px, device=choice.device
        )
    options = session_options(
        threads, may_saturate=not _is_marked(path, CANNOT_SATURATE), spins=_is_marked(path, GAINS_FROM_SPIN)
    )
    if side_px:
        for axis, size in (("batch", 1), ("height", side_px), ("width", side_px)):
            options.add_free_dimension_override_by_name(axis, size)
    session = open_session(path, options, choice.device)
    return lambda feeds: session.run(None, dict(feeds))


def _is_marked(graph: Path, key: str) -> bool:
    """Metadata follows the weights in an ONNX file, so its end tells without parsing it."""
    with graph.open("rb") as file:
        file.seek(max(0, graph.stat().st_size - _METADATA_BYTES))
        return key.encode() in file.read()


def sums_saturate(cpu_info_file: Path = Path("/proc/cpuinfo")) -> bool:
    """Whether ONNX Runtime's quick int8 kernels may overflow here: on x86 with no sign of VNNI."""
    if platform.machine().lower() not in ("x86_64", "amd64", "i386", "i686"):
        return False
    try:
        return "vnni" not in cpu_info_file.read_text()
    except OSError:
        return True


def open_session(graph: Path | bytes, options: Any, device: Device = "cpu") -> Any:
    """The operators that an accelerator lacks run on the processor."""
    runtime, (provider, provider_options) = onnx_runtime(), _PROVIDERS[device]
    if device == "cuda" and hasattr(runtime, "preload_dlls"):  # finds the CUDA libraries that pip installed
        with contextlib.redirect_stdout(sys.stderr):  # it prints what it lacks
            runtime.preload_dlls()
    # Its own fallback prints on standard output, and tells the caller nothing.
    session = runtime.InferenceSession(graph, options, [provider], [provider_options], enable_fallback=False)
    session.disable_fallback()
    if provider not in session.get_providers():  # libraries that are missing are only logged
        raise MaoiError(f"ONNX Runtime cannot load the libraries of its {provider}")
    return session


def onnx_runtime() -> Any:
    """The module, with its telemetry off. The variable counts only before the first import."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def session_options(threads: int, *, may_saturate: bool = True, spins: bool = False) -> Any:
    """`spins` keeps the workers awake from one operator to the next, but no longer."""
    options = onnx_runtime().SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.log_severity_level = 4  # failures are raised; they need not be printed as well
    # Idle workers spin for milliseconds by default, which at an agent's pace costs more than the network.
    if spins and tuple(map(int, onnx_runtime().__version__.split(".")[:2])) >= _FIRST_WITH_BOUNDED_SPIN:
        options.add_session_config_entry("session.intra_op.spin_duration_us", str(_SPIN_US))
        options.add_session_config_entry("session.force_spinning_stop", "1")
    else:
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    if may_saturate and sums_saturate():  # these kernels are safe with any weights, and slower
        options.add_session_config_entry("session.x64quantprecision", "1")
    return options


@functools.cache
def openvino_core() -> Any:
    """OpenVINO without its model converter, whose import starts its telemetry."""
    converter = "openvino.tools.ovc"
    hidden = converter not in sys.modules
    if hidden:
        sys.modules[converter] = None  # type: ignore[assignment]
    try:
        import openvino
    finally:
        if hidden:
            del sys.modules[converter]
    return openvino.Core()


def _openvino_options(choice: EngineChoice, threads: int, side_px: int | None) -> dict[str, Any]:
    """A device refuses the options of another. An NPU computes in float16 whatever it is asked."""
    if choice.device == "npu":
        return {"PERFORMANCE_HINT": "LATENCY"}
    if choice.device == "gpu":
        return {"PERFORMANCE_HINT": "LATENCY", "INFERENCE_PRECISION_HINT": "f32"}
    return {
        "PERFORMANCE_HINT": "LATENCY",
        "INFERENCE_NUM_THREADS": threads,
        "ENABLE_CPU_PINNING": False,
        # Left alone, OpenVINO lowers the precision wherever the processor allows.
        "INFERENCE_PRECISION_HINT": "bf16" if choice.precision == "bf16" else "f32",
        # With free sizes, the fused attention of OpenVINO 2026.5 answers wrongly if its first call has a
        # single key, as Whisper's has.
        **({} if side_px else {"SNIPPETS_MODE": "DISABLE"}),
    }


def open_in_openvino(
    path: Path,
    options: Mapping[str, Any],
    side_px: int | None,
    shape: Sequence[int] | None = None,
    device: Device = "cpu",
) -> Graph:
    """`side_px` fixes the free axes of the only input, and `shape` all of them."""
    model = openvino_core().read_model(str(path))
    if shape:
        model.reshape(list(shape))
    elif side_px and (axes := model.input().partial_shape).is_dynamic:
        model.reshape([1, *(side_px if axis.is_dynamic else axis.get_length() for axis in list(axes)[1:])])
    request = openvino_core().compile_model(model, device.upper(), dict(options)).create_infer_request()

    def run(feeds: Feeds) -> list[np.ndarray]:
        return list(request.infer(dict(feeds)).to_tuple())

    return run
