"""Stand-ins for accelerators. They compute on the processor, and fail as the engines' sources say."""

import types

import pynvml

from maoi.models.runtime import engines

CUDA = "CUDAExecutionProvider"


class Cuda:
    """onnxruntime-gpu on a machine with one GPU, which draws 20 W at rest and 70 W while it is used.

    `fault` may be "libraries" (the provider is dropped with no error), "driver" (opening raises), "lost"
    (running raises) or "wrong" (it answers nonsense).
    """

    def __init__(self, monkeypatch, fault=None):
        self.fault, self.runs, self._read_runs = fault, 0, 0
        runtime, gpu = engines.onnx_runtime(), self

        class Session(runtime.InferenceSession):
            def __init__(self, graph, options, providers, provider_options, **others):
                self.is_on_gpu = CUDA in providers and gpu.fault != "libraries"
                if self.is_on_gpu and gpu.fault == "driver":
                    raise RuntimeError("CUDA failure 100: no CUDA-capable device is detected")
                super().__init__(graph, options, ["CPUExecutionProvider"], **others)

            def get_providers(self):
                return [CUDA] * self.is_on_gpu + super().get_providers()

            def run(self, *arguments):
                if self.is_on_gpu and gpu.fault == "lost":
                    raise RuntimeError("CUDA failure 719: unspecified launch failure")
                gpu.runs += self.is_on_gpu
                error = 5 * (self.is_on_gpu and gpu.fault == "wrong")
                return [output + error for output in super().run(*arguments)]

        monkeypatch.setattr(runtime, "InferenceSession", Session)
        monkeypatch.setattr(runtime, "get_available_providers", lambda: [CUDA, "CPUExecutionProvider"])
        monkeypatch.setattr(
            runtime, "preload_dlls", lambda: fault == "libraries" and print("Failed to load"), raising=False
        )
        self._monkeypatch = monkeypatch

    def add_nvml(self):
        def milliwatts(_):
            is_busy, self._read_runs = self.runs > self._read_runs, self.runs
            self._quiet_readings = 0 if is_busy else self._quiet_readings + 1
            return 70_000 if self._quiet_readings < 2 else 20_000  # a reading outlasts the work

        self._quiet_readings = 2
        for name, call in {
            "nvmlInit": lambda: None,
            "nvmlDeviceGetCount": lambda: 1,
            "nvmlDeviceGetHandleByIndex": lambda index: index,
            "nvmlDeviceGetPowerUsage": milliwatts,
        }.items():
            self._monkeypatch.setattr(pynvml, name, call)


def add_intel_devices(monkeypatch):
    """Two GPUs and an NPU. Each refuses the processor's options, and the NPU free sizes and float32."""
    core = engines.openvino_core()
    known = {"GPU": {"PERFORMANCE_HINT", "INFERENCE_PRECISION_HINT"}, "NPU": {"PERFORMANCE_HINT"}}

    def compile_model(model, device, options):
        if unknown := options.keys() - known.get(device, options.keys()):
            raise RuntimeError(f"Option not found: {unknown}")
        if device == "NPU" and model.is_dynamic():
            raise RuntimeError("to_shape was called on a dynamic shape")
        return core.compile_model(model, "CPU", options)

    stand_in = types.SimpleNamespace(
        available_devices=["CPU", "GPU.0", "GPU.1", "NPU"],
        compile_model=compile_model,
        read_model=core.read_model,
        get_property=core.get_property,
    )
    monkeypatch.setattr(engines, "openvino_core", lambda: stand_in)
