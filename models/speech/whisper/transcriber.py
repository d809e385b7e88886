"""Exported Whisper, ready to run: front end, greedy decoding and the guards against silence. No torch."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from maoi.core.errors import MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats
from maoi.core.types.schema import Data
from maoi.models.runtime.interface import OpenGraph
from maoi.models.speech.front_end import HOP, MEL_WINDOW, band_power
from maoi.models.speech.pieces import pieces
from maoi.models.speech.whisper import encoder

__all__ = ["DESCRIPTION_FILE", "EXPORT_VERSION", "PIECE_S", "Description", "load", "token_limit"]

EXPORT_VERSION = 1
DESCRIPTION_FILE = "whisper.json"
PIECE_S = 30  # padding to less is cheaper, but the decoder then repeats itself
# Whisper's own estimate that nobody speaks. OpenAI's decoder overrules it when the text is likely, which
# lets "you" and "Thank you." through for silence. Here it is final.
_NO_SPEECH_LIMIT = 0.65
_STEADY_DB = 4.5
_DB_PER_FEATURE = 40


class Description(Data):
    prompt: tuple[int, ...]
    no_speech: int
    suppressed: list[int]
    suppressed_first: list[int]
    spellings: list[str]  # each text token's bytes, as Latin-1. The next token ends the text
    past_shape: tuple[int, ...]


class Whisper:
    def __init__(self, folder: Path, open_graph: OpenGraph) -> None:
        self._description = Description.model_validate_json((folder / DESCRIPTION_FILE).read_bytes())
        self._encoder, self._decoder = open_graph("encoder"), open_graph("decoder")
        self._tokens = np.load(folder / "tokens.npy", mmap_mode="r")
        self._positions = np.load(folder / "positions.npy")
        self._mel_filters = np.load(folder / "mel_filters.npy")

    def __call__(self, sample: AudioSample) -> AudioOutput:
        if isinstance(sample, encoder.FramesWanted):
            return encoder.answer(sample)
        texts = map(self._transcribe, pieces(sample.samples, PIECE_S))
        return AudioOutput(text=" ".join(text for text in texts if text))

    def size_of(self, sample: AudioSample) -> float:
        if isinstance(sample, encoder.FramesWanted):
            return sample.duration_s
        return float(PIECE_S * sum(1 for _ in pieces(sample.samples, PIECE_S)))

    def features(self, samples: Floats) -> Floats:
        """Whisper's log-mel spectrogram of the samples, padded to 30 s: (bands, frames)."""
        padded = np.pad(samples, (0, PIECE_S * AUDIO_RATE_HZ - len(samples)))
        power = band_power(np.pad(padded, MEL_WINDOW // 2, mode="reflect"), self._mel_filters)[:, :-1]
        level = np.log10(np.maximum(power, 1e-10))
        return (np.maximum(level, level.max() - 8) + 4) / 4

    def _transcribe(self, samples: Floats) -> str:
        description = self._description
        features = self.features(samples)
        if _is_steady(features[:, : len(samples) // HOP]):
            return ""
        step = self._decoding(features)
        first = step(description.prompt[0])
        odds = np.exp(first - first.max())
        if odds[description.no_speech] > _NO_SPEECH_LIMIT * odds.sum():
            return ""
        for token in description.prompt[1:]:
            logits = step(token)
        logits[description.suppressed_first] = -np.inf
        end = len(description.spellings)
        tokens: list[int] = []
        for _ in range(token_limit(samples) - len(description.prompt)):
            logits[description.suppressed] = -np.inf
            if (token := int(logits[: end + 1].argmax())) == end:
                break
            tokens.append(token)
            logits = step(token)
        else:
            tokens = without_loop(tokens)
        spelt = "".join(description.spellings[token] for token in tokens)
        text = spelt.encode("latin-1").decode(errors="ignore")
        return " ".join(text.split()) if any(map(str.isalnum, text)) else ""

    def _decoding(self, features: Floats) -> Callable[[int], np.ndarray]:
        """A function that takes each token in turn, and gives the logits of the next."""
        memory = self._encoder({"features": features[np.newaxis]})
        feeds = {f"memory_{index}": tensor for index, tensor in enumerate(memory)}
        feeds["past"] = np.zeros(self._description.past_shape, np.float32)
        positions = iter(self._positions)

        def step(token: int) -> np.ndarray:
            feeds["embedded"] = (self._tokens[token] + next(positions))[np.newaxis]
            logits, feeds["past"] = self._decoder(feeds)
            if not np.isfinite(logits).all():
                raise MaoiError("whisper-tiny gave values that are not numbers")
            return logits[0]

        return step


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Whisper:
    return Whisper(folder, open_graph)


def token_limit(samples: Floats) -> int:
    """The prompt, and twice what fast talk needs. Only a decoder caught in a loop gets this far."""
    return 12 + math.ceil(10 * len(samples) / AUDIO_RATE_HZ)


def _is_steady(features: Floats) -> bool:
    """Whether no quarter of the spectrum changes its level from one tenth of a second to another.

    Hiss, hum and fans are steady, and speech is not. Whisper's own estimate misses long stretches of them.
    """
    tenths = features.shape[1] // 10
    levels_db = _DB_PER_FEATURE * features[:, : 10 * tenths].reshape(4, -1, tenths, 10).mean(axis=(1, 3))
    return bool((levels_db.max(axis=1) - np.quantile(levels_db, 0.2, axis=1)).max() < _STEADY_DB)


def without_loop(tokens: list[int]) -> list[int]:
    """If the tokens end by repeating a phrase three times or more, keep it once."""
    for period in range(1, len(tokens) // 3 + 1):
        end = len(tokens)
        while end > period and tokens[end - 1] == tokens[end - 1 - period]:
            end -= 1
        if len(tokens) - end >= 2 * period:
            return tokens[:end]
    return tokens
