"""The entries of a JSON file one at a time: JSON Lines, an array, or an array under "data" or "frames"."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError
from maoi.core.tables import read_pieces

MAX_ENTRY_CHARACTERS = 16_000_000
_PIECE_CHARACTERS = 1 << 16
_LIST_KEYS = ("data", "frames")
_SPACE = re.compile(r"[ \t\n]*")
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]]|\[\s*-?[\d.eE+-]+\s*[,\]]\s*[^a-zA-Z\s])')
_COMMENT = re.compile(r"\s*(#|//|```)")  # no line of JSON starts so
_LONGEST_TOKEN = 32
_GROWTH = 15
_MAX_KEYS = 4096


def is_json(path: Path) -> bool:
    scanner = _Scanner(path)
    return bool(scanner.peek() and _JSON_START.match(scanner.ahead(200) + ","))


def entries(path: Path, beside: dict[str, Any]) -> Iterator[tuple[int, Any]]:
    """(line, entry). The array's sibling keys are put in `beside`, as they are passed."""
    scanner = _Scanner(path)
    if scanner.peek() == "{" and scanner.enter_list(beside):
        yield from scanner.items()
        scanner.leave_list(beside)
        return
    scanner = _Scanner(path)
    if scanner.peek() == "[" and not re.match(r"\[[^\n]*\][ \t]*\n\s*\[", scanner.ahead(_PIECE_CHARACTERS)):
        yield from scanner.items()
    while following := scanner.peek():
        if following == ",":
            raise InputError(
                f"{path}, line {scanner.line}: a comma follows an entry, but no [ opens a list of them. "
                "Put [ and ] around the entries, with no comma after the last, "
                "or remove the commas between them"
            )
        yield scanner.line, scanner.value()


def _without_comments(path: Path) -> Iterator[str]:
    last_line, is_comment, idle = 0, False, 0
    for line, piece in read_pieces(path, _PIECE_CHARACTERS):
        if line != last_line:
            last_line, is_comment = line, bool(_COMMENT.match(piece))
        idle = idle + len(piece) if is_comment or piece.isspace() else 0
        if idle > MAX_ENTRY_CHARACTERS:
            raise InputError(f"{path}, line {line}: no JSON in {MAX_ENTRY_CHARACTERS:,} characters")
        yield "\n" * piece.endswith("\n") if is_comment else piece


class _Scanner:
    def __init__(self, path: Path) -> None:
        self.line = 1
        self._path, self._pieces = path, _without_comments(path)
        self._text, self._at, self._characters = "", 0, 0
        self._decoder = json.JSONDecoder()

    def peek(self) -> str:
        """The next character that is not white space; empty at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._move_to(space.end() if space else self._at)
            if self._at < len(self._text) or not self._read():
                return self._text[self._at : self._at + 1]

    def ahead(self, characters: int) -> str:
        if len(self._text) - self._at < characters:
            self._read()
        return self._text[self._at : self._at + characters]

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                may_go_on = len(self._text) - error.pos < _LONGEST_TOKEN or "Unterminated" in error.msg
                line = self.line + self._text.count("\n", self._at, error.pos)
                if not (may_go_on and self._read()):
                    cause = (
                        "the JSON is cut short or damaged" if may_go_on else f"not valid JSON: {error.msg}"
                    )
                    before, after = self._text[: error.pos].rstrip(), self._text[error.pos : error.pos + 1]
                    if (before.endswith(",") and after in ("]", "}")) or "trailing comma" in error.msg:
                        cause = "not valid JSON: a comma comes before a closing bracket; remove it"
                    raise InputError(f"{self._path}, line {line}: {cause}") from None
            except (RecursionError, ValueError):
                raise self._error("the JSON is nested too deeply, or a number is too long") from None
            else:
                # A number at the end of the text so far may have more digits.
                if len(self._text) - end > _LONGEST_TOKEN or not self._read():
                    self._move_to(end)
                    return value

    def enter_list(self, beside: dict[str, Any]) -> bool:
        """Moves to the array of frames in the object that starts here, if it has one."""
        self._take("{")
        for _ in range(_MAX_KEYS):  # an object of more is read whole, within the limit for an entry
            if self.peek() != '"' or self._characters > 2 * MAX_ENTRY_CHARACTERS:
                break
            key = self.value()
            self._take(":")
            if key in _LIST_KEYS and self.peek() == "[" and re.match(r"\[\s*[{\[\]]", self.ahead(200)):
                return True
            beside[key] = self.value()
            if self.peek() == ",":
                self._take(",")
        beside.clear()
        return False

    def leave_list(self, beside: dict[str, Any]) -> None:
        """Reads the rest of that object. Another after it would otherwise be left out unseen."""
        while self.peek() == ",":
            self._take(",")
            if self.peek() == '"':
                key = self.value()
                self._take(":")
                beside[key] = self.value()
        self._take("}")
        if self.peek():
            raise self._error(
                "more follows the object that holds the frames; keep one recording in a file, "
                'or with a frame on each line, name its list "points"'
            )

    def items(self) -> Iterator[tuple[int, Any]]:
        self._take("[")
        while self.peek() != "]":
            yield self.line, self.value()
            if self.peek() != "]":
                self._take(",")
                if self.peek() == "]":
                    raise self._error("not valid JSON: a comma follows the last entry; remove it")
        self._take("]")

    def _take(self, character: str) -> None:
        if (found := self.peek()) != character:
            raise self._error(f"not valid JSON: expected '{character}'" if found else "the JSON is cut short")
        self._at += 1

    def _move_to(self, at: int) -> None:
        self.line += self._text.count("\n", self._at, at)
        self._at = at

    def _read(self) -> bool:
        """Multiplies what is held, so that a long entry is parsed only a few times. False at the end."""
        held = len(self._text) - self._at
        if held > MAX_ENTRY_CHARACTERS:
            raise self._error(f"an entry is longer than the limit of {MAX_ENTRY_CHARACTERS:,} characters")
        more, count = [], 0
        wanted = max(min(_GROWTH * held, MAX_ENTRY_CHARACTERS + 1 - held), _PIECE_CHARACTERS)
        for piece in self._pieces:
            more.append(piece)
            if (count := count + len(piece)) >= wanted:
                break
        self._characters += count
        if more:
            self._text, self._at = self._text[self._at :] + "".join(more), 0
        return bool(more)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self.line}: {cause}")
