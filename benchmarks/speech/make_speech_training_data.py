"""Lays out the folders that the shipped command network was trained on. Needs espeak-ng.

python benchmarks/speech/make_speech_training_data.py speech-commands esc10 sonic-pi FluidR3_GM.sf2 OUT
"""

import argparse
import itertools
import json
import random
import subprocess
from pathlib import Path

import numpy as np
import soundfile
import soxr
from huggingface_hub import hf_hub_download

from maoi.core.types.samples import AUDIO_RATE_HZ
from maoi.models.runtime.engines import open_session, session_options
from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.training.dataset import split_of

TRAINING_FOLDS = "12"  # of ESC-10. The others are kept for reporting
ACCENTS = ("en-us", "en-us", "en-gb", "en-gb-x-rp", "en-gb-scotland", "en-029", "en-us-nyc")
VOICES = "m1 m2 m3 m4 m5 m6 m7 f1 f2 f3 f4 f5 klatt klatt2 klatt3 Andy Annie linda steph john"
# Words that are often said alone, and words that sound like a command.
OTHER_WORDS = """
oh so well now what why okay hello hi hey yeah yet guess less mess chess us ah uh um hmm ha ow
not note nose snow slow low show though toe goal gold goat ghost good god got ago cup pup app hup hop top shop
stock step start stuff stomp spot drop town done gown brown dawn doubt round noun lift let laughed theft last
light white night write_it ride rice bright wait quite ripe ran gone john own an in and all or of_course cough
often soft odd awe thanks please sorry sure there here then but come look who how when you me never nothing
help again maybe go_on go_home no_way right_now stop_it get_up sit_down turn_off yes_sir oh_no"""
CLIPS_OF_A_COMMAND, CLIPS_OF_ANOTHER_WORD = 30, 7
# Audiobook readers, like those of the talk. The sample clip's voice is left out.
READERS = ("en/en_US/john/medium/en_US-john-medium", "en/en_GB/cori/high/en_GB-cori-high")
READ_CLIPS_OF_A_COMMAND = 16
GARBLED = {(1, "up"), (1, "go")}  # by this reader, as Whisper's transcripts show
SAMPLE_HEADER = np.dtype(  # of SoundFont 2
    {
        "names": ["start", "end", "rate_hz", "kind"],
        "formats": ["<u4"] * 3 + ["<u2"],
        "offsets": [20, 24, 36, 44],
    }
)
RIGHT_CHANNEL = 2
LONGEST_SAMPLE_S = 0.8
SAMPLES_IN_A_FILE = 8  # training draws each file equally often


def link(paths: list[Path], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        (folder / path.name).symlink_to(path.resolve())


def speak(text: str, path: Path, chance: random.Random) -> None:
    voice = f"{chance.choice(ACCENTS)}+{chance.choice(VOICES.split())}"
    manner = ["-v", voice, "-s", str(chance.randint(110, 190)), "-p", str(chance.randint(25, 75))]
    subprocess.run(["espeak-ng", *manner, "-w", path, text + chance.choice(".!?,")], check=True)


class Reader:
    """One of Piper's voices."""

    def __init__(self, name: str) -> None:
        graph, about = (
            Path(hf_hub_download("rhasspy/piper-voices", name + end)) for end in (".onnx", ".onnx.json")
        )
        self._about = json.loads(about.read_bytes())
        self._session = open_session(graph, session_options(threads=2))

    def read(self, text: str, path: Path, chance: random.Random) -> None:
        command = ["espeak-ng", "-q", "--ipa", "-v", self._about["espeak"]["voice"], text]
        phonemes = subprocess.check_output(command, encoding="utf-8").strip() + chance.choice(".!,")
        id_of = self._about["phoneme_id_map"]
        ids = [one for sign in "_".join(f"^{phonemes}$") for one in id_of.get(sign, ())]
        manner = np.float32([0.667, chance.uniform(0.9, 1.4), 0.8])  # noise, length, and the lengths' noise
        feeds = {"input": np.array([ids]), "input_lengths": np.array([len(ids)]), "scales": manner}
        sound, rate_hz = self._session.run(None, feeds)[0].ravel(), self._about["audio"]["sample_rate"]
        soundfile.write(path, np.pad(sound / np.abs(sound).max() / 2, rate_hz // 4), rate_hz)


def unpack_sound_font(path: Path, folder: Path) -> None:
    """The start of each recording: drums, bells, doors and instruments. Of a stereo pair, the left one."""
    font = path.read_bytes()
    samples_at, headers_at = font.index(b"sdtasmpl") + 12, font.rindex(b"shdr") + 8
    samples = np.frombuffer(font, "<i2", (headers_at - samples_at) // 2, samples_at)
    headers = np.frombuffer(font[headers_at:], SAMPLE_HEADER)[:-1]  # the last only marks the end
    sounds = []
    for header in np.random.default_rng(0).permutation(headers[headers["kind"] != RIGHT_CHANNEL]):
        sound = samples[header["start"] : header["end"]][: int(LONGEST_SAMPLE_S * header["rate_hz"])] / 2**16
        sound = soxr.resample(sound, header["rate_hz"], AUDIO_RATE_HZ)
        sounds.append(np.pad(sound * np.linspace(1, 0, len(sound)), AUDIO_RATE_HZ // 5))
    for first in range(0, len(sounds), SAMPLES_IN_A_FILE):
        row = np.concatenate(sounds[first : first + SAMPLES_IN_A_FILE])
        soundfile.write(folder / f"font{first}.wav", row, AUDIO_RATE_HZ)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("commands", "esc10", "more_sounds", "sound_font", "out"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    words, sounds = arguments.out / "words", arguments.out / "sounds"
    for folder in filter(Path.is_dir, arguments.commands.iterdir()):
        link(list(folder.iterdir()), words / folder.name)
    link(list(arguments.esc10.glob(f"*/[{TRAINING_FOLDS}]-*")), sounds)
    link(list(arguments.more_sounds.rglob("*.flac")), sounds)
    unpack_sound_font(arguments.sound_font, sounds)

    # The synthetic voice says commands too, or the network would learn to ignore the voice.
    speaker = next(f"espeak{n}" for n in itertools.count() if split_of(f"espeak{n}") == "train")
    chance = random.Random(0)
    for word, n in itertools.product(COMMANDS, range(CLIPS_OF_A_COMMAND)):
        speak(word, words / word / f"{speaker}_nohash_{n}.wav", chance)
    (words / "_unknown_").mkdir()
    for word, n in itertools.product(OTHER_WORDS.split(), range(CLIPS_OF_ANOTHER_WORD)):
        speak(word.replace("_", " "), words / "_unknown_" / f"{speaker}_nohash_{word}{n}.wav", chance)
    for index, reader in enumerate(map(Reader, READERS)):
        for word, n in itertools.product(COMMANDS, range(READ_CLIPS_OF_A_COMMAND)):
            if (index, word) not in GARBLED:
                reader.read(word, words / word / f"{speaker}_nohash_reader{index}-{n}.wav", chance)
        for word in OTHER_WORDS.split():
            path = words / "_unknown_" / f"{speaker}_nohash_reader{index}-{word}.wav"
            reader.read(word.replace("_", " "), path, chance)


if __name__ == "__main__":
    main()
