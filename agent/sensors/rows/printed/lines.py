"""Lines as a sensor prints them, one at a time, into rows with a header."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from maoi.agent.sensors.rows.cells import MAX_COLUMNS, is_reading, split_unit
from maoi.agent.sensors.rows.entries import counts, flattened, points_in
from maoi.agent.sensors.rows.printed.labels import Pair, bare_pair, labelled
from maoi.agent.sensors.rows.printed.targets import Targets, says_nobody
from maoi.agent.sensors.rows.printed.turns import MAX_KINDS, Rounds, Row, Titles
from maoi.core.tables.numerals import DecimalMark, decimal_mark, is_number, parse_number
from maoi.core.tables.shape import SPACES, are_units, is_value, split_line, uncommented

_COLOURS = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_MOMENT = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:,]\d+)?"
# The Arduino IDE and PlatformIO end a stamp with an arrow, and terminals and ESPHome put it in brackets.
_STAMP = re.compile(
    rf"(?:\"?({_MOMENT}) *-?>|\[({_MOMENT})\](?![,;\t])|({_MOMENT}) (?=[^\W\d][\w ]*[:=]|\{{)) ?"
)
_LOG_TAGS = re.compile(r"(?>(?:\[[^\[\]{,]*\])+):? *(?=[^\s,;])|[EWIDV] \(\d+\) [\w.-]+: ")
_ESPHOME_LINE = re.compile(r"\[([A-Z]{1,2})\]\[[\w.]+(?::\d+)?\]")
_ESPHOME_STATE = re.compile(
    r"\[(?:binary_)?sensor(?::\d+)?\]\S* '(.+)'(?:: Sending (?:initial )?state|: New state is| >>|:) "
    r"(?!Received new state)(\S+)(?: (?!with )(\S+))?"  # at the VERBOSE level, each raw value comes first
)
_LINE_PROTOCOL = re.compile(
    r"([^\W\d](?>(?:\\.|[^\s\\])*)) (\w+=(?>(?:\"[^\"]*\"|\\.|[^\s\"\\])+)) (\d{10,19})"
)
_PROTOCOL_FIELD = re.compile(r'(\w+)=(?:"[^"]*"|([^,]+?)[iu]?(?=,|$))')
_TELEPLOT = re.compile(r">([^\W\d][\w .-]{0,63}):(\d+):([-+.\deE]+)")  # name, time and value
_QUOTED_PAIRS = re.compile(r'(?>(?:"[^\W\d][^":=]*[:=][^"]*"[,;\t]?)+)')  # as a spreadsheet saves them
_TOPIC = re.compile(r"([\w./-]{1,200}/[\w ./-]{1,200}?) (?=\{)")  # mosquitto_sub -v
_TUPLE = re.compile(r"\(([-+\w., ]+?),?\)")
_UNGROUPED = re.compile(r"[-+]?\d*\.?\d*(?:[eE][-+]?\d+)?")
_JSON_WORDS = {"True": "true", "False": "false", "None": "null"}
BY_SENSOR = ("sensor", "value", "unit")


class Cloud(NamedTuple):
    entry: Any  # as JSON gave it
    stamp: str


def looks_printed(line: str) -> bool:
    """Whether a line has a form that no table's row has."""
    text = _COLOURS.sub("", line).strip()
    if (
        text.startswith(('{"', "{'"))
        or _TOPIC.match(text)
        or (_TUPLE.fullmatch(text) and "," in text)
        or _STAMP.match(text)
        or _ESPHOME_LINE.match(text)
        or _LINE_PROTOCOL.fullmatch(text)
        or _TELEPLOT.fullmatch(text)
        or _QUOTED_PAIRS.fullmatch(text)
        or says_nobody(text)
    ):
        return True
    try:
        return bool(labelled(text)) and not re.match(r"[^:=]*[,;\t]|\s*[#{]", text)
    except ValueError:
        return False


def is_esphomes(line: str) -> bool:
    return bool(_ESPHOME_LINE.search(line))


