"""Dates and times of day, in any usual spelling, as seconds."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import pairwise

from maoi.agent.sensors.rows.cells import RATE_OPTION

DAY_S = 86_400
_CLOCK = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:\.\d*)?)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_MILLISECONDS_AFTER_COLON = re.compile(r"(\d:\d\d:\d\d)[:,](\d+)")
_DOTTED_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d)[T _](\d\d)[.-](\d\d)[.-](?=\d\d)")  # fit for a file's name
_LIKE_A_DATE = re.compile(
    r"\d\D+\d+\D+\d|\d:\d|\d{4}[-/]\d|\d[-/]\d{4}|[a-z]{3}.*\d|\d.*[a-z]{3}", re.IGNORECASE
)
_MARKED_PARTS = re.compile(r"(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일]")
_PACKED_DATE = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:\.?(\d{3})|\.(\d+))?)?)?)?"
)
_PACKED_TIME = re.compile(r"([01]?\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)")
_NO_DATE = datetime(2000, 1, 1)
_UNIX_TIMES_S = (6e8, 4.2e9)  # 1989 to 2103


def unix_unit_s(stamp: float) -> float | None:
    """The unit in which `stamp` is a Unix time of our era, if there is one."""
    return next(
        (unit for unit in (1, 1e-3, 1e-6, 1e-9) if _UNIX_TIMES_S[0] < stamp * unit < _UNIX_TIMES_S[1]), None
    )


class Dates:
    """Reads one column from the top. Only the time between rows matters, so a missing zone or date does not.

    01/02/2024 is read both ways until a row rules one out, or until the two disagree on the time since the
    row before: then the shorter step forward is taken, with a warning.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._last_s: dict[bool, float | None] = {True: None, False: None}  # by whether the day comes first
        self._last_text: str | None = None
        self._elapsed_s = 0.0

    def elapsed_s(self, text: str, line: int) -> float:
        """Since the first row. Raises ValueError."""
        if text == self._last_text:
            return self._elapsed_s
        readings = _readings(text, list(self._last_s))
        steps_s = {
            order: 0.0 if (last_s := self._last_s[order]) is None else time_s - last_s
            for order, time_s in readings.items()
        }
        order = min(steps_s, key=lambda order: (steps_s[order] < 0, abs(steps_s[order])))
        if max(steps_s.values()) - min(steps_s.values()) > 1:
            self._warn(
                f"line {line}: '{text}' could start with the day or the month. "
                f"The {'day' if order else 'month'} is assumed, which is closer to the row before; "
                f"if that is wrong, give the rate with {RATE_OPTION}"
            )
            readings = {order: readings[order]}
        step_s = steps_s[order]
        if step_s < -DAY_S / 2 and _TIME_OF_DAY.match(text):
            step_s += DAY_S  # a time of day has passed midnight
        self._last_s, self._last_text = dict(readings), text
        self._elapsed_s = round(self._elapsed_s + step_s, 6)
        return self._elapsed_s


def is_date(text: str) -> bool:
    try:
        _readings(text, [True, False])
    except ValueError:
        return False
    return True


def unpacker(texts: Sequence[str]) -> Callable[[str], str] | None:
    """For stamps written without separators: 202503141200, 250314120000 or 120000. None for others.

    Only a full year marks them. The rest look like a count of seconds, and must prove to be none.
    """
    if texts and all(_PACKED_DATE.fullmatch(text) and is_date(_unpack_date(text)) for text in texts):
        return _unpack_date
    for unpack in (_unpack_time, _unpack_short_date):
        if _is_steadier_unpacked(texts, unpack):
            return unpack
    return None


def _unpack_date(text: str) -> str:
    if not (parts := _PACKED_DATE.fullmatch(text)):
        return text
    return "{}-{}-{} {}:{}:{}.".format(*parts.groups("00")) + (parts[7] or parts[8] or "0")


def _unpack_short_date(text: str) -> str:
    return _unpack_date(f"20{text}") if len(text.partition(".")[0]) == 12 else text


def _unpack_time(text: str) -> str:
    whole, point, fraction = text.partition(".")
    parts = _PACKED_TIME.fullmatch(whole.zfill(6) + point + fraction)  # a spreadsheet drops leading zeros
    return ":".join(parts.groups()) if parts and whole else text


def _is_steadier_unpacked(texts: Sequence[str], unpack: Callable[[str], str]) -> bool:
    """As a number, a clock's digits leap by 40 at each new minute."""
    if any(unpack(text) == text for text in texts) or not any(
        len(text.partition(".")[0]) > 4 for text in texts
    ):
        return False
    dates = Dates(lambda _: None)
    try:
        times_s, numbers = [dates.elapsed_s(unpack(text), 0) for text in texts], list(map(float, texts))
    except ValueError:
        return False
    unpacked, plain = ([abs(b - a) for a, b in pairwise(each) if b != a] for each in (times_s, numbers))
    if len(plain) != len(unpacked) or len(plain) <= 2:
        return False
    return 2 * max(unpacked) / min(unpacked) < max(plain) / min(plain)


def _readings(text: str, orders: list[bool]) -> dict[bool, float]:
    tidy = _MARKED_PARTS.sub(r"\1-\2-\3 ", " ".join(text.strip("'[] ").split()))
    tidy = _MILLISECONDS_AFTER_COLON.sub(r"\1.\2", _DOTTED_TIME.sub(r" \1:\2:", tidy)).strip()
    readings: dict[bool, float | None] = {}
    if parts := _DAY_AND_MONTH.match(tidy):
        year = parts[4] if len(parts[4]) == 4 else f"20{parts[4]}"
        for day_first in [True] if parts[2] == "." and True in orders else orders:
            day, month = (parts[1], parts[3]) if day_first else (parts[3], parts[1])
            if int(month) <= 12:
                readings[day_first] = _seconds(f"{year}-{month:0>2}-{day:0>2}{tidy[parts.end() :]}")
    else:
        readings = dict.fromkeys(orders, _seconds(tidy))
    if not (known := {order: time_s for order, time_s in readings.items() if time_s is not None}):
        raise ValueError(
            f"'{text[:40]}' is not a date or a time like those above it" if text else "a time is missing"
        )
    return known


def _seconds(text: str) -> float | None:
    if clock := _CLOCK.fullmatch(text):
        if clock[1] is None and "." not in clock[3]:  # 12:30 is a time of day, and 12:30.5 a stopwatch's
            return int(clock[2]) * 3600 + int(clock[3]) * 60
        return int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        if len(text) > 80 or not re.search(r"\d.*\D.*\d|[a-z]{3}\W+\d{4}", text, re.IGNORECASE):
            return None
        if not _LIKE_A_DATE.search(text):  # dateutil finds one in "10.58;"
            return None
        from dateutil import parser

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about zone names that it does not know
                moment = parser.parse(text, default=_NO_DATE)
            moment.utcoffset()
        except (ValueError, ArithmeticError):
            return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
