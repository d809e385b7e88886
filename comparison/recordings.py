"""The recordings that policies are compared on."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from maoi import sample_data
from maoi.agent.sensors.files import modality_of
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.settings.sensors import SOURCE_SETTINGS
from maoi.core.types.names import MODALITIES, Modality

SAMPLE_FILES: dict[Modality, Path] = {
    "image": sample_data.CAMERA,
    "audio": sample_data.MIC,
    "signal": sample_data.RADAR,
}
_CALM_S, _BUSY_S = ((12.0, 22.0),), ((22.0, 30.0), (0.0, 12.0))  # of the sample clips


@dataclass(frozen=True)
class Recording:
    name: str
    files: dict[Modality, Path]
    spans_s: tuple[tuple[float, float], ...] = ()  # played one after the other; none means all of it

    def playing_in(self, settings: Settings) -> Settings:
        """A node's settings with these files in place of its sources and named cameras, and no outputs."""
        sources = {flag: str(self.files.get(modality, "off")) for modality, flag in SOURCE_SETTINGS.items()}
        sensors = settings.sensors.model_copy(update={**sources, "live": False})
        weights = {name: each for name, each in settings.plan.weights.items() if name not in settings.cameras}
        plan = settings.plan.model_copy(update={"weights": weights})
        return settings.model_copy(
            update={"sensors": sensors, "cameras": {}, "plan": plan, "outputs": OutputSettings()}
        )


def sample_recordings() -> list[Recording]:
    return [
        Recording("bursty", SAMPLE_FILES),
        Recording("calm", SAMPLE_FILES, _CALM_S),
        Recording("shifts", SAMPLE_FILES, 18 * _CALM_S + 6 * _BUSY_S),  # three minutes, then two
        Recording("mostly-calm", SAMPLE_FILES, 28 * _CALM_S + _BUSY_S),
        Recording("busy", SAMPLE_FILES, _BUSY_S),
    ]


def recording_at(path: Path) -> Recording:
    """One file, or a folder with at most one file for each modality, as `maoi record` leaves it."""
    if not path.is_dir():
        return recording_of(path.stem, [path])
    found: dict[Path, Modality] = {}
    for file in sorted(path.iterdir()):
        with contextlib.suppress(InputError):  # notes and settings may lie beside the clips
            found[file] = modality_of(file)
    boxes = {file.with_suffix(".csv") for file, modality in found.items() if modality == "image"}
    clips = [file for file in found if file not in boxes and not file.name.endswith(".events.csv")]
    if not clips:
        raise InputError(f"{path} holds no video, sound or radar file")
    return recording_of(path.resolve().name, clips)


def recording_of(name: str, paths: Iterable[Path]) -> Recording:
    files: dict[Modality, Path] = {}
    for path in paths:
        if files.setdefault(modality := modality_of(path), path) != path:
            raise InputError(f"{name} has two {modality} files: {files[modality].name} and {path.name}")
    return Recording(name, {modality: files[modality] for modality in MODALITIES if modality in files})
