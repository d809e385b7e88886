"""What a file's reader has to tell the user."""

import logging
from pathlib import Path

log = logging.getLogger(__name__)


class Notes:
    """Each warning is logged and kept once, however often the file is read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.warnings: tuple[str, ...] = ()

    def warn(self, message: str) -> None:
        if (warning := f"{self._path}: {message}") not in self.warnings:
            self.warnings += (warning,)
            log.warning("%s", warning)


class Noted:
    """A recording that says how it was read."""

    understood: str  # one line, without the file's name

    def __init__(self, path: Path, notes: Notes | None) -> None:
        self.path, self._notes = path, notes or Notes(path)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was guessed or lost. Damage further on adds to them when it is reached."""
        return self._notes.warnings
