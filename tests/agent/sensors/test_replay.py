import threading

import numpy as np
import pytest
import soundfile
from PIL import Image

from maoi.agent.sensors import open_sensors
from maoi.agent.sensors.files import media
from maoi.agent.sensors.files import video_track as movie
from maoi.core.clock import ManualClock
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.clips import cut, number_of, numbered, write_video

START_S = 1000.0


def started(loop=False, **sources):
    (sensor,) = open_sensors(SensorSettings(**{k: str(v) for k, v in sources.items()}), loop=loop).values()
    sensor.start(ManualClock(START_S))
    return sensor


def at(sensor, time_s):
    sensor.prepare(START_S + time_s)
    return sensor.read(START_S + time_s)


def state(sensor, time_s):
    return sensor.health(START_S + time_s).state


def ramp(path, duration_s):
    """Each sample is a tenth of its own time."""
    soundfile.write(path, np.arange(round(duration_s * 16_000)) / 160_000, 16_000, "FLOAT")
    return path


def counter(path, rows):
    path.write_text("time_s,level\n" + "".join(f"{i / 10},{i}\n" for i in range(rows)))
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {}),
        ("open.mkv", {"x264-params": "open-gop=1:bframes=3:b-adapt=0:scenecut=0"}),
        ("a.ts", {}),
        ("a.avi", {"bf": "2", "b_strategy": "0"}),
        ("a.avi", {"codec": "mjpeg", "pix_fmt": "yuvj420p"}),
    ],
)
def test_a_tick_gets_the_newest_frame_however_far_it_jumps(tmp_path, name, options):
    camera = started(loop=True, camera=write_video(tmp_path / name, 60, **options))
    for time_s in (0, 0.15, 0.99, 2, 3.95, 5.99, 6.01, 11.35, 6e6 + 4.25):
        frame, index = at(camera, time_s), int(time_s * 10)
        assert (number_of(frame.pixels), frame.start_s - START_S) == (index % 60, pytest.approx(index / 10))


def test_a_variable_rate_is_followed_and_no_frame_comes_twice(tmp_path):
    camera = started(camera=write_video(tmp_path / "a.mkv", 5, times_ms=[0, 20, 40, 3000, 3100]))
    assert number_of(at(camera, 1).pixels) == 2
    assert (at(camera, 2), state(camera, 2)) == (None, "ok")
    assert number_of(at(camera, 3.05).pixels) == 3


def test_frames_that_no_update_uses_cost_little(tmp_path, monkeypatch):
    camera = started(camera=write_video(tmp_path / "a.mp4", 60, bf="0", sc_threshold="0"))
    calls = []
    for owner, name in ((media.Decoder, "decode"), (movie._Movie, "_pixels")):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, real=real, name=name: calls.append(name) or real(*given)
        )
    camera.prepare(START_S + 5.25)
    assert calls.count("_pixels") == 1
    assert calls.count("decode") <= 6
    calls.clear()
    assert number_of(camera.read(START_S + 5.25).pixels) == 52
    assert calls == []


def test_sound_waits_for_a_full_window_that_ends_at_the_tick(tmp_path):
    mic = started(mic=ramp(tmp_path / "a.wav", 6))
    assert (state(mic, 1.9), at(mic, 1.9), state(mic, 2)) == ("waiting", None, "ok")
    for time_s in (2, 2.123, 5.5):
        window = at(mic, time_s)
        assert window.start_s - START_S == pytest.approx(time_s - 2)
        assert np.abs(window.samples * 10 - (time_s - 2 + np.arange(32_000) / 16_000)).max() < 1e-5


def test_sound_loops_without_a_seam(tmp_path):
    window = at(started(loop=True, mic=ramp(tmp_path / "a.wav", 3)), 3e5 + 1)
    assert np.abs(window.samples * 10 - np.arange(32_000, 64_000) % 48_000 / 16_000).max() < 1e-5


def test_a_signal_window_ends_at_the_tick_and_loops(tmp_path):
    radar = started(loop=True, radar=counter(tmp_path / "a.csv", 100))
    assert (state(radar, 2.95), state(radar, 3)) == ("waiting", "ok")
    for time_s, last in ((3.05, 30), (11.05, 110), (1e5 + 0.55, 1_000_005)):
        window = at(radar, time_s)
        assert window.descriptors[:, 0].tolist() == [i % 100 for i in range(last - 29, last + 1)]
        assert (window.start_s - START_S, window.rate_hz) == (pytest.approx((last - 29) / 10), 10)


@pytest.fixture(params=["camera", "mic", "radar"])
def recording(request, tmp_path):
    write = {
        "camera": lambda seconds: write_video(tmp_path / "a.mkv", round(seconds * 10)),
        "mic": lambda seconds: ramp(tmp_path / "a.wav", seconds),
        "radar": lambda seconds: counter(tmp_path / "a.csv", round(seconds * 10)),
    }
    return lambda seconds: {request.param: write[request.param](seconds)}


