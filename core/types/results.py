"""What the networks answer. The types are the same wherever they were computed."""

from typing import Literal

from pydantic import Field

from maoi.core.types.names import NetworkName
from maoi.core.types.schema import Data


class ImageOutput(Data):
    label: str | None
    confidence: float | None
    untrained: bool = False  # the network has no trained weights, so its answer is withheld


class AudioOutput(Data):
    text: str | None  # "" when nothing in the vocabulary was said
    untrained: bool = False
    score: float | None = None  # how sure the network is of `text`, in 0..1; None when it cannot say


class Forecast(Data):
    """The next descriptors, in the sensor's units. Each list is (steps, columns)."""

    columns: tuple[str, ...]
    step_s: float
    median: list[list[float]]
    low: list[list[float]]
    high: list[list[float]]
    band: tuple[float, float] = (0.1, 0.9)  # the quantiles that `low` and `high` stand for


class ForecastRecord(Data):
    """How the latest forecasts of a run turned out, about a hundred of them."""

    checked: int  # since the start of the run
    error_ratio: float | None  # their error over the last value's: under 1 is better. None for a constant
    coverage: float  # the share of values that fell inside the band
    band_factor: float  # what the network's band is multiplied by, to bring that to its promise


class SignalOutput(Data):
    forecast: Forecast | None
    untrained: bool = False
    note: str | None = None  # why there is no forecast, such as an empty room
    record: ForecastRecord | None = None  # in a run, once a forecast has been checked


class Box(Data):
    """Corners as fractions of the image's width and height."""

    left: float
    top: float
    right: float
    bottom: float
    label: str
    score: float


class Detection(Data):
    boxes: tuple[Box, ...] | None  # empty: nothing seen; None: untrained


Output = ImageOutput | AudioOutput | SignalOutput | Detection


class Outputs(Data):
    """None means no answer: the modality is off, had nothing new, or its network failed."""

    image: ImageOutput | None = None
    audio: AudioOutput | None = None
    signal: SignalOutput | None = None


class Result(Data):
    outputs: Outputs = Outputs()
    detection: Detection | None = None  # None when the detector did not run
    compute_s: dict[NetworkName, float] = Field(default_factory=dict)
    errors: dict[NetworkName, str] = Field(default_factory=dict)


# ONNX Runtime has "cuda" and "coreml". OpenVINO has "gpu" and "npu", which are Intel's.
Device = Literal["cpu", "cuda", "coreml", "gpu", "npu"]


class EngineChoice(Data):
    engine: Literal["onnxruntime", "openvino"] = "onnxruntime"
    precision: Literal["fp32", "bf16", "int8"] = "fp32"
    device: Device = "cpu"

    @property
    def label(self) -> str:
        return f"{self.engine} {self.precision}" + ("" if self.device == "cpu" else f" on {self.device}")


class NetworkIdentity(Data):
    model: str  # such as "resnet18" or "detr"
    weights: str  # a digest of the source weights: the same on every machine, engine and precision
    trained: bool = True
    choice: EngineChoice = EngineChoice()
    threads: int = 1
