"""The recordings that policies are compared on."""

from dataclasses import dataclass
from pathlib import Path

from maoi import sample_data
from maoi.agent.sensors.files import modality_of
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import Modality

MAX_LENGTH_S = 300.0  # of a longer recording only the start is used: its frames are held in memory
# The ticks whose windows lie in the sample clips' busy stretch, which wraps around, and in their calm one.
_BUSY_SPAN_S, _CALM_SPAN_S = (23.0, 42.0), (15.0, 22.0)
_FLAG_OF: dict[Modality, str] = {"image": "camera", "audio": "mic", "signal": "radar"}


@dataclass(frozen=True)
class Recording:
    name: str
    files: dict[Modality, Path]
    spans_s: tuple[tuple[float, float], ...] = ()  # played one after the other; none means all of it

    def playing_in(self, settings: Settings) -> Settings:
        sources = {flag: str(self.files.get(modality, "off")) for modality, flag in _FLAG_OF.items()}
        sensors = settings.sensors.model_copy(update={**sources, "live": False})
        return settings.model_copy(update={"sensors": sensors})


def sample_recordings() -> list[Recording]:
    files: dict[Modality, Path] = {
        "image": sample_data.CAMERA,
        "audio": sample_data.MIC,
        "signal": sample_data.RADAR,
    }
    return [
        Recording("bursty", files),
        Recording("calm", files, (_CALM_SPAN_S,)),
        Recording("shifts", files, 26 * (_CALM_SPAN_S,) + 6 * (_BUSY_SPAN_S,)),  # three minutes, then two
        Recording("mostly-calm", files, 40 * (_CALM_SPAN_S,) + (_BUSY_SPAN_S,)),
        Recording("busy", files, (_BUSY_SPAN_S,)),
    ]


def recording_at(path: Path) -> Recording:
    """One file, or a folder with at most one file for each modality, as `maoi record` leaves it."""
    if not path.is_dir():
        return Recording(path.stem, {modality_of(path): path})
    files: dict[Modality, Path] = {}
    for file in sorted(path.iterdir()):
        try:
            modality = modality_of(file)
        except InputError:  # notes and settings may lie beside the clips
            continue
        if modality in files:
            raise InputError(f"{path} holds two {modality} files: {files[modality].name} and {file.name}")
        files[modality] = file
    if not files:
        raise InputError(f"{path} holds no video, sound or radar file")
    return Recording(path.resolve().name, files)
