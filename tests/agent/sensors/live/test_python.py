import re
import sys

import pytest

from support.sensors.live import health, next_sample, read, running, until_state

SOURCES = """
import time
import numpy as np

calls = 0

def flaky():
    global calls
    calls += 1
    if calls == 1:
        raise SystemExit("the bus is busy")
    for value in (1, float("nan"), None, 2):
        yield None if value is None else {"level": value}
        time.sleep(0.01)

def pictures():
    buffer = np.full((4, 6, 3), 9, np.uint8)
    yield buffer
    buffer[:] = 0

def sound():
    yield np.full(4000, 16384, np.int16)

def wrong():
    while True:
        yield np.zeros((4, 6))
        time.sleep(0.01)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "mine.py").write_text(SOURCES)
    return tmp_path


def test_a_function_that_raises_is_called_again_and_one_that_returns_has_ended():
    with running("signal", "python:mine:flaky") as sensor:
        assert until_state(sensor, "ended").faults == 1
        sample = read(sensor)
    assert (sample.columns, sample.descriptors.tolist()) == (("level",), [[1], [2]])


def test_pictures_and_sound(folder):
    with running("image", f"python:{folder}/mine.py:pictures") as camera:
        until_state(camera, "ended")
        assert (read(camera).pixels == 9).all()
    with running("audio", "python:mine:sound", audio_window_s=0.25) as mic:
        assert next_sample(mic).samples.tolist() == [0.5] * 4000


def test_a_wrong_shape_is_explained():
    with running("image", "python:mine:wrong", stall_s=0.3) as camera:
        camera._source.opening_s = 0.3
        assert "uint8 (height, width, 3), not float64 (4, 6)" in until_state(camera, "down").detail


def test_the_documented_example_runs(folder, request):
    page = (request.config.rootpath / "docs/inputs/sensors.md").read_text()
    (folder / "load.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    with running("signal", "python:load.py:readings", signal_window_s=0.25) as sensor:
        assert next_sample(sensor).columns == ("cpu_percent", "memory_percent")
        assert health(sensor).faults == 0