@pytest.mark.parametrize("seconds", [0.1, 0.5, 4])
def test_a_recording_ends_only_once_its_last_part_is_handed_over(recording, seconds):
    threads = threading.active_count()
    sensor = started(**recording(seconds))
    sensor.prepare(START_S + 5)
    assert state(sensor, 5) == "ok"
    assert START_S <= sensor.read(START_S + 5).start_s < START_S + seconds
    assert (state(sensor, 5), at(sensor, 7), state(sensor, 7)) == ("ended", None, "ended")
    assert (sensor.is_live, threading.active_count()) == (False, threads)


def test_a_very_short_recording_loops(recording):
    sensor = started(loop=True, **recording(0.1))
    assert all(at(sensor, time_s).start_s > START_S + time_s - 3.1 for time_s in (3, 5, 86_400))


def test_a_tick_that_comes_early_sees_nothing_of_the_future(recording):
    source = recording(6)
    sensor = started(**source)
    sensor.prepare(START_S + 9)
    assert sensor.read(START_S + 4).start_s == at(started(**source), 4).start_s
    assert state(sensor, 4) == "ok"


def test_the_simulated_radar_skips_what_no_window_holds():
    year_s = 365 * 86_400  # whole cycles of scenes, so people walk 3 s later
    radar = started(radar="simulated")
    assert at(radar, 3.0) is not None
    sample = at(radar, year_s + 3.0)
    assert sample.descriptors.shape == (30, 4) and len(sample.points)
    assert sample.start_s == pytest.approx(START_S + year_s + 0.1, abs=1e-3)


def test_a_single_picture_loops_as_a_still_scene(tmp_path):
    Image.fromarray(numbered(7)).save(tmp_path / "a.png")
    camera = started(loop=True, camera=tmp_path / "a.png")
    assert [number_of(at(camera, time_s).pixels) for time_s in (0, 2, 4)] == [7, 7, 7]


def test_damage_in_mid_run_is_down_and_not_a_quiet_scene(tmp_path):
    path = counter(tmp_path / "a.csv", 2000)
    path.write_text(path.read_text().replace("150.0,1500", "150.0,NaN"))
    radar = started(loop=True, radar=path)
    assert (at(radar, 149).descriptors[-1], state(radar, 149)) == (1490, "ok")
    assert at(radar, 151).descriptors[-1] == 1499
    assert (at(radar, 153), state(radar, 153)) == (None, "down")
    assert "a.csv, line 1502, column level" in radar.health(START_S + 153).detail


def test_cut_sound_plays_up_to_the_cut(tmp_path):
    mic = started(loop=True, mic=cut(ramp(tmp_path / "a.wav", 5)))
    assert (at(mic, 2.5).duration_s, state(mic, 2.5)) == (2, "ok")
    assert at(mic, 4).start_s - START_S == pytest.approx(1, abs=0.01)
    assert "cut short" in mic.health(START_S + 4).detail


def test_a_file_that_vanishes_between_laps_is_down(recording):
    source = recording(7)
    sensor = started(loop=True, **source)
    sensor._kept_pieces = 1  # or so short a one would loop from memory
    assert at(sensor, 4) is not None
    next(iter(source.values())).unlink()
    at(sensor, 20)
    assert state(sensor, 20) == "down"
    assert next(iter(source.values())).name in sensor.health(START_S + 20).detail


def test_a_bad_picture_in_a_folder_is_down(tmp_path):
    Image.fromarray(numbered(1)).save(tmp_path / "1.png")
    (tmp_path / "2.png").touch()
    camera = started(camera=tmp_path)
    assert (at(camera, 1.5), state(camera, 1.5)) == (None, "down")
    assert "2.png is empty" in camera.health(START_S + 1.5).detail


@pytest.mark.parametrize(
    ("sources", "on"),
    [
        ({}, ["image", "audio", "signal"]),
        ({"camera": "off"}, ["audio", "signal"]),
        ({"radar": "simulated"}, ["signal"]),
        ({"radar": "simulated", "mic": "off"}, ["signal"]),
    ],
)
def test_naming_a_source_turns_the_others_off(sources, on):
    assert list(open_sensors(SensorSettings(**sources), loop=False)) == on


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (dict.fromkeys(["camera", "mic", "radar"], "off"), "every source is off"),
        ({"camera": ""}, "--camera is empty"),
        ({"radar": "simulated", "camera": "missing.mp4"}, r"missing\.mp4 does not exist"),
    ],
)
def test_bad_sources_are_refused_at_once(sources, message):
    with pytest.raises(InputError, match=message):
        open_sensors(SensorSettings(**sources), loop=False)
