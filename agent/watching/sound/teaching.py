"""Teaching phrases and sounds from a folder that holds a folder of recordings for each."""

import mimetypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.agent.watching.sound.recordings import Recording, read_recording, recordings_in
from maoi.agent.watching.states.folders import checked_name, class_folders
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.samples import Floats
from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.whisper.encoder import FRAME_S, describe
from maoi.models.taught.names import MAX_CLASSES
from maoi.models.taught.sounds.examples import MARGIN, loudest_span, main_span, with_margins
from maoi.models.taught.sounds.learning import Estimate, Example, example_of, learn
from maoi.models.taught.sounds.sound_set import LONGEST_PHRASE, SoundSet, TaughtSound, matches
from maoi.models.taught.sounds.views import Kind, speech_share

MIN_RECORDINGS, MAX_RECORDINGS = 3, 200
_ALIKE_SHARE = 0.3


@dataclass(frozen=True)
class SoundLesson:
    taught: SoundSet
    paths: dict[str, list[Path]]  # by label, as are the others
    estimates: dict[str, Estimate]
    alike: list[tuple[str, str]]


def holds_sound(folder: Path) -> bool:
    """And not photos, with a stray recording among them."""
    photos = [
        path for path in folder.glob("*/*") if str(mimetypes.guess_type(path.name)[0]).startswith("image")
    ]
    return len(recordings_in(folder)) > len(photos)


def teach_sounds(folder: Path, name: str, settings: Settings, kind: Kind | None = None) -> SoundLesson:
    """Every recording is read before the encoder loads, so that a bad one is refused at once."""
    name, paths = checked_name(name, "the set's name"), _paths_in(folder, settings)
    recordings = _read_all(paths, settings.sensors.mic_channel)
    sounds, estimates, examples = [], {}, {}
    for label, found in recordings.items():
        own_kind, random = kind or _kind_of(found), np.random.default_rng(0)
        examples[label] = [example_of(_cut(recording, own_kind), random) for recording in found]
        sound, estimates[label] = learn(label, own_kind, examples[label])
        sounds.append(sound)
    return SoundLesson(SoundSet(name=name, classes=tuple(sounds)), paths, estimates, _alike(sounds, examples))


def _paths_in(folder: Path, settings: Settings) -> dict[str, list[Path]]:
    folders = class_folders(folder)
    if not 1 <= len(folders) <= MAX_CLASSES:
        raise InputError(
            f"{folder} must hold a folder of recordings for each of 1 to {MAX_CLASSES} phrases or sounds, "
            f"named as its events should be. It holds {len(folders)}"
        )
    paths = {label: recordings_in(one) for label, one in folders.items()}
    for label, found in paths.items():
        if len(found) < MIN_RECORDINGS:
            raise InputError(
                f"{folders[label]}: a phrase or sound needs at least {MIN_RECORDINGS} recordings, "
                f"and this has {len(found)}"
            )
        if label in COMMANDS and settings.models.speech == "commands":
            raise InputError(f"{folders[label]}: '{label}' is a command already, and would be told twice")
    if (count := sum(map(len, paths.values()))) > MAX_RECORDINGS:
        raise InputError(f"{folder} holds {count:,} recordings; the limit is {MAX_RECORDINGS}")
    return paths


def _read_all(paths: Mapping[str, list[Path]], channel: int | None) -> dict[str, list[Recording]]:
    """Names every bad recording, so that one more visit to the microphone mends them all."""
    recordings: dict[str, list[Recording]] = {label: [] for label in paths}
    faults, seen = [], dict[int, Path]()
    for label, path in ((label, path) for label, found in paths.items() for path in found):
        try:
            recordings[label].append(recording := read_recording(path, channel))
        except InputError as error:
            faults.append(str(error))
            continue
        # A copy would be caught by its twin, and flatter the estimate.
        if (twin := seen.setdefault(hash(recording.samples.tobytes()), path)) != path:
            faults.append(f"{path} is a copy of {twin}")
    if faults:
        raise InputError("\n".join(faults))
    return recordings


def _kind_of(recordings: Sequence[Recording]) -> Kind:
    shares = [speech_share(describe(_main_part(one))[MARGIN:-MARGIN]) for one in recordings[:10]]
    return "phrase" if np.mean(shares) > 0.5 else "sound"


def _main_part(recording: Recording) -> Floats:
    span = main_span(recording.level_db)
    return with_margins(recording.samples, slice(span.start, min(span.stop, span.start + LONGEST_PHRASE)))


def _cut(recording: Recording, kind: Kind) -> Floats:
    if kind == "sound":
        return with_margins(recording.samples, loudest_span(recording.level_db))
    if recording.is_level:
        raise InputError(f"{recording.path} is silent but for steady noise, and the others hold a phrase")
    if (span := main_span(recording.level_db)).stop - span.start > LONGEST_PHRASE:
        raise InputError(
            f"{recording.path}: the speech goes on for {(span.stop - span.start) * FRAME_S:.1f} s, "
            f"and a phrase takes at most {LONGEST_PHRASE * FRAME_S:g} s"
        )
    return with_margins(recording.samples, span)


def _alike(sounds: Sequence[TaughtSound], examples: Mapping[str, list[Example]]) -> list[tuple[str, str]]:
    """The pairs in which one's recordings often pass the other's threshold."""
    pairs = set()
    for label, found in examples.items():
        heard = [matches(sounds, example[0], only_best=False) for example in found]
        for other in examples.keys() - {label}:
            if np.mean([any(match.sound.label == other for match in one) for one in heard]) >= _ALIKE_SHARE:
                pairs.add((min(label, other), max(label, other)))
    return sorted(pairs)
