"""What a training run is told, and the checks that need not wait for torch."""

from pathlib import Path

from pydantic import Field

from maoi.core.errors import InputError
from maoi.core.files import check_writable
from maoi.core.types.schema import Typed
from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.training.dataset import list_clips
from maoi.models.speech.weights import read_weights

__all__ = ["TrainingOptions"]

_MAX_WORDS = 1000


class TrainingOptions(Typed):
    minutes: float = Field(38.0, gt=0, le=7 * 24 * 60)
    words: tuple[str, ...] = Field(COMMANDS, min_length=1)
    running_speech: Path | None = None
    sounds: Path | None = None
    start_from: Path | None = None
    channels: int = Field(48, ge=1, le=256)
    hidden: int = Field(128, ge=1, le=2048)
    layers: int = Field(3, ge=1, le=16)
    threads: int | None = Field(None, ge=1, le=256)
    seed: int = Field(0, ge=0, lt=2**32)

    def check(self, folder: Path, out: Path) -> None:
        found = {clip.word for clip in list_clips(folder, "train")}
        if missing := [word for word in self.words if word not in found]:
            raise InputError(
                f"{folder} has no training clips of {', '.join(missing)}. "
                "Name the words to report with --words"
            )
        if len(found) > _MAX_WORDS:
            raise InputError(f"{folder} has {len(found)} words. The limit is {_MAX_WORDS}")
        if self.start_from:
            self._check_start(self.start_from)
        check_writable(out)

    def _check_start(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f'--start-from: {path} is not "commands" or a file')
        architecture = read_weights(path).architecture
        if architecture.front_end != "mel" or architecture.vocabulary is None:
            raise InputError(f"--start-from: {path} is not a network of words")
        for size in ("channels", "hidden", "layers"):
            fixed = getattr(architecture, size)
            if getattr(self, size) not in (fixed, TrainingOptions.model_fields[size].default):
                raise InputError(f"--{size} cannot be changed with --start-from: {path} has {fixed}")