class PrintedLines:
    """A line without a number is a header if the next one fits it, and is otherwise passed over.

    `scout` has read the same lines before. What it took some lines to learn then holds from the first.
    """

    def __init__(self, scout: "PrintedLines | None" = None) -> None:
        self._words: Row | None = None
        self._words_separator: str | None = None
        self._headers: dict[int, Row] = {}  # by width
        self._width = 0
        self._marks: dict[tuple[str, ...], DecimalMark] = {}
        self._is_esphome = False
        self._has_rows: bool = scout is not None and scout._has_rows
        self._rounds, self._titles, self._targets = Rounds(), Titles(), Targets()
        if scout:
            self._titles.learn_from(scout._titles)
            self._targets.learn_from(scout._targets)

    def restart(self) -> None:
        """After a gap. The header is kept, since a sensor prints it only once."""
        self._rounds.lines.clear()
        self._targets.close()
        self._titles.heading = ""

    def finish(self) -> list[Row]:
        return self._rounds.close() + self._targets.close()

    def may_be_header(self, line: str) -> bool:
        try:
            return not (
                any(map(is_value, split_line(line)[1])) or labelled(line) or '"' in line or "]" in line
            )
        except ValueError:
            return False

    def read(self, line: str) -> Sequence[Row | Cloud]:
        """What the line completes. Raises ValueError or RecursionError, with the cause."""
        text, stamp = _COLOURS.sub("", line).strip("\ufeff\x1a\r\n "), ""
        if "\0" in text:
            raise ValueError("it is not UTF-8 text")
        if found := _STAMP.match(text):
            text, stamp = '"' * text.startswith('"') + text[found.end() :], found[1] or found[2] or found[3]
        if (comment := uncommented(text)) is not None:
            if self._words is None and not self._width:
                self._note_words(split_line(comment)[1], None, stamp)
            return []
        if level := _ESPHOME_LINE.match(text):
            if state := _ESPHOME_STATE.search(text.replace("\xa0", " ")):
                self._is_esphome = True
                return [Row(BY_SENSOR, [state[1], state[2], state[3] or ""], ("",) * 3, stamp)]
            if self._is_esphome or level[1] != "D":
                return []
        tags = found[0] if (found := _LOG_TAGS.match(text)) else ""
        if says_nobody(text := text[len(tags) :]):
            return self._nobody(stamp)
        rows = self._read_values(text, stamp, tags)
        if rows and isinstance(rows[-1], Row):
            self._targets.note(rows[-1])
        self._has_rows |= any(isinstance(row, Row) for row in rows)
        return rows

    def _nobody(self, stamp: str) -> Sequence[Row | Cloud]:
        """An empty room is a reading. Until there is another, it is taken for a cloud without points."""
        before = self.finish() if self._targets.nobody(stamp) or not self._has_rows else []
        for row in before:
            self._targets.note(row)
        if empty := self._targets.nobody(stamp):
            return [*before, empty]
        return before if self._has_rows else [*before, Cloud([], stamp)]

    def _read_values(self, text: str, stamp: str, tags: str) -> Sequence[Row | Cloud]:
        if text.startswith(("{", "[")):
            return [_json_row(_literal(text), stamp)]
        if topic := _TOPIC.match(text):
            return _topic_rows(topic[1], _literal(text[topic.end() :]), stamp)
        if "," in text and (inner := _TUPLE.fullmatch(text)):  # as MicroPython's plotters take them
            text = inner[1]
        if point := _LINE_PROTOCOL.fullmatch(text):
            return list(_protocol_rows(*point.groups()))
        if _QUOTED_PAIRS.fullmatch(text):
            text = text.replace('"', "")
        if point := _TELEPLOT.fullmatch(text):
            return [Row(("sensor", "time_ms", "value"), list(point.groups()), ("",) * 3)]
        separator, cells = split_line(text)
        fits_header = len(cells) > 1 and len(cells) in self._headers and is_value(cells[0])
        has_header = len(cells) in self._headers or (self._words and len(self._words.header) == len(cells))
        if not fits_header and (pairs := labelled(text) or ([] if has_header else bare_pair(text))):
            return self._labelled_rows(pairs, tags + text, stamp)
        if not any(is_value(split_unit(cell)[0]) for cell in cells):
            self._titles.heading = text if any(map(str.isalpha, text)) else self._titles.heading
            self._note_words(cells, separator, stamp)
            return []
        return [self._plain_row(text, separator, cells, stamp)]

    def _note_words(self, cells: list[str], separator: str | None, stamp: str) -> None:
        if not any(cells) or any(map(is_value, cells)):
            return
        if self._words and len(self._words.header) == len(cells) and are_units(cells):
            self._words = self._words._replace(units=tuple(cells))
        else:
            self._words, self._words_separator = Row(tuple(cells), [], ("",) * len(cells), stamp), separator

    def _plain_row(self, text: str, separator: str, cells: list[str], stamp: str) -> Row:
        words, self._words = self._words, None
        if len(cells) > 1 and is_number(text) and (len(words.header) == 1 if words else 1 in self._headers):
            # One name over "1,5" is a column with decimal commas, unless the name is only a greeting.
            cells = [text] if (words or self._headers[1]).header[0][-1] not in ".!" else cells
        if words and stamp and not words.stamp and len(words.header) == len(cells) + 1:
            words = Row(words.header[1:], [], words.units[1:])
        if words and self._words_separator == SPACES and separator != SPACES and len(cells) > 1:
            words = None  # "Starting up" is no header of "1,2"
        is_new_width = len(cells) != self._width and len(cells) <= 2 * MAX_COLUMNS
        if words and len(words.header) == len(cells) and is_new_width:
            self._headers[len(cells)] = words
        if self._headers and len(cells) not in self._headers:
            raise ValueError(f"it has {len(cells)} values, which does not fit the header")
        self._width, blank = len(cells), ("",) * len(cells)
        header, _, units, _ = self._headers.get(len(cells), Row(blank, [], blank))
        bare, own_units = zip(*map(split_unit, cells), strict=True)
        units = tuple(own or stated for own, stated in zip(own_units, units, strict=True))
        return Row(header, self._plain(header, list(bare), separator), units, stamp)

    def _labelled_rows(self, pairs: list[Pair], text: str, stamp: str) -> list[Row]:
        header, cells, units = zip(*pairs, strict=True)
        row = Row(header, self._plain(header, list(cells), ";" if ";" in text else ","), units, stamp)
        if (reports := self._targets.reports(row)) is not None:
            return reports
        name = re.search(rf"{re.escape(header[0])} ?[:=]", text)
        return self._rounds.add(self._titles.named(row, text[: name.start()] if name else ""))

    def _plain(self, header: tuple[str, ...], cells: list[str], separator: str) -> list[str]:
        """What earlier lines of the same kind proved of the decimal mark still holds."""
        if header not in self._marks and all(map(_UNGROUPED.fullmatch, cells)):
            mark: DecimalMark = "." if any("." in cell for cell in cells) else None
        else:
            mark = decimal_mark(cells, separator) or self._marks.get(header)
        if mark and (header in self._marks or len(self._marks) < MAX_KINDS):
            self._marks[header] = mark
        return [
            f"{parse_number(cell, mark):.15g}"
            if (mark == "," or not _UNGROUPED.fullmatch(cell)) and not cell.isdigit() and is_number(cell)
            else cell
            for cell in cells
        ]


