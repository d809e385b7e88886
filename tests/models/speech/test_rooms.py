import numpy as np
import pytest

from maoi.models.speech.rooms import coloured, in_room, room_response


def test_a_room_keeps_the_energy_and_its_echo_dies_away():
    random = np.random.default_rng(0)
    for _ in range(20):
        response = room_response(random)
        halves = np.square(response[1:]).cumsum()[[len(response) // 2, -1]]
        assert abs(np.linalg.norm(response) - 1) < 1e-5
        assert 0.1 < response[0] ** 2 < 0.95
        assert halves[0] > 0.9 * halves[1]


def test_sound_in_a_room_is_its_convolution():
    random = np.random.default_rng(0)
    sound, response = random.standard_normal(7000, np.float32), room_response(random)
    np.testing.assert_allclose(in_room(sound, response), np.convolve(sound, response)[:7000], atol=1e-4)


def test_colour_keeps_the_vowels_power_and_adds_no_late_echo():
    click, tilts_db = np.eye(1, 4096, dtype=np.float32)[0], []
    for seed in range(20):
        response = coloured(click, np.random.default_rng(seed))
        power = np.abs(np.fft.rfft(response, 16_000)) ** 2  # a bin for each hertz
        assert power[200:1000].mean() == pytest.approx(1, abs=0.03)
        assert np.sum(response[320:] ** 2) < 1e-3 * np.sum(response**2)
        tilts_db.append(10 * np.log10(power[4000:].mean()))
    assert min(tilts_db) < -8 < 0 < max(tilts_db)
