"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from maoi.core.types.samples import POINT_COLUMNS

ARRIVAL = "arrival time"  # the stamp that a serial monitor puts before a line
_ROLES = {  # each role's names, the surest first
    "x": "x posx xpos positionx xposition xcoord xcoordinate pointx targetx",
    "y": "y posy ypos positiony yposition ycoord ycoordinate pointy targety",
    "z": "z posz zpos positionz zposition zcoord zcoordinate pointz targetz",
    "velocity": "velocity radialvelocity dopplervelocity v vel vr doppler radialspeed speed targetspeed "
    "radialvel vrel rangerate relativevelocity dopplerspeed targetvelocity spd",
    "frame": "frame framenumber framenum frameno framenr frameid frameidx frameindex "
    "framecount framecounter fid",
    "point": "pointid pointidx pointindex pointnum pointnumber detobj objid objidx objectid point",
    "target": "targetid targetidx targetindex targetno targetnum trackid tid target",
    "time": "arrivaltime time timestamp timestamps datetime headerstamp stamp t ts abstime unixtime epoch "
    "unix utc lastupdated lastchanged lastupdatedts elapsed elapsedtime secondselapsed reltime uptime "
    "seconds secs sec millis milliseconds ms micros createdat "
    "zeit zeitstempel uhrzeit heure tiempo hora 时间",
    "date": "date day datum fecha 日期",
    "counter": "index idx seq sequence headerseq row sample n no nr unnamed0 entryid table counter "
    "packet iteration loop tick",
    "strength": "snr intensity rcs",
    "sensor": "entityid entity statisticid field measurement metric variable parameter topic sensor "
    "sensorname sensortype sensorid device devicename deviceid node nodeid metadataid channel "
    "stationid moteid",
    "identity": "id slot address addr",
    "label": "label class gesture session trial subject user userid",
    "remark": "activity status direction mode note notes comment run",
    "part of a time": "nanosec nsec nsecs year month doy dayofyear weekday dayofweek hour minute",
    "unit": "unit units unitofmeasurement attributesunitofmeasurement",
    "value": "value state val reading payload",
}
_ROLE_OF = {name: (role, rank) for role, names in _ROLES.items() for rank, name in enumerate(names.split())}
_LAST_RANK = 50
_PATTERNS = {  # for other names, as words in lower case
    "time": re.compile(r"(time ?stamp|datetime|unixtime)\b|\b(uptime|millis|micros|epoch)\b"),
    "counter": re.compile(
        r"(seq|sequence|sample|packet|pkt|msg|message|record|row|line|loop|reading) ?"
        r"(id|no|nr|num|number|idx|index|counter)$"
    ),
    # The cells decide about these: a "response time" and a "people count" are readings.
    "clock": re.compile(
        r"\b(time|elapsed|clock|runtime|ticks?|rtc|epoc|stamp|minutes|hours|monotonic|boot)\b"
    ),
    "tally": re.compile(
        r"(count|counter|cnt)\b|\b(ctr|seq|seqno|pkt|packets?|samples?|step|idx|num|no|nr)\b"
    ),
    "identity": re.compile(r"\bid$"),
}
_TARGET = r"(?:targets?|tgt|t|obj|person)?"
_RADAR = r"(?:(?P<radar>.+?)(?=target\d(?:x|y|speed)$))?"  # as in "sensor.hall_target_1_x"
_NUMBERED = re.compile(
    rf"{_RADAR}{_TARGET}(?P<before>\d)(?P<first>[a-z]+)|{_TARGET}(?P<second>[a-z]+)(?P<after>\d)"
)
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_UNIT_ENDING = re.compile(
    r"[ _./-](?:in[ _])?([mc]?m[ _/]?(?:per_|p)?s(?:ec)?|[mck]?m|km[/_p]?h|kph|mph|ft|[uμn]s|s|secs?|seconds"
    r"|min|minutes|h|hours|days|utc|iso)$"
)
_SPELLED_OUT = re.compile(r"(milli|centi|kilo)?met(?:er|re)s?(?![a-z])")
_JOINED_UNIT = re.compile(r"(time|timestamp|elapsed)(ms|us|ns|sec|s)|([xyz]|speed|velocity)([mc]m(?:p?s)?)")
_SECONDS = {
    name: seconds
    for seconds, names in {
        86_400.0: "days",
        3600.0: "h hr hrs hours",
        60.0: "min mins minutes",
        1.0: "s sec secs second seconds",
        1e-3: "ms msec msecs milli millis millisec millisecond milliseconds",
        1e-6: "us μs usec micro micros microsec microsecond microseconds",
        1e-9: "ns nsec nano nanos nanosecond nanoseconds",
    }.items()
    for name in names.split()
}
_LENGTH = re.compile(r"(mm|cm|km|m|ft|in)(?:[ _/]?(?:per_|p)?(s|sec|h))?")
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "in": 0.0254}
_SPEEDS = {"mph": 0.44704, "kph": 1 / 3.6}
_OTHER_QUANTITY = re.compile(r".*s(\^?2|\^-2)|m?g|(rad|deg|°)/s|dps|[uμ]t|°?[cf]|k|m?v")
_INERTIAL = re.compile(r"\b(acc|gyr|mag|grav|rotation)|\b[agm]?[xyz]\b")
_QUANTITY = re.compile(
    r"\b(temp(erature)?|hum(idity)?|pressure|co2|dist(ance)?|range|light|lux|level|volt(age)?|current|power"
    r"|energy|speed|height|altitude|weight|angle|rssi|battery|moisture)\d?\b"
)
_PRESENCE = re.compile(r"\b(presence|present|occupancy|occupied|has target)\b")


