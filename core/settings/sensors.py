"""Which sources are read, and how."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from maoi.core.types.names import Modality
from maoi.core.types.schema import Typed

SOURCE_SETTINGS: dict[Modality, str] = {"image": "camera", "audio": "mic", "signal": "radar"}
MAX_STRETCH = 4.0
_Side = Annotated[int, Field(ge=16, le=8192)]


class SensorSettings(Typed):
    # With none named the sample clips play; with some, the rest are off.
    camera: str | None = Field(
        None, description="A camera's number or device, `picamera`, an RTSP or HTTP URL, a file, or `off`"
    )
    mic: str | None = Field(
        None, description="`default`, a microphone's number or name, an RTSP or HTTP URL, a file, or `off`"
    )
    radar: str | None = Field(
        None,
        description="A serial port, `-` for standard input, `python:MODULE:NAME`, `simulated`, a file, "
        "or `off`",
    )
    live: bool = Field(False, description="Use the devices found for the sources not named")
    camera_size: tuple[_Side, _Side] | None = Field(
        None, description="Width and height to ask a USB or ribbon camera for. Default: usually 640 by 480"
    )
    rotate: Literal[0, 90, 180, 270] = Field(0, description="Degrees to turn the camera's pictures clockwise")
    stretch: float = Field(
        1.0,
        ge=1 / MAX_STRETCH,
        le=MAX_STRETCH,
        description="Multiplies the pictures' width, before `rotate`: 1.33 makes 640 by 480 into 16:9",
    )
    mic_channel: int | None = Field(
        None, ge=0, le=63, description="The one channel of the sound to use, counted from 0"
    )
    stream_clock: bool = Field(
        True, description="Date a network camera's frames and sound by its own clock, not on arrival"
    )
    certificate: str | None = Field(
        None,
        description="A PEM file that must vouch for an `https://` or `rtsps://` camera: its own certificate, "
        "or its authority's. Default: any certificate is accepted",
    )
    audio_window_s: float = Field(2.0, ge=0.25, le=30, description="The sound that one update takes")
    signal_window_s: float = Field(3.0, ge=0.25, le=86_400, description="The signal that one update takes")
    radar_rate_hz: float | None = Field(
        None, gt=0, le=10_000, description="Frames a second, where the source does not tell"
    )
    radar_columns: tuple[str, ...] | None = Field(
        None,
        description="The columns to use, their roles (`time_ms=stamp`), or their names where the source has "
        "no header",
    )
    radar_cfg: str | None = Field(None, description="A TI board's .cfg, sent each time the board is opened")
    radar_command_port: str | None = Field(
        None, description="The port that takes the .cfg. Default: the same board's other port"
    )
    radar_baud: int | None = Field(
        None, gt=0, le=20_000_000, description="The data port's speed. Default: the usual ones are tried"
    )
    image_rate_hz: float = Field(
        1.0,
        gt=0,
        le=1000,
        description="Images a second, for a folder of images, a snapshot URL, or a bare video stream that "
        "does not tell its rate",
    )
    stall_s: float = Field(5.0, gt=0, le=86_400, description="A live source silent for this long is reopened")

    @field_validator("camera", "mic", mode="before")
    @classmethod
    def _take_a_number(cls, value: object) -> object:
        return str(value) if type(value) is int else value

    @field_validator("rotate", mode="before")
    @classmethod
    def _take_digits(cls, value: object) -> object:
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    @field_validator("radar_columns", mode="before")
    @classmethod
    def _split_on_commas(cls, value: object) -> object:
        return tuple(name.strip() for name in value.split(",")) if isinstance(value, str) else value
