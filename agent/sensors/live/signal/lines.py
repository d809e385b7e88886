"""Lines of CSV or JSON, as a sensor prints them, into signal frames."""

import csv
import json
import re
from collections.abc import Sequence
from typing import Any

from maoi.agent.sensors.live.signal.readings import MAX_COLUMNS, MAX_POINTS, SteadyColumns, frame_of
from maoi.agent.sensors.sensor import SignalFrame

MAX_LINE_BYTES = 1 << 20
_LINE_END = re.compile(rb"[\r\n]")
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++\.?\d*+|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII
)
# The Arduino plotter's form, "temp:21.5,hum:40", and "temp=21.5 hum=40".
_LABELLED = re.compile(
    rf"(?:^|(?<=[\s,;]))([^\W\d][\w.]{{0,63}}) ?[:=]\s?([-+]?\d+,\d+|{_NUMBER.pattern})(?![\d:.]|,\d)",
    re.IGNORECASE,
)
_FRAME_NUMBER = re.compile(r"frame[ _]?(#|id|no|num|number)?", re.IGNORECASE)


class LineParser:
    """Feed it bytes as they come. A line that cannot be used is dropped, and counted in `broken_frames`."""

    def __init__(self, wanted: Sequence[str] | None = None) -> None:
        self.broken_frames = 0
        self.problem: str | None = None  # with the newest line that was dropped
        self._wanted = wanted
        self._steady = SteadyColumns()
        self._pending = b""
        self._may_be_cut = False
        self._words: list[str] = []  # the last line with no number in it: a header, or chatter
        self._headers: dict[int, list[str]] = {}  # by width
        self._width = 0
        self._frame_number: object = None
        self._cloud: list[dict[str, Any]] = []

    def restart(self) -> None:
        """The next bytes may start in mid-line. The header is kept, since a sensor prints it only once."""
        self._pending, self._may_be_cut, self._frame_number, self._cloud = b"", True, None, []

    def feed(self, data: bytes) -> list[SignalFrame]:
        *lines, self._pending = _LINE_END.split(self._pending + data)
        frames = []
        for line in lines:
            text = line.decode(errors="replace").strip("\ufeff\x1a ")
            may_be_cut, self._may_be_cut = self._may_be_cut, False
            try:
                if text.strip() and not text.startswith("#") and (frame := self._frame(text, may_be_cut)):
                    frames.append(self._steady.check(frame))
            except (ValueError, RecursionError, csv.Error) as error:
                self.broken_frames += 1
                self.problem = f"cannot use the line {text[:60]!r}: {error}"
        if len(self._pending) > MAX_LINE_BYTES:
            self.broken_frames += 1
            self.problem = f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
            self.restart()
        return frames

    def finish(self) -> list[SignalFrame]:
        """At the end of the input: a last line with no line end, and the cloud still being gathered."""
        frames = self.feed(b"\n")
        try:
            return frames + ([self._steady.check(frame_of(self._cloud, self._wanted))] if self._cloud else [])
        except ValueError:
            self.broken_frames += 1
            return frames

    def _frame(self, text: str, may_be_cut: bool) -> SignalFrame | None:
        if "\0" in text:
            raise ValueError("it is not UTF-8 text")
        if text[0] in "{[":
            return None if may_be_cut else frame_of(json.loads(text), self._wanted)
        if labelled := _LABELLED.findall(text):
            values = {name: float(value.replace(",", ".")) for name, value in labelled}
            return None if may_be_cut else frame_of(values, self._wanted)
        cells = _cells(text)
        if not any(isinstance(cell, float) for cell in cells):
            if any(cells):
                self._words = [str(cell) for cell in cells]
                self.problem = f"the line {text[:60]!r} holds no number"
            return None
        return None if may_be_cut else self._row(cells)

    def _row(self, cells: list[float | str]) -> SignalFrame | None:
        words, self._words = self._words, []
        if len(words) == len(cells) != self._width and len(cells) <= 2 * MAX_COLUMNS:
            self._headers[len(cells)] = _distinct(words)
        if self._headers and len(cells) not in self._headers:
            raise ValueError(f"it has {len(cells)} values, which does not fit the header")
        self._width = len(cells)
        if self._headers:
            names, wanted = self._headers[len(cells)], self._wanted
        elif self._wanted and len(self._wanted) == len(cells):
            names, wanted = list(self._wanted), None
        else:
            return frame_of(cells, self._wanted)
        row = dict(zip(names, cells, strict=True))
        number = next((value for name, value in row.items() if _FRAME_NUMBER.fullmatch(name)), None)
        position = [value for name, value in row.items() if name.lower() in ("x", "y")]
        if number is None or len(position) < 2:
            return frame_of(row, wanted)
        return self._gather(number, row if position != ["", ""] else None)

    def _gather(self, number: object, point: dict[str, Any] | None) -> SignalFrame | None:
        """With a line for each point, a frame is complete only when the next one begins."""
        finished = None
        if number != self._frame_number:
            finished = None if self._frame_number is None else self._cloud
            self._frame_number, self._cloud = number, []
        if point is not None and len(self._cloud) <= MAX_POINTS:
            self._cloud.append(point)
        return None if finished is None else frame_of(finished, self._wanted)


def _cells(text: str) -> list[float | str]:
    separator = next((mark for mark in ";\t,|" if mark in text), None)
    cells = (
        next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if separator else text.split()
    )
    numerals = [
        cell.strip().replace("−", "-").replace(",", "," if separator == "," else ".") for cell in cells
    ]
    return [
        float(numeral) if _NUMBER.fullmatch(numeral) else cell.strip()
        for cell, numeral in zip(cells, numerals, strict=True)
    ]


def _distinct(words: list[str]) -> list[str]:
    return [
        word if word and word not in words[:at] else f"{word or 'value'}{at + 1}"
        for at, word in enumerate(words)
    ]
