"""Makes the clips in sample_data/. Its README lists what this needs and gives the command."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import av
import numpy as np
import soundfile
import soxr

from maoi import sample_data
from maoi.agent.sensors.files import open_audio, open_video
from maoi.agent.sensors.simulator import SimulatedRadar
from maoi.core.tables.writing import write_csv
from maoi.core.types.samples import AUDIO_RATE_HZ, POINT_COLUMNS, Floats, Pixels

LENGTH_S = 30
FRAMES_PER_S = 10
# The simulator's room is empty from 12 to 22 s, and the other two clips are calm with it.
FIRST_CUT_S, CALM_S, SECOND_CUT_S = (52, 64), 10, (71, 79)
# Each is centred in one of the agent's default windows, which end at 3, 5, 7 ... s.
COMMANDS = {2: "go", 4: "left", 6: "stop", 24: "yes", 26: "right", 28: "no"}
RECORDINGS = {8: "goforward.raw", 10: "cards/001.wav"}
NOISE_RMS = 0.001


def frames(vtest: Path) -> Iterator[Pixels]:
    def cut(start_s: int, end_s: int, step: int = 1) -> Iterator[Pixels]:
        images = islice(open_video(vtest), start_s * FRAMES_PER_S, end_s * FRAMES_PER_S, step)
        return (image.pixels for image in images)

    yield from cut(*FIRST_CUT_S)
    # Someone is in every frame, but nobody stays in one place: the median is the empty street.
    street = np.median(list(cut(40, 79, step=10)), axis=0).astype(np.uint8)
    yield from [street] * (CALM_S * FRAMES_PER_S)
    yield from cut(*SECOND_CUT_S)


def write_video(vtest: Path, path: Path) -> None:
    with av.open(str(path), "w", options={"movflags": "faststart"}) as container:
        stream = container.add_stream("libx264", FRAMES_PER_S, {"crf": "23", "g": "20", "bf": "0"})
        stream.width, stream.height = 640, 480
        for pixels in frames(vtest):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        container.mux(stream.encode())


def spoken(word: str, piper: Path, voice: Path) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "word.wav"
        without_chance = ["--noise-scale", "0", "--noise-w-scale", "0"]
        subprocess.run(
            [piper, "-m", voice, "-f", path, *without_chance], input=f"{word}.".encode(), check=True
        )
        return np.concatenate(list(open_audio(path)))


def recorded(path: Path) -> Floats:
    if path.suffix == ".raw":
        return np.fromfile(path, "<i2").astype(np.float32) / 2**15
    return soxr.resample(*soundfile.read(path, dtype="float32"), AUDIO_RATE_HZ)


def trimmed(sound: Floats) -> Floats:
    """Without the quiet at both ends, faded, and peaking at half of full scale."""
    sound = (sound - sound.mean()) / np.abs(sound).max() / 2
    loud, margin = np.flatnonzero(np.abs(sound) > 0.03), AUDIO_RATE_HZ // 10
    sound = sound[max(0, loud[0] - margin) : loud[-1] + margin]
    from_edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1])
    return sound * np.minimum(1, from_edge / 160)


def write_sound(sounds: dict[int, Floats], path: Path) -> None:
    track = np.random.default_rng(0).normal(0, NOISE_RMS, LENGTH_S * AUDIO_RATE_HZ)
    for middle_s, sound in sounds.items():
        start = middle_s * AUDIO_RATE_HZ - len(sound) // 2
        track[start : start + len(sound)] += sound
    soundfile.write(path, track, AUDIO_RATE_HZ, "PCM_16")


def write_radar(path: Path) -> None:
    rows = []
    for number, frame in enumerate(islice(SimulatedRadar(FRAMES_PER_S, noise=None), LENGTH_S * FRAMES_PER_S)):
        points = frame.points.astype(float).round(3).tolist() or [[None] * len(POINT_COLUMNS)]
        rows += [[number, frame.time_s, *point] for point in points]
    write_csv(path, ["frame", "time_s", *POINT_COLUMNS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vtest", type=Path, default="/usr/share/doc/opencv-doc/examples/data/vtest.avi")
    parser.add_argument("--recordings", type=Path, default="/usr/share/pocketsphinx/test/data")
    parser.add_argument("--piper", type=Path, default="piper", help="the Piper program")
    parser.add_argument("--voice", type=Path, required=True, help="en_US-ljspeech-medium.onnx")
    given = parser.parse_args()
    sounds = {at_s: spoken(word, given.piper, given.voice) for at_s, word in COMMANDS.items()}
    sounds |= {at_s: recorded(given.recordings / name) for at_s, name in RECORDINGS.items()}
    write_sound({at_s: trimmed(sound) for at_s, sound in sounds.items()}, sample_data.MIC)
    write_video(given.vtest, sample_data.CAMERA)
    write_radar(sample_data.RADAR)


if __name__ == "__main__":
    main()
