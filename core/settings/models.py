from typing import Literal

from pydantic import Field

from maoi.core.settings.normalisation import NormalisationText
from maoi.core.types.schema import Typed


class ModelSettings(Typed):
    preset: Literal["default", "paper"] = Field(
        "default", description='"paper" builds the three networks at the paper\'s sizes, to measure cost.'
    )
    resnet: str = Field(
        "resnet18",
        min_length=1,
        description='"resnet18" (ImageNet), any image classifier as an .onnx file, or a .safetensors, .pt or '
        ".pth file of ResNet-18 weights.",
    )
    resnet_normalisation: NormalisationText | None = Field(
        None,
        description='How pixels are scaled for an .onnx classifier: "imagenet" (the default), "0..1", '
        '"-1..1", "0..255", "caffe", or "mean R,G,B std R,G,B". "bgr" may follow.',
    )
    detector: str = Field(
        "auto",
        min_length=1,
        description='"auto" is YOLOX-Nano, or DETR while that cannot be downloaded. Or "yolox-nano", "detr", '
        '"ssdlite", a YOLO or YOLOX .onnx file or URL, a file of SSDLite weights, or "none".',
    )
    detector_normalisation: NormalisationText | None = Field(
        None,
        description="As resnet_normalisation, for a YOLO file. Default: the one with which it finds the "
        'objects in the shipped photos, else "0..1", or "0..255 bgr" for YOLOX.',
    )
    speech: str = Field(
        "commands",
        min_length=1,
        description='"commands", "commands-v1" (its earlier weights), "whisper-tiny", a weights file, or a '
        "deepspeech.pytorch checkpoint's file or URL.",
    )
    signal: str = Field(
        "radar",
        min_length=1,
        description='"radar", "radar-v1" (its earlier weights), or a weights file from `maoi train signal`.',
    )
    bundle: str | None = Field(
        None,
        min_length=1,
        description="A file from `maoi export`. Its networks replace those named above, "
        'but `detector = "none"` still turns the detector off.',
    )
    image_px: int = Field(
        224,
        ge=32,
        le=2048,
        description="Side of the square that the classifier sees, unless it has a size of its own.",
    )
    detector_px: int = Field(
        320,
        ge=64,
        le=1333,
        description="DETR sees a picture in its own proportions, with the area of a square of this side. "
        "Other detectors see that square, unless they have a size of their own.",
    )
    detector_min_score: float | None = Field(
        None,
        gt=0,
        le=1,
        description="The score that a box needs. Default: DETR 0.6, and 0.9 for people; SSDLite 0.5; "
        "YOLOX 0.4; other YOLOs 0.25.",
    )
    threads: int | None = Field(
        None,
        ge=1,
        le=256,
        description="Threads for each network. Default: the usable cores, at most 4, or one if the "
        "calibration finds that this saves energy which the budget needs.",
    )
    engine: Literal["auto", "onnxruntime", "openvino"] = Field(
        "auto", description='"auto" takes the calibration\'s choice for each network.'
    )
    precision: Literal["auto", "fp32", "bf16", "int8"] = Field(
        "auto",
        description='"auto" takes the calibration\'s choice. bf16 needs OpenVINO. '
        "A network with no int8 form stays in fp32.",
    )
    device: Literal["auto", "cpu", "cuda", "coreml", "gpu", "npu"] = Field(
        "auto",
        description='"auto" takes the calibration\'s choice. "cuda" and "coreml" run in ONNX Runtime, and '
        'Intel\'s "gpu" and "npu" in OpenVINO. One that fails falls back to "cpu".',
    )
