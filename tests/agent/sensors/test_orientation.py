"""Pictures come upright and in their true proportions, from files and live cameras alike."""

import time
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from maoi.agent.sensors.files import open_video
from maoi.agent.sensors.live.camera.decoding import Decoding
from maoi.agent.sensors.live.pace import Pace
from maoi.agent.sensors.live.source import Connection
from maoi.core.clock import ManualClock
from maoi.core.settings.sensors import SensorSettings
from support.sensors.clips import add_video, mux_frames
from support.sensors.live import next_sample, running
from support.waiting import wait_until

PICTURE = np.random.default_rng(0).integers(0, 255, (48, 64, 3), np.uint8)


def anamorphic(path, pixel_aspect):
    with av.open(str(path), "w") as container:
        stream = add_video(container, bf="0")
        stream.codec_context.sample_aspect_ratio = pixel_aspect
        mux_frames(stream, [PICTURE] * 3)
    return path


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_the_setting_turns_a_file_as_pillow_does(tmp_path, degrees):
    Image.fromarray(PICTURE).save(tmp_path / "a.png")
    (frame,) = open_video(tmp_path / "a.png", SensorSettings(rotate=degrees))
    assert np.array_equal(frame.pixels, Image.fromarray(PICTURE).rotate(-degrees, expand=True))


def test_the_settings_turn_and_stretch_both_views_of_a_live_camera(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import time, numpy\n"
        "def pictures():\n"
        "    while True:\n"
        "        picture = numpy.zeros((48, 64, 3), 'uint8')\n"
        "        picture[:8, :8] = 255\n"
        "        yield picture\n"
        "        time.sleep(0.05)\n"
    )
    with running("image", f"python:{tmp_path}/mine.py:pictures", rotate=90, stretch=1.5) as camera:
        pixels = next_sample(camera).pixels
        grey = wait_until(lambda: camera.fresh(time.monotonic())).grey()
    assert pixels.shape == (96, 48, 3) and grey.shape == (96, 48)
    assert pixels[0, -1, 0] == grey[0, -1] == 255 and grey[0, 0] == 0


@pytest.mark.parametrize(
    ("name", "pixel_aspect", "settings", "size"),
    [
        ("a.mp4", Fraction(2), {}, (128, 48)),
        ("a.ts", Fraction(3, 4), {}, (48, 48)),
        ("a.mkv", Fraction(2), {"stretch": 0.5, "rotate": 270}, (48, 64)),
        ("damaged.mp4", Fraction(200), {}, (64, 48)),
    ],
)
def test_a_video_is_stretched_as_it_says_and_then_as_set(tmp_path, name, pixel_aspect, settings, size):
    video = open_video(anamorphic(tmp_path / name, pixel_aspect), SensorSettings(**settings))
    assert {frame.pixels.shape[1::-1] for frame in video} == {size}


@pytest.mark.parametrize("is_resting", [False, True])
def test_a_live_stream_is_stretched_as_it_says(tmp_path, is_resting):
    frames, pace = [], Pace()
    pace.is_resting = is_resting
    decoding = Decoding(Connection(ManualClock(), lambda frame, time_s: frames.append(frame), pace))
    with av.open(str(anamorphic(tmp_path / "a.ts", Fraction(2)))) as container:
        stream = container.streams.video[0]
        decoding.begin(stream, lambda: None)
        decoding.feed(next(container.demux(stream)), 0.0)
    assert frames[0].sample().pixels.shape == (48, 128, 3) and frames[0].grey().shape == (48, 128)
