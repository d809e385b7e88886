from typing import Literal

from pydantic import Field

from maoi.core.settings.normalisation import NormalisationText
from maoi.core.types.schema import Typed


class ModelSettings(Typed):
    preset: Literal["default", "paper"] = Field(
        "default", description="`paper` builds the networks at the paper's sizes, to measure their cost"
    )
    resnet: str = Field("resnet18", min_length=1, description="The classifier")
    resnet_normalisation: NormalisationText | None = Field(
        None, description="How pixels are scaled for an ONNX classifier"
    )
    detector: str = Field("auto", min_length=1, description="The detector, or `none`")
    detector_normalisation: NormalisationText | None = Field(
        None, description="How pixels are scaled for an ONNX detector"
    )
    speech: str = Field("commands", min_length=1, description="The speech network")
    signal: str = Field(
        "radar",
        min_length=1,
        description="The forecaster: `radar`, its earlier weights `radar-v1`, or a file",
    )
    bundle: str | None = Field(None, min_length=1, description="A file from `maoi export`")
    image_px: int = Field(
        224, ge=32, le=2048, description="The side of the classifier's picture, unless it has a fixed size"
    )
    detector_px: int = Field(
        320, ge=64, le=1333, description="The side of the detector's picture, unless it has a fixed size"
    )
    detector_min_score: float | None = Field(None, gt=0, le=1, description="The score that a box needs")
    threads: int | None = Field(
        None,
        ge=1,
        le=256,
        description="Threads for each network. Default: up to 4, or one if the budget is tight",
    )
    engine: Literal["auto", "onnxruntime", "openvino"] = Field("auto", description="What runs the networks")
    precision: Literal["auto", "fp32", "bf16", "int8"] = Field(
        "auto", description="The networks' number format. bf16 needs OpenVINO"
    )
    device: Literal["auto", "cpu", "cuda", "coreml", "gpu", "npu"] = Field(
        "auto", description="The processor or an accelerator"
    )
