"""What each kind of hardware offers: the energy that the whole machine has used."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

__all__ = ["Integrated", "MeterUnavailable", "Source", "read_number", "read_word"]


class MeterUnavailable(Exception):
    """The message says why, and how to mend it where that is known."""


class Source(Protocol):
    name: str
    period_s: float  # how often it must be read
    lag_s: float  # how long its readings take to follow the load

    def joules(self) -> float:
        """The energy since the last call. Raises MeterUnavailable, and starts afresh after that."""


class Integrated:
    """Energy from readings of power, by the trapezoid rule."""

    def __init__(
        self,
        name: str,
        watts: Callable[[], float],
        period_s: float,
        lag_s: float = 0.0,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.name, self.period_s, self.lag_s = name, period_s, lag_s
        self.watts, self._now_s = watts, now_s
        self._last: tuple[float, float] | None = watts(), now_s()

    def joules(self) -> float:
        last, self._last = self._last, None
        power_w, time_s = self._last = self.watts(), self._now_s()
        return (last[0] + power_w) / 2 * (time_s - last[1]) if last else 0.0


def read_word(path: Path) -> str:
    """A sysfs attribute, or "" if it cannot be read."""
    try:
        return path.read_text(errors="replace").strip("\0 \n")
    except OSError:
        return ""


def read_number(path: Path, remedy: str = "") -> float:
    """`remedy` says how to get the permission, should it be lacking."""
    try:
        number = float(path.read_text())
    except PermissionError:
        raise MeterUnavailable(f"no permission to read {path}{remedy}") from None
    except OSError as error:
        raise MeterUnavailable(f"cannot read {path}: {error.strerror or error}") from None
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise MeterUnavailable(f"{path} holds no number")
    return number
