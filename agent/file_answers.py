"""The networks' answers for single files."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files import modality_of, open_audio, open_signal, open_video
from maoi.agent.sensors.windows import SignalWindow
from maoi.core.boxes import union_area
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import NetworkName
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats, Sample
from maoi.models.runtime.loading import Networks
from maoi.models.speech.pieces import pieces

__all__ = ["FileInference"]

_PIECE_S = 20  # within what every speech network takes at once


class FileInference:
    """Loads each network when a file first needs it."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self._networks: dict[NetworkName, Networks] = {}

    def __call__(self, path: str | Path) -> dict[str, Any]:
        """`label` and `r_img` of an image or a first frame, a sound's `text`, or a signal's `forecast`."""
        answer = {"image": self._image, "audio": self._audio, "signal": self._signal}[modality_of(Path(path))]
        return {"file": str(path), **answer(Path(path))}

    def _run(self, name: NetworkName, sample: Sample) -> Any:
        if name not in self._networks:
            self._networks[name] = Networks.load(self._settings.models, [name])
        networks = self._networks[name]
        return networks.run(name, sample) if networks.identities else None

    def _image(self, path: Path) -> dict[str, Any]:
        frame = next(iter(open_video(path, self._settings.sensors)))
        detection = self._run("detector", frame)
        boxes = detection.boxes if detection else None
        return {
            **self._run("resnet", frame).model_dump(mode="json"),
            "r_img": None if boxes is None else union_area(boxes),
            "boxes": None if boxes is None else [box.model_dump() for box in boxes],
        }

    def _audio(self, path: Path) -> dict[str, Any]:
        outputs = [
            self._run("ds2", AudioSample(piece, 0.0))
            for piece in _pieces(open_audio(path, self._settings.sensors.mic_channel))
        ]
        if any(output.untrained for output in outputs):
            return {"text": None, "untrained": True}
        return {"text": " ".join(output.text for output in outputs if output.text), "untrained": False}

    def _signal(self, path: Path) -> dict[str, Any]:
        """The forecast follows the file's last window."""
        signal = open_signal(path, self._settings.sensors)
        window = SignalWindow(self._settings.sensors.signal_window_s, signal.rate_hz)
        for frame in signal:
            window.push(frame, frame.time_s or 0.0)
        if (sample := window.take(partial=True)) is None:
            raise InputError(f"{path} holds no frames")
        return self._run("tft", sample).model_dump(mode="json")


def _pieces(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Long sound is cut at its pauses as it streams, so that no word is split."""
    held: list[Floats] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) > _PIECE_S * AUDIO_RATE_HZ:
            *whole, rest = pieces(np.concatenate(held), _PIECE_S)
            yield from whole
            held = [rest]
    if held:
        yield np.concatenate(held)
