"""The bytes of a radar's serial port, saved as they came or written out as numbers."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from maoi.agent.sensors.files.layouts.layout import Layout, StoredFrame, cloud_of
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.hilink.parser import ReportParser
from maoi.agent.sensors.hilink.reports import Model, model_in
from maoi.agent.sensors.mmwave import MAGIC, RadarConfig, UartParser, read_config
from maoi.agent.sensors.rows.dates import Dates
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError
from maoi.core.files import reading, user_path
from maoi.core.tables import read_lines, read_pieces

_BLOCK_BYTES = 1 << 16
_HEAD_BYTES = 1 << 20
_TOP_LINES, _TOP_CHARACTERS = 400, 100_000
_WRITTEN_HEADER = re.compile(  # only a quick first test
    r"f4.{0,4}f3|aa.{0,4}ff|2.{0,5}1.{0,5}4.{0,5}3.{0,5}6.{0,5}5|244..?243|170..?255", re.IGNORECASE
)
_HEX = r"(?:0x[0-9a-f]{1,2}|(?>(?:[0-9a-f]{2})+)|[0-9a-f])(?![\w.])"  # Arduino prints no leading zero
_PYTHON_BYTES = re.compile(r"""\bb(['"])((?>(?:\\.|(?!\1)[ -~])*))\1""")
_UNIX_TIME = re.compile(r"(?<![\d.])\d{10}\.\d+")
_RUNS = {  # by their base
    16: re.compile(
        rf"(?<![\w.]){_HEX}(?>(?: {{1,2}}{_HEX})+|(?:, ?{_HEX})+|(?::{_HEX})+|(?:-{_HEX})+)?",
        re.IGNORECASE,
    ),
    10: re.compile(r"(?<![\w.:-])\d{1,3}(?![\w.])(?>(?:(?:[,;] ?| )\d{1,3}(?![\w.:-]))+)"),
}
_OFFSET = re.compile(
    r"^0[0-9a-f]{6,7}(?::| ) (.{,49}?)(?:  [^0-9a-f].*|  .{16}|$)", re.IGNORECASE
)  # xxd, hexdump -C
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d(?:\.\d+)?")

Block = tuple[bytes, float | None]  # and when it came


def is_capture(head: bytes) -> bool:
    return MAGIC in head or model_in(head) is not None


def written_base(path: Path) -> int | None:
    """16 or 10, for text whose numbers are a radar's bytes."""
    lines, characters = [], 0
    for _, line in islice(read_pieces(path, _BLOCK_BYTES), _TOP_LINES):
        lines.append(line)
        if (characters := characters + len(line)) > _TOP_CHARACTERS:
            break
    if not _WRITTEN_HEADER.search("".join(lines)):
        return None
    found = {base: b"".join(_bytes_in(line, base)[0] for line in lines) for base in _RUNS}
    # TI's magic word is the same in both, and the wrong one breaks the runs short.
    return max((base for base in found if is_capture(found[base])), key=lambda b: len(found[b]), default=None)


def capture_layout(path: Path, cfg: str | None, notes: Notes, base: int | None = None) -> Layout:
    """Bytes hold no times: a TI board's rate comes from `cfg`, or from a .cfg of the same name."""
    blocks = partial(_raw_blocks, path) if base is None else partial(_written_blocks, path, base)
    head = bytearray()
    for block, _ in blocks():
        head += block
        if len(head) >= _HEAD_BYTES:
            break
    if MAGIC not in head and (model := model_in(bytes(head))):
        return _Capture(path, blocks, partial(ReportParser, model), notes).layout(model, model.rate_hz)
    config = read_config(user_path(cfg)) if cfg else _config_beside(path, notes)
    step_m_per_s, rate_hz = (config.doppler_step_m_per_s, config.rate_hz) if config else (None, None)
    return _Capture(path, blocks, partial(UartParser, step_m_per_s), notes).layout(None, rate_hz)


class _Capture:
    def __init__(
        self,
        path: Path,
        blocks: Callable[[], Iterator[Block]],
        parser: Callable[[], UartParser | ReportParser],
        notes: Notes,
    ) -> None:
        self._path, self._blocks, self._parser, self._notes = path, blocks, parser, notes

    def layout(self, model: Model | None, rate_hz: float | None) -> Layout:
        maker, parser = f"Hi-Link {model.name}" if model else "TI mmWave", self._parser()
        if (first := next((frame for frame, _ in self._parsed(parser)), None)) is None:
            raise InputError(
                f"{self._path} is a {maker} capture without one whole frame ({parser.broken_frames} broken): "
                + (
                    parser.problem
                    or "it is cut short, was saved as text, or is of a firmware that is not read"
                )
            )
        content = f"{maker} capture, {model.content if model else cloud_of(first.columns)}"
        return Layout(first.columns, partial(self._frames, first.columns), rate_hz, first.is_series, content)

    def _frames(self, columns: tuple[str, ...]) -> Iterator[StoredFrame]:
        parser = self._parser()
        for frame, stamp_s in self._parsed(parser):
            if frame.columns == columns:
                yield StoredFrame(frame.points, stamp_s, None, frame.present, frame.tracks, frame.strengths)
            else:
                parser.broken_frames += 1
        if parser.skipped_bytes + parser.broken_frames:
            self._notes.warn(
                f"left out {parser.broken_frames} broken frames, and {parser.skipped_bytes} bytes in all "
                "that are part of no whole frame" + (f". In some, {parser.problem}" if parser.problem else "")
            )

    def _parsed(self, parser: UartParser | ReportParser) -> Iterator[tuple[SignalFrame, float | None]]:
        stamp_s = None
        for block, stamp_s in self._blocks():
            yield from ((frame, stamp_s) for frame in parser.feed(block))
        yield from ((frame, stamp_s) for frame in parser.finish())


def _config_beside(path: Path, notes: Notes) -> RadarConfig | None:
    beside = path.with_suffix(".cfg")
    try:
        return read_config(beside) if beside.is_file() and beside != path else None
    except InputError as error:
        notes.warn(f"{error}; it is ignored")
        return None


def _raw_blocks(path: Path) -> Iterator[Block]:
    with reading(path), path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            yield block, None


def _written_blocks(path: Path, base: int) -> Iterator[Block]:
    dates, stamp_s = Dates(lambda _: None), None
    for number, line in read_lines(path):
        block, before = _bytes_in(line, base)
        if time := _TIME_OF_DAY.search(before):
            with suppress(ValueError):
                stamp_s = dates.elapsed_s(time[0], number)
        elif time := _UNIX_TIME.search(before):
            stamp_s = float(time[0])
        yield block, stamp_s


def _bytes_in(line: str, base: int) -> tuple[bytes, str]:
    """The line's longest run of bytes, and the text before it."""
    if literal := _PYTHON_BYTES.search(line):
        with suppress(ValueError, SyntaxError), warnings.catch_warnings(action="ignore"):  # of a bad escape
            return ast.literal_eval(literal[0]), line[: literal.start()]
    if dump := _OFFSET.match(line):
        line = dump[1]
    if not (run := max(_RUNS[base].finditer(line), key=lambda run: len(run[0]), default=None)):
        return b"", line
    words = re.split(r"[ ,;:-]+", run[0].lower())
    if base == 10:
        return bytes(min(int(word), 255) for word in words), line[: run.start()]
    return bytes.fromhex("".join(word.removeprefix("0x").zfill(2) for word in words)), line[: run.start()]
