"""How well something transcribes commands, on speakers that training never hears."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.training.dataset import (
    Clip,
    Split,
    list_clips,
    list_unknown_words,
    read_audio,
    read_noise,
    read_running_speech,
)
from maoi.models.speech.training.scenes import Word

__all__ = ["ClipScore", "Tally", "Transcribe", "score_clips", "score_windows"]

Transcribe = Callable[[Floats], str | None]  # mono at 16 kHz, in -1..1

_WINDOW = 2 * AUDIO_RATE_HZ
_MARGIN = AUDIO_RATE_HZ // 10


@dataclass(frozen=True)
class Tally:
    right: int
    total: int

    @classmethod
    def of(cls, outcomes: Sequence[bool]) -> "Tally":
        return cls(sum(outcomes), len(outcomes))

    @property
    def share(self) -> float | None:
        return self.right / self.total if self.total else None

    def __str__(self) -> str:
        return f"{self.share:.1%} ({self.right} of {self.total})" if self.total else "none to score"


@dataclass(frozen=True)
class ClipScore:
    commands: Tally  # the text is that word and nothing else
    other_words: Tally  # the text is empty


def score_clips(
    folder: Path,
    transcribe: Transcribe,
    *,
    split: Split = "test",
    words: Sequence[str] = COMMANDS,
    limit: int | None = None,
) -> ClipScore:
    """The clips of a Speech Commands folder, as they are. `limit` takes a fixed sample of them."""
    outcomes: dict[bool, list[bool]] = {True: [], False: []}
    for clip in _shuffled(folder, split)[:limit]:
        command = clip.word in words
        outcomes[command].append(transcribe(read_audio(clip.path)) == (clip.word if command else ""))
    return ClipScore(Tally.of(outcomes[True]), Tally.of(outcomes[False]))


def score_windows(
    folder: Path,
    transcribe: Transcribe,
    *,
    split: Split = "test",
    words: Sequence[str] = COMMANDS,
    running_speech: Path | None = None,
) -> dict[str, Tally]:
    """Windows of two seconds, as the agent takes them. One is right when its whole text is."""
    random = np.random.default_rng(0)
    noise = [recording for recording in read_noise(folder, split) if len(recording)]
    clips = _shuffled(folder, split)
    commands = [clip for clip in clips if clip.word in words]
    others = [clip for clip in clips if clip.word not in words]
    speech = read_running_speech(running_speech, split) if running_speech else []

    def composed(groups: Sequence[Sequence[Clip]], noise_db: float) -> Tally:
        outcomes = []
        for group in groups:
            if (window := _compose(group, noise, noise_db, random)) is not None:
                said = " ".join(clip.word for clip in group if clip.word in words)
                outcomes.append(transcribe(window) == said)
        return Tally.of(outcomes)

    return {
        "a command, anywhere": composed([[clip] for clip in commands], -30),
        "a command, noise 10 dB below it": composed([[clip] for clip in commands], -10),
        "two commands": composed(list(zip(commands[::2], commands[1::2], strict=False)), -30),
        "another word, anywhere": composed([[clip] for clip in others], -30),
        "running speech": Tally.of([transcribe(window) == "" for window in _windows(speech)]),
        "noise": Tally.of([transcribe(window) == "" for window in _windows(noise)]),
    }


def _shuffled(folder: Path, split: Split) -> list[Clip]:
    clips = list_clips(folder, split) + list_unknown_words(folder, split)
    return [clips[index] for index in np.random.default_rng(0).permutation(len(clips))]


def _windows(recordings: Sequence[Floats]) -> Iterator[Floats]:
    for recording in recordings:
        yield from recording[: len(recording) // _WINDOW * _WINDOW].reshape(-1, _WINDOW)


def _compose(
    clips: Sequence[Clip], noise: Sequence[Floats], noise_db: float, random: np.random.Generator
) -> Floats | None:
    """The words in order, at random places and a random level. None if they do not fit."""
    words = [Word.locate(0, read_audio(clip.path)) for clip in clips]
    slack = _WINDOW - sum(word.end - word.start + _MARGIN for word in words)
    if slack < 0:
        return None
    window = np.zeros(_WINDOW, np.float32)
    start = _MARGIN // 2
    for word, gap in zip(words, random.dirichlet(np.ones(len(words) + 1)) * slack, strict=False):
        start += int(gap)
        offset = start - word.start
        inside = word.samples[max(-offset, 0) : _WINDOW - offset]
        window[max(offset, 0) :][: len(inside)] += inside
        start += word.end - word.start + _MARGIN
    if noise:
        recording = noise[int(random.integers(len(noise)))]
        stretch = np.resize(np.roll(recording, random.integers(len(recording))), _WINDOW)
        window += stretch / (stretch.std() + 1e-12) * 10 ** (noise_db / 20)
    return (window * 10 ** (random.uniform(-45, -20) / 20)).clip(-1, 1)
