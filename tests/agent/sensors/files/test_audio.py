import av
import numpy as np
import pytest
import soundfile

from maoi.agent.sensors.files import modality_of, open_audio
from maoi.core.errors import InputError
from support.sensors.clips import add_video, cut, mux_frames, mux_sound, numbered, tone, write_sound


def heard(path):
    return np.concatenate(list(open_audio(path)))


def assert_is_the_tone(samples, level=0.5):
    middle = samples[4000:12_000]
    assert np.abs(np.fft.rfft(middle)).argmax() * 2 == 440
    assert middle.std() * 2**0.5 == pytest.approx(level, rel=0.06)


@pytest.mark.parametrize(
    ("kind", "subtype", "bits", "rate_hz", "channels"),
    [
        ("WAV", "PCM_U8", 8, 8000, 1),
        ("WAV", "PCM_16", 16, 16_000, 2),
        ("WAV", "PCM_24", 24, 44_100, 1),
        ("WAVEX", "PCM_24", 24, 48_000, 6),
        ("WAV", "PCM_32", 32, 96_000, 12),
        ("WAV", "FLOAT", 32, 22_050, 2),
        ("WAV", "DOUBLE", 64, 11_025, 1),
        ("WAV", "ULAW", 8, 8000, 1),
        ("RF64", "PCM_16", 16, 192_000, 1),
        ("FLAC", "PCM_24", 24, 32_000, 8),
        ("AIFF", "PCM_16", 16, 44_100, 2),
    ],
)
def test_lossless_sound_comes_out_sample_for_sample(tmp_path, kind, subtype, bits, rate_hz, channels):
    path = tmp_path / "no suffix"
    soundfile.write(path, np.tile(tone(1, rate_hz)[:, None], channels), rate_hz, subtype, format=kind)
    audio, samples = open_audio(path), heard(path)
    assert (audio.source_rate_hz, audio.bit_depth, len(samples)) == (rate_hz, bits, 16_000)
    assert samples.dtype == np.float32
    assert np.abs(samples - tone(1, 16_000))[200:-200].max() < (0.03 if bits == 8 else 1e-3)


@pytest.mark.parametrize(
    ("name", "codec", "rate_hz", "layout", "bits"),
    [
        ("a.mp3", "libmp3lame", 44_100, "stereo", 16),
        ("a.m4a", "aac", 48_000, "mono", 16),
        ("a.aac", "aac", 22_050, "stereo", 16),
        ("a.opus", "libopus", 48_000, "stereo", 16),
        ("a.m4a", "alac", 44_100, "stereo", 24),
        ("a.mka", "flac", 44_100, "5.1", 16),
        ("a.mka", "pcm_u8", 8000, "stereo", 8),
        ("a.mka", "pcm_s24le", 48_000, "stereo", 24),
    ],
)
def test_compressed_sound_keeps_its_pitch_level_and_length(tmp_path, name, codec, rate_hz, layout, bits):
    path = write_sound(tmp_path / name, codec, rate_hz, layout)
    audio, samples = open_audio(path), heard(path)
    assert (audio.source_rate_hz, audio.bit_depth, modality_of(path)) == (rate_hz, bits, "audio")
    assert len(samples) == pytest.approx(16_000, abs=1600)
    assert_is_the_tone(samples)


@pytest.mark.parametrize("channels", [1, 8, 10])
def test_vorbis_of_any_channel_count_is_mixed_down(tmp_path, channels):
    sound = np.zeros((16_000, channels), np.float32)
    sound[:, 0] = tone(1, 16_000)
    soundfile.write(tmp_path / "a.ogg", sound, 16_000)
    assert_is_the_tone(heard(tmp_path / "a.ogg"), 0.5 / channels)


def test_sound_above_the_new_nyquist_rate_is_removed(tmp_path):
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(2 * np.pi * np.arange(48_000) / 4), 48_000)
    assert heard(tmp_path / "a.wav")[200:-200].std() < 1e-3


def test_a_sound_track_that_starts_late_stays_in_step_with_the_picture(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        video, sound = add_video(container), container.add_stream("flac", 16_000, layout="mono")
        mux_frames(video, map(numbered, range(20)))
        mux_sound(sound, tone(1, 16_000), start_s=1)
    samples = heard(tmp_path / "a.mkv")
    assert len(samples) == 32_000
    assert not samples[:16_000].any()
    assert_is_the_tone(samples[16_000:])


def test_cover_art_does_not_make_sound_a_video(tmp_path):
    with av.open(str(tmp_path / "a.mp3"), "w") as container:
        sound, cover = (
            container.add_stream("libmp3lame", 16_000),
            add_video(container, codec="png", pix_fmt="rgb24"),
        )
        mux_frames(cover, [numbered(9)])
        mux_sound(sound, tone(1, 16_000))
    assert modality_of(tmp_path / "a.mp3") == "audio"
    assert_is_the_tone(heard(tmp_path / "a.mp3"))


def test_joined_mp3_files_play_through(tmp_path):
    path = write_sound(tmp_path / "a.mp3", "libmp3lame")
    path.write_bytes(path.read_bytes() * 2)
    assert len(heard(path)) == pytest.approx(32_000, abs=2000)


def test_silence_and_a_very_short_clip_are_ordinary(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(441), 44_100)
    assert heard(tmp_path / "a.wav").tolist() == [0] * 160


@pytest.mark.parametrize("length", [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\0\0\0\x80"])
def test_a_recorder_that_never_wrote_the_length_loses_nothing(tmp_path, length):
    soundfile.write(path := tmp_path / "a.wav", tone(1, 16_000), 16_000)
    content = path.read_bytes()
    path.write_bytes(content[:4] + length + content[8:40] + length + content[44:])
    assert heard(path) == pytest.approx(tone(1, 16_000), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.wav", "pcm_s16le"),
        ("a.flac", "flac"),
        ("a.mp3", "libmp3lame"),
        ("a.m4a", "aac"),
        ("a.opus", "libopus"),
    ],
)
def test_cut_sound_is_not_taken_for_short_sound(tmp_path, name, codec):
    with pytest.raises(InputError, match=f"{name} .*cut short"):
        heard(cut(write_sound(tmp_path / name, codec, 48_000, duration_s=3)))


def test_a_header_alone_holds_no_sound(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(0), 16_000)
    with pytest.raises(InputError, match="holds no sound"):
        open_audio(tmp_path / "a.wav")


def test_nan_is_reported_with_its_time(tmp_path):
    sound = tone(2, 16_000)
    sound[24_000] = np.nan
    soundfile.write(tmp_path / "a.wav", sound, 16_000, "FLOAT")
    with pytest.raises(InputError, match=r"at 1\.500 s is NaN"):
        heard(tmp_path / "a.wav")


def test_floats_on_an_integer_scale_are_clipped_with_a_warning(tmp_path, caplog):
    soundfile.write(tmp_path / "a.wav", tone(1, 16_000, level=20_000), 16_000, "FLOAT")
    assert np.abs(heard(tmp_path / "a.wav")).max() == 1
    assert caplog.text.count("should lie in -1..1") == 1
