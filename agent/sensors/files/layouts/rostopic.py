"""What `rostopic echo` and `ros2 topic echo` print: a message of indented fields, then "---"."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from maoi.agent.sensors.files.layouts.records import Record, RecordTable
from maoi.agent.sensors.files.notes import Notes
from maoi.core.errors import InputError
from maoi.core.tables import read_lines

_FIELD = re.compile(r"(\s*)(\w+) ?:(?:\s+(.*))?")
_END = "---"
_MAX_FIELDS = 4096
_TOP_LINES = 200


def is_rostopic(path: Path) -> bool:
    lines = [text for _, line in islice(read_lines(path), _TOP_LINES) if (text := line.strip())]
    fields = sum(bool(_FIELD.fullmatch(line)) for line in lines)
    is_marked = _END in lines or lines[:1] == ["header:"]
    return is_marked and fields > 0 and fields >= (len(lines) - lines.count(_END)) / 2


def rostopic_table(path: Path, notes: Notes) -> RecordTable:
    return RecordTable(path, lambda: _messages(path), notes)


def _messages(path: Path) -> Iterator[Record]:
    record: Record = {}
    parents: list[tuple[int, str]] = []
    width = 0
    for number, line in read_lines(path):
        if line.strip() == _END:
            if record:
                width = len(record)
                yield _with_stamp(record)
            record, parents = {}, []
        elif (field := _FIELD.fullmatch(line.rstrip())) and field[2] != "WARNING":
            indent, name, text = len(field[1]), field[2], field[3]
            parents = [parent for parent in parents if parent[0] < indent]
            if text is None:
                parents.append((indent, name))
                continue
            name = ".".join([parent for _, parent in parents] + [name])
            if name in record or len(record) > _MAX_FIELDS:
                raise InputError(
                    f"{path}, line {number}: a message should have ended with {_END} before this"
                )
            record[name] = number, text.strip("'\"")
    if 0 < len(record) < width:
        start = next(iter(record.values()))[0]
        raise InputError(f"{path}, line {start}: the last message is cut short; delete it")
    if record:
        yield _with_stamp(record)


def _with_stamp(record: Record) -> Record:
    """The header's two halves of a time as one field, in ROS 1's spelling or ROS 2's."""
    for whole, part in (("secs", "nsecs"), ("sec", "nanosec")):
        if f"header.stamp.{whole}" in record and f"header.stamp.{part}" in record:
            line, seconds = record.pop(f"header.stamp.{whole}")
            record["time_s"] = line, f"{seconds}.{record.pop(f'header.stamp.{part}')[1].zfill(9)}"
    return record
