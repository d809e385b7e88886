import numpy as np

from maoi.models.speech.rooms import in_room, room_response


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
