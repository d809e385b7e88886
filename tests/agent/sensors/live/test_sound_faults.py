import numpy as np
import pytest

from maoi.agent.sensors.live.sound_faults import SoundFaults
from support.sensors.live import health, running
from support.waiting import wait_until

SECOND = 16_000
HISS = np.random.default_rng(0).normal(0, 1e-5, SECOND).astype(np.float32)


def after(faults, samples, seconds):
    for _ in range(seconds):
        faults.hear(samples)
    return faults.warning


@pytest.mark.parametrize("value", [0, -0.06])
def test_a_muted_microphone_is_told_of_until_it_hears(value):
    faults, stuck = SoundFaults("linux"), np.full(SECOND, value, np.float32)
    assert after(faults, HISS + value, 30) is None
    assert after(faults, stuck, 9) is None
    assert after(faults, stuck, 1) == "it gives only silence. Is it muted?"
    assert after(faults, HISS, 1) is None
    assert after(faults, stuck, 20) is None  # it may have a noise gate
    assert "muted" in after(faults, stuck, 10)


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_the_privacy_setting_is_named(platform):
    assert "Privacy &" in after(SoundFaults(platform), np.zeros(SECOND, np.float32), 10)


def test_steady_clipping_is_told_of_and_one_bang_is_not():
    faults, loud = SoundFaults(), (1e5 * HISS).clip(-1, 1)
    faults.hear(loud[:2000])
    assert after(faults, HISS, 10) is None
    assert "gain" in after(faults, loud, 10)
    assert after(faults, HISS, 10) is None


def test_the_health_follows_the_chosen_channel_of_any_source(tmp_path):
    (tmp_path / "half_muted.py").write_text(
        "import numpy, time\n"
        "def sound():\n"
        "    while True:\n"
        "        yield numpy.random.default_rng(0).normal(0, 0.01, (64_000, 2)) * (1, 0)\n"
        "        time.sleep(0.02)\n"
    )
    with running("audio", f"python:{tmp_path / 'half_muted.py'}:sound", mic_channel=1) as mic:
        wait_until(lambda: "muted" in str(health(mic).detail))
        assert health(mic).state == "ok"