class Meaning(NamedTuple):
    role: str | None
    rank: int  # among names of the same role, the lowest wins
    unit: str
    slot: int | None = None  # of a table with columns for each target: 2 in "x2"
    radar: str = ""  # whose slot it is, if the name says

    @property
    def unit_s(self) -> float | None:
        return _SECONDS.get(self.unit)

    @property
    def to_metres(self) -> float:
        """Or to metres a second."""
        if self.unit in _SPEEDS:
            return _SPEEDS[self.unit]
        length = _LENGTH.fullmatch(self.unit)
        return _METRES[length[1]] / (3600 if length[2] == "h" else 1) if length else 1.0


@lru_cache(maxsize=4096)
def meaning_of(name: str, unit: str = "") -> Meaning:
    """Case, spaces and punctuation do not count: "Frame #" is "frame", and "X (mm)" is "x" in millimetres."""
    words = _words(_BRACKETED.sub("", name))
    name, unit = map(_folded, (name, unit))
    name = name.removeprefix("field.")  # rostopic echo -p
    if found := _BRACKETED.search(name) or _UNIT_ENDING.search(name):
        name, unit = name.replace(found[0], "") if found.re is _BRACKETED else name[: found.start()], found[1]
    key = re.sub(r"[\W_]", "", name)
    if key not in _ROLE_OF and (found := _NUMBERED.fullmatch(key)):
        numbered = meaning_of(found["first"] or found["second"], unit)
        if numbered.role in POINT_COLUMNS:
            return numbered._replace(slot=int(found["before"] or found["after"]), radar=found["radar"] or "")
    if key not in _ROLE_OF and (found := _JOINED_UNIT.fullmatch(key)):
        key, unit = found[1] or found[3], found[2] or found[4]
    others = ((role, _LAST_RANK) for role, pattern in _PATTERNS.items() if pattern.search(words))
    role, rank = _ROLE_OF.get(key) or next(others, (None, 0))
    unit = unit.strip("()[] ") or next(
        (word for word in (key, *words.split()) if word in _SECONDS and role in ("time", "clock")), ""
    )
    if role in (None, "sensor", "tally") and unit in _SECONDS:
        role = "clock"
    if role in (*POINT_COLUMNS, "time") and _OTHER_QUANTITY.fullmatch(unit):
        role = None  # "x (m/s²)" is no position, and "t (°C)" no time
    return Meaning(role, rank, unit)


def name_by_sensor(sensor: str, column: str) -> str:
    """A column's name once the sensors of a long table stand side by side."""
    return sensor if sensor and meaning_of(column).role == "value" else f"{sensor}.{column}".removeprefix(".")


@lru_cache(maxsize=4096)
def sensor_key(name: str) -> str:
    """The same for "Hall", "hall " and "hall.". In a symbol, as with P and p, the case counts."""
    key = " ".join(unicodedata.normalize("NFKC", name).split()).rstrip(".")
    return key.casefold() if len(key) > 2 else key


def may_number_sensors(name: str) -> bool:
    """A column called "room" holds the room's number, or else its temperature."""
    return _words(name) in ("room", "name", "type", "location", "floor", "station", "site")


def measures_motion(names: Sequence[str]) -> bool:
    """Whether these are an accelerometer's or a gyroscope's, which are read many times a second."""
    return sum(bool(_INERTIAL.search(_words(name))) for name in names) > 1


def names_quantity(name: str) -> bool:
    """Such a column is a reading even while it rises step by step."""
    return bool(_QUANTITY.search(words := _words(name)) or _INERTIAL.search(words))


@lru_cache(maxsize=4096)
def states_presence(name: str) -> bool:
    return bool(_PRESENCE.search(_words(name)))


def _folded(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().strip()
    whole = (found for found in _SPELLED_OUT.finditer(text) if not text[: found.start()][-1:].isalpha())
    if (found := next(whole, None)) and (found.start() or found[1] or found[0].endswith("s")):
        return text.replace(found[0], f"{(found[1] or '')[:1]}m")
    return text


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()
