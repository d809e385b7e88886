import sys
import time

import numpy as np
import pytest

from maoi.agent.sensors.live import microphone
from maoi.agent.sensors.live.microphone import InputDevice, choose
from maoi.core.errors import MaoiError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.live import health, next_sample, read, running, until_state
from support.sensors.virtual_mic import NAME, TONE_HZ, VirtualMic
from support.waiting import wait_until


@pytest.fixture
def device(monkeypatch):
    """Stereo, with a tone on the left."""
    with VirtualMic() as device:
        for name, value in device.environment.items():
            monkeypatch.setenv(name, value)
        yield device


def is_the_tone(sample):
    """Mixed down, the tone has half its amplitude."""
    spectrum = np.abs(np.fft.rfft(sample.samples)) * 2 / len(sample.samples)
    return spectrum.argmax() / sample.duration_s == TONE_HZ and abs(spectrum.max() - 0.25) < 0.02


@pytest.mark.parametrize("source", ["Virtual", "0", "default"])
def test_a_device_is_recorded_at_its_own_rate_and_resampled(device, source):
    with running("audio", source, audio_window_s=0.25) as mic:
        sample = wait_until(lambda: (got := read(mic)) and is_the_tone(got) and got)
        assert 0.25 <= time.monotonic() - sample.start_s < 2
        assert len(sample.samples) == 4000
        assert sample.source_rate_hz == microphone.input_devices()[0].rate_hz > 16_000


def test_a_watcher_gets_all_the_sound_once_and_takes_none_from_a_tick(device):
    with running("audio", NAME, audio_window_s=2) as mic:
        wait_until(lambda: mic.fresh(time.monotonic()))
        parts = [wait_until(lambda: mic.fresh(time.monotonic())) for _ in range(4)]
        heard = np.concatenate([part.samples for part in parts])
        assert heard.tobytes() in mic._store.take(partial=True).samples.tobytes()
        assert time.monotonic() - parts[-1].start_s < 1


def test_a_device_that_takes_only_stereo_at_48_khz_is_mixed_down(device, monkeypatch):
    library = microphone._portaudio()
    real_stream = library.InputStream

    def picky_stream(**options):
        if (options["samplerate"], options["channels"]) != (48_000, 2):
            raise library.PortAudioError("Invalid sample rate", -9997)
        return real_stream(**options)

    monkeypatch.setattr(library, "InputStream", picky_stream)
    with running("audio", NAME, audio_window_s=0.25) as mic:
        assert wait_until(lambda: (got := read(mic)) and is_the_tone(got) and got).source_rate_hz == 48_000


@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_lost_microphone_gives_nothing_old_and_comes_back(device, fault):
    with running("audio", NAME, audio_window_s=0.25, stall_s=0.5) as mic:
        until_state(mic, "ok")
        getattr(device, fault)()
        until_state(mic, "down")
        assert read(mic) is None
        restored_s = time.monotonic()
        device.restore()
        assert next_sample(mic).start_s > restored_s - 0.1
        wait_until(lambda: (got := read(mic)) and is_the_tone(got))


def test_a_microphone_plugged_in_later_is_found_and_probing_is_silent(device, capfd):
    device.cut()
    with running("audio", NAME, audio_window_s=0.25) as mic:
        assert until_state(mic, "down").detail == f"no microphone matches '{NAME}'; found: none"
        device.restore()
        next_sample(mic)
    assert capfd.readouterr().err == ""


def test_overflows_are_counted_and_recording_goes_on(device, monkeypatch):
    monkeypatch.setattr(microphone, "_QUEUED_BLOCKS", 10)
    with running("audio", NAME, audio_window_s=0.25) as mic:
        until_state(mic, "ok")
        before = health(mic).faults
        with mic._store._window._lock:  # holds up the thread that empties the queue
            wait_until(lambda: health(mic).faults > before + 2)
        wait_until(lambda: (got := read(mic)) and is_the_tone(got))
        assert health(mic).state == "ok"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere sounddevice brings its own PortAudio")
def test_a_missing_portaudio_gets_the_command_that_installs_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    with pytest.raises(MaoiError, match="run `sudo apt install libportaudio2`"):
        microphone.Microphone("default", SensorSettings())


DEVICES = [
    InputDevice(1, "USB Mic: Audio (hw:2,0)", 48_000, 1, False),
    InputDevice(4, "USB Camera: Audio (hw:3,0)", 32_000, 2, False),
    InputDevice(7, "sysdefault", 48_000, 128, False),
    InputDevice(9, "default", 44_100, 32, True),
]


@pytest.mark.parametrize(
    ("wanted", "index"), [("default", 9), ("4", 4), ("usb mic", 1), ("USB Mic: Audio (hw:1,0)", 1)]
)
def test_a_microphone_is_chosen_by_number_or_name(wanted, index):
    assert choose(DEVICES, wanted).index == index


@pytest.mark.parametrize(
    ("wanted", "cause"), [("usb", "several.*1 'USB Mic.*4 'USB Cam"), ("2", "found: 1 ")]
)
def test_an_unclear_choice_lists_the_candidates(wanted, cause):
    with pytest.raises(MaoiError, match=cause):
        choose(DEVICES, wanted)


def test_windows_twins_with_longer_names_are_one_microphone():
    name = "Microphone (USB PnP Sound Device)"
    devices = [InputDevice(1, name[:31], 44_100, 1, False), InputDevice(5, name, 48_000, 1, False, False)]
    assert [choose(devices, wanted).index for wanted in ("USB", name, "Sound Device)")] == [1, 5, 5]


def test_one_channel_can_be_chosen(device):
    with running("audio", NAME, audio_window_s=0.25, mic_channel=0) as mic:
        wait_until(lambda: (got := read(mic)) and abs(got.samples.std() - 0.5 / 2**0.5) < 0.02)
    with running("audio", NAME, mic_channel=63) as mic:
        assert "sensors.mic_channel is 63" in until_state(mic, "down").detail
