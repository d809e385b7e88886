"""Which events go to a webhook or a phone."""

import re
from datetime import time
from typing import Any, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from maoi.core.types.events import EventKind
from maoi.core.types.schema import Typed

MAX_RULES = 16
_HOURS = re.compile(r"\s*(\d\d?)(?::([0-5]\d))?\s*(?:-|–|to)\s*(\d\d?)(?::([0-5]\d))?\s*")
_DAY_MIN = 24 * 60


def _span_min(hours: str) -> tuple[int, int]:
    """Both ends, in minutes after midnight."""
    if match := _HOURS.fullmatch(hours):
        from_h, from_min, to_h, to_min = (int(part or 0) for part in match.groups())
        span = 60 * from_h + from_min, 60 * to_h + to_min
        if max(span) <= _DAY_MIN and span[0] != span[1]:
            return span
    raise ValueError('must be two different times of day, such as "22:00-06:00"')


class AlertRule(Typed):
    """An event must pass every list that is not empty."""

    # Secret as a whole, since most services keep their token in the path.
    url: SecretStr | None = Field(None, description="A webhook's http(s) address, or an Apprise URL")
    url_file: str | None = Field(None, description="A file with that URL, to keep it out of the settings")
    sources: tuple[str, ...] = Field((), description="Names of streams")
    kinds: tuple[EventKind, ...] = ()
    labels: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    hours: str | None = Field(None, description='In the node\'s local time, such as "22:00-06:00"')
    pause_s: float = Field(60.0, ge=0, le=1e7, description="The least time between alerts of the same thing")
    picture: bool = Field(True, description="Send the event's picture")

    @field_validator("sources", "kinds", "labels", "zones", mode="before")
    @classmethod
    def _list_of_one(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("hours")
    @classmethod
    def _check_hours(cls, hours: str | None) -> str | None:
        if hours is not None:
            _span_min(hours)
        return hours

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if (self.url is None) == (self.url_file is None):
            raise ValueError("give either url or url_file")
        return self

    def is_within_hours(self, local: time) -> bool:
        from_min, to_min = _span_min(self.hours or "0-24")
        now_min = 60 * local.hour + local.minute
        return from_min <= now_min < to_min if from_min < to_min else not to_min <= now_min < from_min
