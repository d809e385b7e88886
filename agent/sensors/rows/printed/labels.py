"""Lines in which each value follows its name: "temp:21.5,hum:40", "Humidity: 40 %  Heat index = 21 C"."""

import re
from typing import NamedTuple

from maoi.agent.sensors.rows.cells import GAPS, MAX_COLUMNS, STATES, UNIT

_PLAIN = r"[-+−]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?"
_GROUPED = (
    r"[-+−]?(?:\d{1,3}(?:(?>(?:,\d{3})+)\.\d++|(?>(?:\.\d{3})+),\d++"
    r"|(?>(?:['’\xa0\u202f]\d{3})+)(?:[.,]\d++)?)"
    r"|\d\d?(?>(?:,\d{3}){2,})|\d++,\d++(?![.,]\d))"
)
_WORDS = (
    rf"(?:-?nan|-?inf(?:inity)?|ovf|{'|'.join((*STATES, *GAPS))})"
    r"(?=$|[,;|\t%°]| [ %°*]| \S+ ?[:=]| \w{1,3}\b)"
)
# Times, dates, addresses and hexadecimal numbers are no values.
_PAIR = re.compile(
    rf"(?P<mark>:|=) *+\t?(?:(?P<value>{_GROUPED}|{_WORDS})"
    rf"|(?P<list>{_PLAIN}(?>(?:(?:, ?|\t){_PLAIN}(?![:=]))*)))"
    r"(?![\d:.]|[-/]\d|x[0-9a-f])",
    re.IGNORECASE,
)
_WORD = r"[^\W\d][\w.-]{0,63}"
_NUMBERED = r"(?:sensor|channel|ch|gate|zone|probe|adc|pin) #?\d{1,2}"
_IN_BRACKETS = r"(?: ?[(\[][^)\]]{1,12}[)\]])?"
_LAST_WORD = re.compile(rf"(?<![^\s,;|(>]){_WORD}{_IN_BRACKETS}$")
_LAST_WORDS = re.compile(
    rf"(?<![^\s,;|(>])(?:{_NUMBERED}|{_WORD})(?: {_WORD}){{0,3}}{_IN_BRACKETS}$", re.IGNORECASE
)
_UNIT = re.compile(rf"[^\s,;|)]+| (?:{UNIT})(?=[\s,;|]|$)")
_BARE = re.compile(rf"([^\W\d][\w./-]{{0,99}}(?: {_WORD}){{0,3}}) +({_PLAIN}) ?({UNIT})?")
_TARGET = re.compile(r"(?:target|track) ?(?:#|id ?[:=] ?)?(\d{1,3})\b[:,]? *(?=[^\W\d])", re.IGNORECASE)
_TARGET_HEADING = re.compile(r"\W*(?:target|track) ?#?(\d{1,3}) ?[-:=*\]][-=* ]*", re.IGNORECASE)
_AXIS = re.compile(r"(.+ )?[xyzw]", re.IGNORECASE)
_AXES_TITLE = re.compile(rf"({_WORD}){_IN_BRACKETS} ?(?::|->|=>) *[xyzw]$", re.IGNORECASE)
_LABEL_CHARACTERS = 120


class Pair(NamedTuple):
    name: str
    cell: str
    unit: str = ""


def bare_pair(text: str) -> list[Pair]:
    """For "Distance 80 cm" or "home/temp 21.5", which under a header would be a row."""
    return [Pair(*found.groups(""))] if (found := _BARE.fullmatch(text)) else []


def labelled(text: str) -> list[Pair]:
    """Empty for a line of another kind."""
    if heading := _TARGET_HEADING.fullmatch(text):
        return [Pair("target", heading[1])]
    pairs, end, title = [], 0, ""
    if target := _TARGET.match(text):
        pairs, end = [Pair("target", target[1])], target.end()
    has_value = False
    for found in _PAIR.finditer(text, end):
        before, end = text[end : found.start()].rstrip(), found.end()
        if has_value and (unit := _UNIT.match(before)) and unit.end() < len(before):
            pairs[-1], before = pairs[-1]._replace(unit=unit[0].strip()), before[unit.end() :]
        before = before[-_LABEL_CHARACTERS:]
        is_spaced = found["mark"] == ":" or text[found.start() - 1 : found.start()] == " "
        if not (has_value := bool(label := (_LAST_WORDS if is_spaced else _LAST_WORD).search(before))):
            continue
        name = label[0] if label else ""
        if axis := _AXIS.fullmatch(name):  # "Gyro X: 1, Y: 2" gives "Gyro X" and "Gyro Y"
            heading = _AXES_TITLE.search(before)
            title = axis[1] or (f"{heading[1]} " if heading else title)
            name = title + name[-1]
        cells = re.split(r", ?|\t", found["list"]) if found["list"] else [found["value"]]
        pairs += [Pair(f"{name}.{at}" if cells[1:] else name, cell) for at, cell in enumerate(cells, start=1)]
        if len(pairs) > 2 * MAX_COLUMNS:
            raise ValueError(f"it is past the limit of {MAX_COLUMNS} columns")
    if has_value and (unit := _UNIT.match(text, end)):
        pairs[-1] = pairs[-1]._replace(unit=unit[0].strip()[:12])
    return pairs if len(pairs) > bool(target) else []
