"""Stretches of time, as a person names them. Without a zone, they are in this machine's."""

import math
import re
from datetime import datetime, time, timedelta

from maoi.core.errors import InputError

_DAY = timedelta(days=1)
_AGO = re.compile(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)(?: ago)?")
_UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_FORMS = "today, yesterday, 2026-03-14, 22:00, '2026-03-14 22:00' or 8h"


def period_s(day: str | None, since: str | None, until: str | None, now: datetime) -> tuple[float, float]:
    """Both ends in POSIX time. `now` is local, with no zone.

    A bare time in `since` is on `day`, or else its latest passing. One in `until` is its first after that, so
    22:00 to 06:00 is a night.
    """
    option, text = "--day", day
    try:
        midnight = _day(day, now) if day is not None else None
        option, text = "--since", since
        first = _moment(since, now, after=midnight) if since is not None else midnight
        since_s = first.timestamp() if first else -math.inf
        option, text = "--until", until
        last = _moment(until, now, after=first) if until is not None else midnight and midnight + _DAY
        until_s = last.timestamp() if last else math.inf
    except (ValueError, OverflowError, OSError):
        forms = "today, yesterday or 2026-03-14" if option == "--day" else _FORMS
        raise InputError(f"{option} takes a form such as {forms} (got {text!r})") from None
    if until_s <= since_s:
        raise InputError(f"the period ends at {last:%Y-%m-%d %H:%M}, which is not after its start")
    return since_s, until_s


def _day(text: str, now: datetime) -> datetime:
    """Its midnight."""
    days_ago = {"today": 0, "yesterday": 1}.get(text.strip().lower())
    date = datetime.fromisoformat(text.strip()) if days_ago is None else now - days_ago * _DAY
    return datetime.combine(date, time())


def _moment(text: str, now: datetime, after: datetime | None) -> datetime:
    text = text.strip()
    if ago := _AGO.fullmatch(text):
        return datetime.fromtimestamp(now.timestamp() - float(ago[1]) * _UNIT_S[ago[2]])
    if bare := _TIME_OF_DAY.fullmatch(text):
        hour, minute, second = (int(part or 0) for part in bare.groups())
        moment = (after or now).replace(hour=hour, minute=minute, second=second, microsecond=0)
        if after is not None:
            return moment if moment >= after else moment + _DAY
        return moment if moment <= now else moment - _DAY
    word, _, rest = text.partition(" ")
    if word.lower() in ("today", "yesterday"):
        return _moment(rest or "0:00", now, after=_day(word, now))
    return datetime.fromisoformat(text)
