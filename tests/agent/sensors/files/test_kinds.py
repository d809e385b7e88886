import contextlib
import os
import zipfile

import numpy as np
import pytest
from PIL import Image

from maoi import sample_data
from maoi.agent.sensors.files import modality_of, open_audio, open_signal, open_video
from maoi.core.errors import InputError
from support.sensors.clips import write_sound, write_video

OPENERS = {"image": open_video, "audio": open_audio, "signal": open_signal}
SAMPLES = {"image": sample_data.CAMERA, "audio": sample_data.MIC, "signal": sample_data.RADAR}


@pytest.mark.parametrize("modality", SAMPLES)
def test_content_counts_and_the_suffix_does_not(tmp_path, modality):
    for name in ("a.wav", "a.txt", "a.mp4", "a.jpg", "a"):
        (tmp_path / name).write_bytes(SAMPLES[modality].read_bytes())
        assert modality_of(tmp_path / name) == modality
        assert next(iter(OPENERS[modality](tmp_path / name))) is not None


@pytest.mark.parametrize(
    ("opened_as", "holds", "message"),
    [
        ("image", "audio", "holds sound, not a video or pictures; use it as the microphone"),
        ("image", "signal", "holds text, not a video"),
        ("audio", "image", "has no sound track"),
        ("audio", "signal", "holds text, not sound"),
        ("signal", "image", "holds a video or pictures, not radar frames"),
        ("signal", "audio", "holds sound, not radar frames"),
    ],
)
def test_a_file_of_the_wrong_kind_is_told_for_what_it_is(opened_as, holds, message):
    with pytest.raises(InputError, match=message):
        OPENERS[opened_as](SAMPLES[holds])


def workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")


@pytest.mark.parametrize("opener", OPENERS.values())
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.with_name("clip1.dat").touch(), r"does not exist; did you mean .*clip1\.dat"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_bytes(bytes(5000)), "zero bytes"),
        (lambda path: path.write_bytes(np.random.default_rng(0).bytes(5000)), "not a kind of"),
        (lambda path: path.mkdir(), "is a folder|holds no pictures"),
        (os.mkfifo, "is a pipe"),
        (workbook, "save the table as CSV"),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(tmp_path, opener, make, message):
    make(tmp_path / "clip.dat")
    with pytest.raises(InputError, match=rf"clip\.dat .*({message})"):
        opener(tmp_path / "clip.dat")


def test_damage_anywhere_gives_finite_data_or_an_input_error(tmp_path):
    Image.effect_noise((32, 32), 50).save(tmp_path / "a.png")
    Image.effect_noise((32, 32), 50).save(tmp_path / "a.jpg")
    np.savez(tmp_path / "a.npz", points=np.ones((6, 4)), offsets=[0, 2, 6], t=[0, 0.1])
    (tmp_path / "a.csv").write_text(
        'frame,time,x,"y"\n' + "1,2024-01-02 10:00:00.5,1.5,2\n2,2024-01-02 10:00:01,3,4\n"
    )
    (tmp_path / "a.json").write_text(
        '{"data": [{"frameData": {"pointCloud": [[1, 2, 3, 4]]}, "timestamp": 5}]}'
    )
    (tmp_path / "a.jsonl").write_text('{"t": 1, "points": [[1, 2]]}\n{"t": 2, "points": []}\n')
    (tmp_path / "a.txt").write_text(
        "header:\n  stamp:\n    secs: 1\n    nsecs: 5\npoint_id: 0\nx: 1\ny: 2\n---\n" * 2
    )
    write_video(tmp_path / "a.mp4", 5)
    write_video(tmp_path / "a.mkv", 5)
    write_sound(tmp_path / "a.wav", "pcm_s16le", 8000, duration_s=0.01)
    write_sound(tmp_path / "a.m4a", "aac", 8000, duration_s=0.3)
    random, readable = np.random.default_rng(0), 0
    for path in sorted(tmp_path.iterdir()):
        whole, opener = path.read_bytes(), OPENERS[modality_of(path)]
        for trial in range(30):
            content, at = bytearray(whole), random.integers(len(whole))
            content[at : len(whole) if trial % 3 == 0 else at + 1] = bytes([random.choice(list(whole))])
            path.write_bytes(content)
            with contextlib.suppress(InputError):
                for item in opener(path):
                    assert np.isfinite(getattr(item, "pixels", getattr(item, "points", item))).all()
                readable += 1
    assert readable > 30
