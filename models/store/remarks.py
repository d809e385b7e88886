"""What was assumed or doubted when a user's file was prepared. Kept with the export, and said in each run."""

import logging
from pathlib import Path

from maoi.core.types.schema import Data

log = logging.getLogger(__name__)

_FILE = "remarks.json"
_said: set[str] = set()


class Remarks(Data):
    assumed: str = ""
    doubts: tuple[str, ...] = ()

    def write(self, folder: Path) -> None:
        (folder / _FILE).write_bytes(self.model_dump_json().encode())


def remarks_in(folder: Path) -> Remarks:
    path = folder / _FILE
    return Remarks.model_validate_json(path.read_bytes()) if path.exists() else Remarks()


def say_remarks(folder: Path) -> None:
    remarks = remarks_in(folder)
    if remarks.assumed:
        log.info("%s", remarks.assumed)
    for doubt in remarks.doubts:
        log.warning("%s", doubt)


def _is_new(record: logging.LogRecord) -> bool:
    """A run loads a network several times, also in child processes, whose lines pass through here too."""
    is_new = record.getMessage() not in _said
    _said.add(record.getMessage())
    return is_new


log.addFilter(_is_new)
