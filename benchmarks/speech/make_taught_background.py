"""Writes models/taught/sounds/background.safetensors: whitenings, a probe for speech, and the rivals.

python benchmarks/speech/make_taught_background.py speech-commands TALK SOUNDS

Only the speakers of the training split are read. New whitenings need a new version of the taught file.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import typer
from safetensors.numpy import save_file

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.rooms import in_room, room_response
from maoi.models.speech.training import dataset
from maoi.models.speech.training.made_sounds import made_clatter, made_sound
from maoi.models.speech.whisper.encoder import WIDTH, describe
from maoi.models.taught.sounds.examples import (
    FRAME,
    MARGIN,
    levels_db,
    loud_frames,
    loudest_span,
    main_span,
    with_margins,
)
from maoi.models.taught.sounds.rivals import TALK_PIECE_S
from maoi.models.taught.sounds.views import BACKGROUND_FILE, SPANS, View, running_mean

TALK_PIECES, WORDS, PHRASES, MADE_SOUNDS = 400, 280, 320, 80
PIECE = int(TALK_PIECE_S * AUDIO_RATE_HZ)
ORDINARY_SHARE = 0.2  # of all variation, beside what echo and noise change
RIDGES = {"phrase": 0.01, "sound": 0.3}
STRIDES = {"phrase": 1, "sound": 4}
Pairs = list[tuple[Floats, Floats]]  # frames as recorded, and in a room over something else


class Spoiler:
    def __init__(self, behind: Sequence[Sequence[Floats]], random: np.random.Generator) -> None:
        self._behind, self._random = behind, random

    def cut(self, recordings: Sequence[Floats], length: int) -> Floats:
        recording = recordings[self._random.integers(len(recordings))]
        return np.resize(recording[self._random.integers(max(len(recording) - length, 0) + 1) :], length)

    def pair(self, samples: Floats) -> tuple[Floats, Floats]:
        random = self._random
        heard = in_room(samples, room_response(random)) if random.random() < 0.85 else samples
        other = self.cut(self._behind[random.integers(len(self._behind))], len(samples))
        level = heard.std() * 10 ** (random.uniform(-20, -6) / 20)
        return describe(samples), describe(heard + other * np.float32(level / (other.std() + 1e-9)))


def short_phrases(talk: Sequence[Floats]) -> Iterator[Floats]:
    """Half a second to a second and a half of talk between two pauses."""
    for recording in talk:
        loud = loud_frames(levels_db(recording))
        for run in np.split(loud, np.flatnonzero(np.diff(loud) > 5) + 1):
            if 12 <= run[-1] - run[0] <= 35:
                yield np.pad(recording[max(run[0] - 2, 0) * FRAME : (run[-1] + 3) * FRAME], 6 * FRAME)


def fit_view(pairs: Pairs, kind: str) -> View:
    span = SPANS[kind]
    clean, spoilt = (np.vstack([running_mean(pair[side], span) for pair in pairs]) for side in (0, 1))
    both, change = np.vstack([clean, spoilt]), clean - spoilt
    covariance = change.T @ change / (2 * len(change)) + ORDINARY_SHARE * np.cov(both.T)
    sizes, axes = np.linalg.eigh(covariance + RIDGES[kind] * np.trace(covariance) / WIDTH * np.eye(WIDTH))
    whitening = axes / np.sqrt(sizes) @ axes.T
    return View(span, both.mean(axis=0), (whitening / np.abs(whitening).max()).astype(np.float16))


def fit_probe(speech: Pairs, sounds: Pairs) -> Floats:
    """Ridge regression to 1 for speech and -1 for the rest. The last number is the offset."""
    sides = [np.vstack([one[MARGIN:-MARGIN] for pair in pairs for one in pair]) for pairs in (speech, sounds)]
    sides = [np.pad(side, ((0, 0), (0, 1)), constant_values=1).astype(np.float64) for side in sides]
    moments = sum(side.T @ side / len(side) for side in sides) + 1e-4 * np.eye(WIDTH + 1)
    return np.linalg.solve(moments, sides[0].mean(axis=0) - sides[1].mean(axis=0)).astype(np.float32)


def main(speech_commands: Path, running_speech: Path, other_sounds: Path) -> None:
    random = np.random.default_rng(0)
    talk = dataset.read_running_speech(running_speech, "train", limit_s=3000)
    sounds = dataset.read_sounds(other_sounds)
    noise = dataset.read_noise(speech_commands, "train") + [made_clatter(random) for _ in range(6)]
    spoiler = Spoiler([noise, noise, sounds, talk], random)
    clips = dataset.list_clips(speech_commands, "train")
    of_each = [[clip for clip in clips if clip.word == word] for word in sorted({c.word for c in clips})]
    words = [dataset.read_audio(random.choice(of_each[n % len(of_each)]).path) for n in range(WORDS)]
    sounds += [made_sound(random) for _ in range(MADE_SOUNDS)]
    sounds += [spoiler.cut(noise, PIECE) for _ in range(40)]
    sounds = [np.pad(sound, (0, 2 * FRAME)) for sound in sounds]
    pieces = {
        "talk": [spoiler.cut(talk, PIECE) for _ in range(TALK_PIECES)],
        "phrases": [with_margins(word, main_span(levels_db(word))) for word in words]
        + list(islice(short_phrases(talk), PHRASES)),
        "sounds": [with_margins(sound, loudest_span(levels_db(sound), longest=30)) for sound in sounds],
    }
    pairs = {group: [spoiler.pair(piece) for piece in found] for group, found in pieces.items()}

    tensors = {"speech_probe": fit_probe(pairs["phrases"], pairs["sounds"])}
    for kind, fitted in (("phrase", pairs["talk"]), ("sound", pairs["sounds"] + pairs["talk"][::4])):
        view = fit_view(fitted, kind)
        tensors |= {f"{kind}.mean": view.mean, f"{kind}.whitening": view.whitening}
        for group, found in pairs.items():
            inside = slice(None) if group == "talk" or kind == "sound" else slice(MARGIN // 2, -MARGIN // 2)
            viewed = [view(pair[n % 2][inside])[:: STRIDES[kind]] for n, pair in enumerate(found)]
            tensors[f"{kind}.{group}.signs"] = np.packbits(np.vstack(viewed) > 0, axis=1)
            tensors[f"{kind}.{group}.starts"] = np.cumsum([0, *map(len, viewed[:-1])], dtype=np.int32)
    save_file({name: np.ascontiguousarray(one) for name, one in tensors.items()}, BACKGROUND_FILE)
    print({group: len(found) for group, found in pairs.items()})


if __name__ == "__main__":
    typer.run(main)
