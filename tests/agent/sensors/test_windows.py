import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from maoi.agent.sensors.live.source import Sound
from maoi.agent.sensors.live.stores import NewestSound
from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.sensors.windows import AudioWindow, SignalWindow, descriptors
from maoi.core.errors import InputError


def frame(*xs, column="x"):
    return SignalFrame(np.array(xs, np.float32).reshape(-1, 1), (column,))


@given(st.lists(st.integers(1, 400), min_size=1, max_size=12))
def test_the_audio_window_is_the_tail_of_all_that_was_pushed(sizes):
    sound = np.linspace(-1, 1, sum(sizes), dtype=np.float32)
    window = AudioWindow(0.01)
    for block in np.split(sound, np.cumsum(sizes)[:-1]):
        window.push(block, 5.0)
    assert window.is_full == (len(sound) >= 160)
    sample = window.take(partial=True)
    assert np.array_equal(sample.samples, sound[-160:])
    assert sample.start_s == pytest.approx(5 - min(160, len(sound)) / 16_000)
    assert window.take(partial=True) is None


def test_sound_from_before_a_gap_is_not_joined_to_sound_after_it():
    store = NewestSound(1.0)
    store.push(Sound(np.full(16_000, 0.1, np.float32)), 1.0)
    store.push(Sound(np.full(8000, 0.2, np.float32)), 4.0)
    assert store.take() is None
    store.push(Sound(np.full(8000, 0.2, np.float32)), 4.5)
    sample = store.take()
    assert (sample.start_s, sample.samples.min()) == (3.5, pytest.approx(0.2))


def test_empty_frames_take_the_nearest_earlier_descriptor_else_the_first():
    frames = [frame(), frame(1, 3), frame(), frame(5)]
    window = SignalWindow(4.0, rate_hz=1.0)
    for second, each in enumerate(frames):
        assert window.take() is None
        window.push(each, second)
    assert window.take().descriptors.ravel().tolist() == [2, 2, 2, 5]
    assert np.concatenate(list(descriptors(frames))).tolist() == [2, 2, 2, 5]
    assert window.take() is None


def test_without_a_rate_the_window_is_cut_by_time_and_the_rate_measured():
    window = SignalWindow(1.0)
    for number in range(20):
        window.push(frame(number), number / 4)
    sample = window.take()
    assert (sample.descriptors.ravel().tolist(), sample.rate_hz, sample.start_s) == ([16, 17, 18, 19], 4, 4)


def test_a_sensor_slower_than_the_window_still_gives_two_frames():
    window = SignalWindow(1.0)
    for number in range(3):
        window.push(frame(number), 10.0 * number)
    assert window.take().descriptors.ravel().tolist() == [1, 2]


def test_no_rate_is_made_up_from_a_burst():
    window = SignalWindow(1.0)
    for number in range(100):
        window.push(frame(number), number * 1e-6)
    assert window.take(partial=True) is None


def series_window(times_s, window_s, rate_hz):
    window = SignalWindow(window_s, rate_hz)
    for time_s in times_s:
        window.push(SignalFrame(np.array([[1e9 + time_s]]), ("total",), is_series=True), time_s)
    return window


@pytest.mark.parametrize("pause_s", [20, 3600])
def test_rows_from_before_a_gap_are_not_in_the_window(pause_s):
    after_s = [100 + pause_s + second for second in range(5)]
    sample = series_window([*range(100), *after_s], 60, 1.0).take()
    assert ((sample.descriptors.ravel() - 1e9).tolist(), sample.rate_hz) == (after_s, 1)


@pytest.mark.parametrize(("declared_hz", "step_s"), [(1, 60), (1 / 60, 1), (None, 60), (None, 3600)])
def test_a_series_has_the_step_of_its_newest_rows(declared_hz, step_s):
    sample = series_window([row * step_s for row in range(9)], 3, declared_hz).take()
    assert 1 / sample.rate_hz == pytest.approx(step_s)


def test_a_sample_carries_what_followed_the_one_before_however_long_ago():
    window = series_window(range(5), 3, 1.0)
    first = window.take()
    for second in range(5, 20):
        window.push(SignalFrame(np.array([[second]]), ("total",), is_series=True), second)
    sequel = window.take().sequel
    assert (first.sequel, sequel.follows_s, sequel.descriptors[:2].tolist()) == (
        None,
        first.start_s,
        [[5], [6]],
    )


def test_other_columns_start_the_window_afresh():
    window = SignalWindow(2.0, rate_hz=1.0)
    for second, column in enumerate("xxy"):
        window.push(frame(1, column=column), second)
    assert window.take() is None


def test_a_window_past_the_limit_is_refused():
    with pytest.raises(InputError, match="signal_window_s"):
        SignalWindow(3600, rate_hz=1000)