def _literal(text: str) -> Any:
    """JSON, or a dict as Python prints it."""
    if text.startswith("{'") and '"' not in text:
        text = re.sub(r"(?<=[ \[])(True|False|None)\b", lambda word: _JSON_WORDS[word[0]], text).replace(
            "'", '"'
        )
    return json.loads(text)


def _topic_rows(topic: str, entry: Any, stamp: str) -> Sequence[Row | Cloud]:
    if isinstance(row := _json_row(entry, stamp), Cloud):
        return [row]
    return [
        Row(BY_SENSOR, [f"{topic}.{name}", cell, ""], ("",) * 3, stamp)
        for name, cell in zip(row.header, row.cells, strict=True)
        if is_reading(cell) and not counts(name)
    ]


def _json_row(entry: Any, stamp: str) -> Row | Cloud:
    if points_in(entry) is not None:
        return Cloud(entry, stamp)
    fields = list(flattened(entry)) if isinstance(entry, dict) else [("", value) for value in entry]
    cells = ["" if v is None else str(int(v) if isinstance(v, bool) else v) for _, v in fields]
    return Row(tuple(name for name, _ in fields), cells, ("",) * len(cells), stamp)


def _protocol_rows(series: str, fields: str, time: str) -> Iterator[Row]:
    """InfluxDB's line protocol: "room,floor=1 temp=21.5,hum=40i 1700000000000000000"."""
    prefix = ".".join(part.rpartition("=")[2] for part in series.replace("\\", "").split(","))
    for name, value in _PROTOCOL_FIELD.findall(fields):
        if value:
            cell = {"t": "true", "f": "false"}.get(value.lower(), value)
            yield Row(("sensor", "value", "time"), [f"{prefix}.{name}", cell, time], ("",) * 3)
