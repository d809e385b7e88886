"""Channels that differ, as cheap microphones and arrays deliver them."""

import numpy as np
import pytest
import soundfile

from maoi.agent.sensors.files import open_audio
from maoi.agent.sensors.mixer import Mixer
from maoi.core.errors import InputError

RATE_HZ = 16_000
TIME_S = np.arange(6 * RATE_HZ) / RATE_HZ
VOICE = 0.1 * np.sin(2 * np.pi * 440 * TIME_S) * (TIME_S % 2 > 1.5)
PLAYED = 0.3 * np.sin(2 * np.pi * 1000 * TIME_S) * (TIME_S % 1 > 0.5)


def hiss(level, seed=0):
    return np.random.default_rng(seed).normal(0, level, len(TIME_S))


def mixed(channels, block=640, **options):
    mixer, channels = Mixer(**options), np.array(channels, np.float32)
    blocks = [channels[:, at : at + block] for at in range(0, len(TIME_S), block)]
    return np.concatenate([mixer.mono(one, RATE_HZ) for one in blocks])


@pytest.mark.parametrize("block", [160, 8192])
@pytest.mark.parametrize(
    "others",
    [
        [-VOICE + hiss(1e-4, 1)],
        [hiss(0.3, 1)],
        [0.5 * np.sin(2 * np.pi * 50 * TIME_S)],
        [np.full(len(TIME_S), -0.9)],
        [0.3 * VOICE + 0.3 * PLAYED, 0.3 * VOICE + 0.3 * PLAYED, PLAYED],
    ],
    ids=["turned over", "hiss", "hum", "stuck", "an array with playback"],
)
def test_the_voice_survives_the_other_channels(others, block):
    heard = mixed([VOICE + hiss(1e-4) + 0.05, *others], block)
    assert np.corrcoef(heard[2 * RATE_HZ :], VOICE[2 * RATE_HZ :])[0, 1] > 0.99


def test_the_voice_need_not_be_on_the_first_channel():
    heard = mixed([hiss(0.1), hiss(0.1, 1), VOICE + hiss(1e-4, 2)])
    assert np.corrcoef(heard[2 * RATE_HZ :], VOICE[2 * RATE_HZ :])[0, 1] > 0.99


@pytest.mark.parametrize(
    ("channels", "is_array"), [([VOICE, PLAYED], True), ([PLAYED, PLAYED, VOICE], False)]
)
def test_stereo_and_surround_sound_are_averaged(channels, is_array):
    np.testing.assert_allclose(mixed(channels, 8192, is_array=is_array), np.mean(channels, axis=0), atol=1e-3)


@pytest.mark.parametrize("name", ["array.wav", "array.ogg"])
def test_one_channel_of_a_file_can_be_chosen(tmp_path, name):
    soundfile.write(tmp_path / name, np.stack([PLAYED, VOICE], axis=1)[: 2 * RATE_HZ], RATE_HZ)
    audio = open_audio(tmp_path / name, 1)
    assert "channel 1 of 2" in audio.understood
    assert np.corrcoef(np.concatenate(list(audio))[:30_000], VOICE[:30_000])[0, 1] > 0.99
    with pytest.raises(InputError, match=f"mic_channel is 2, and the last channel of .*{name} is 1"):
        open_audio(tmp_path / name, 2)


def test_a_live_source_without_the_channel_is_refused():
    with pytest.raises(InputError, match="mic_channel is 1, and the sound has only channel 0"):
        mixed([VOICE], channel=1)
