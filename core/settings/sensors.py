"""Which sources are read, and how."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from maoi.core.types.names import Modality
from maoi.core.types.schema import Typed

SOURCE_SETTINGS: dict[Modality, str] = {"image": "camera", "audio": "mic", "signal": "radar"}
MAX_STRETCH = 4.0
_Side = Annotated[int, Field(ge=16, le=8192)]


def _take_digits(value: object) -> object:
    """`--set` gives text, which pydantic turns into a number only where any number will do."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


Rotation = Annotated[Literal[0, 90, 180, 270], BeforeValidator(_take_digits)]


class SensorSettings(Typed):
    # With none named the sample clips play; with some, the rest are off.
    camera: str | None = Field(None, description="A camera, a file or `off`")
    mic: str | None = Field(None, description="A microphone, a file or `off`")
    radar: str | None = Field(None, description="A radar or another sensor, a file or `off`")
    live: bool = Field(False, description="Use the devices found for the sources not named")
    camera_size: tuple[_Side, _Side] | None = Field(
        None, description="The width and height to ask a USB or ribbon camera for"
    )
    rotate: Rotation = Field(0, description="Turns pictures clockwise")
    stretch: float = Field(
        1.0, ge=1 / MAX_STRETCH, le=MAX_STRETCH, description="Multiplies the pictures' width, before `rotate`"
    )
    mic_channel: int | None = Field(None, ge=0, le=63, description="Use only this channel, counted from 0")
    stream_clock: bool = Field(
        True, description="Date a network camera's data by its own clock, not on arrival"
    )
    certificate: str | None = Field(None, description="A PEM file that must vouch for a network camera")
    audio_window_s: float = Field(2.0, ge=0.25, le=30, description="The sound that one answer covers")
    signal_window_s: float = Field(3.0, ge=0.25, le=86_400, description="The signal that one answer covers")
    radar_rate_hz: float | None = Field(
        None, gt=0, le=10_000, description="Frames a second. It overrides a file's timestamps"
    )
    radar_columns: tuple[str, ...] | None = Field(
        None, description="The columns to use, their roles, or their names"
    )
    radar_cfg: str | None = Field(None, description="A TI board's profile")
    radar_command_port: str | None = Field(None, description="The port that takes the profile")
    radar_baud: int | None = Field(
        None, gt=0, le=20_000_000, description="The data port's speed. By default the usual ones are tried"
    )
    image_rate_hz: float = Field(
        1.0,
        gt=0,
        le=1000,
        description="The rate of a folder of pictures, a snapshot URL, or a video that states none",
    )
    stall_s: float = Field(5.0, gt=0, le=86_400, description="A live source silent for this long is reopened")

    @field_validator("camera", "mic", mode="before")
    @classmethod
    def _take_a_number(cls, value: object) -> object:
        return str(value) if type(value) is int else value

    @field_validator("radar_columns", mode="before")
    @classmethod
    def _split_on_commas(cls, value: object) -> object:
        return tuple(name.strip() for name in value.split(",")) if isinstance(value, str) else value

    def window_s(self, modality: Modality) -> float:
        """How long one sample lasts. A picture takes no time."""
        return {"image": 0.0, "audio": self.audio_window_s, "signal": self.signal_window_s}[modality]
