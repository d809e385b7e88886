"""Named cameras, which share one node."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from maoi.core.settings.objects import ObjectSettings
from maoi.core.settings.sensors import Rotation

MAX_CAMERAS = 8
CAMERA_NAME = re.compile(r"\w[\w-]{0,31}")
_TAKEN_NAMES = ("microphone", "radar", "edge", "image", "audio", "signal")


class CameraSettings(ObjectSettings):
    """A camera's table also takes the keys of `[objects]`, and inherits those that it leaves out."""

    source: str = Field(description="As `sensors.camera`")
    rotate: Rotation | None = Field(None, description="Default: `sensors.rotate`")

    @model_validator(mode="before")
    @classmethod
    def _take_a_number(cls, values: Any) -> Any:
        if isinstance(values, dict) and type(values.get("source")) is int:
            return values | {"source": str(values["source"])}
        return values

    def objects(self, inherited: ObjectSettings) -> ObjectSettings:
        own = self.model_fields_set & ObjectSettings.model_fields.keys()
        return inherited.model_copy(update={key: getattr(self, key) for key in own})


def _check_names(cameras: dict[str, CameraSettings]) -> dict[str, CameraSettings]:
    seen = set()
    for name in cameras:
        if not CAMERA_NAME.fullmatch(name):
            raise ValueError(f"{name[:40]!r} is no camera's name: use up to 32 letters, digits, _ and -")
        if name.lower() in _TAKEN_NAMES or name.lower() in seen:
            raise ValueError(f"the name '{name}' is taken")
        seen.add(name.lower())
    return cameras


Cameras = Annotated[dict[str, CameraSettings], AfterValidator(_check_names)]
