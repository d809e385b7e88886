import json
import math
import os
import platform
import subprocess
import sys

import librosa
import numpy as np
import pytest
import soundfile

from maoi import sample_data
from maoi.agent.features.content import ContentTracker, psi
from maoi.agent.features.extractor import features_of
from maoi.agent.features.measures import d_sig, i_img, v_sem
from maoi.agent.features.mfcc import cepstrum, mel_levels_db, mfcc
from maoi.agent.features.whole_files import file_features
from maoi.core.settings.features import FeatureSettings
from maoi.core.types.records import Features
from maoi.core.types.samples import AudioSample, ImageSample, SignalSample

SPEECH, _ = soundfile.read(sample_data.MIC, dtype="float32")
SETTINGS = FeatureSettings()


def librosa_mfcc(samples):
    return librosa.feature.mfcc(y=samples, sr=16000, n_mfcc=13, n_fft=400, hop_length=160, n_mels=40).T


@pytest.mark.parametrize(
    "samples",
    [SPEECH[112_000:144_000], SPEECH[112_000:112_777], np.pad(SPEECH[120_000:130_000], 8000)],
    ids=["speech", "odd length", "digital silence around it"],
)
def test_mfccs_are_librosas(samples):
    assert mfcc(samples) == pytest.approx(librosa_mfcc(samples), abs=0.01)


def test_mfccs_do_not_depend_on_how_the_sound_is_cut_into_blocks():
    sound = SPEECH[100_000:150_001]
    levels_db = np.concatenate(list(mel_levels_db(np.split(sound, [1, 50, 399, 400, 20_000]))))
    assert cepstrum(levels_db, peak_db=levels_db.max()) == pytest.approx(mfcc(sound), abs=1e-3)


@pytest.mark.parametrize("level", [0.001, 0.3])
def test_steady_noise_at_any_level_is_near_the_floor_and_seldom_an_event(level):
    windows = np.random.default_rng(0).normal(0, level, (100, 32_000)).astype(np.float32)
    values = [v_sem(window) for window in windows]
    assert np.mean(values) == pytest.approx(SETTINGS.v_sem_floor, abs=0.1)
    assert np.mean(np.greater(values, SETTINGS.v_sem_event)) <= 0.1


def test_v_sem_of_silence_is_zero_and_of_one_frame_unknown():
    assert v_sem(np.zeros(32_000, np.float32)) == 0
    assert v_sem(np.ones(100, np.float32)) is None


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these BLAS kernels are x86's")
@pytest.mark.parametrize("kernel", ["Haswell", "Sandybridge", "Nehalem"])
def test_v_sem_of_silence_is_zero_whatever_the_blas_kernel(kernel):
    program = (
        "import numpy; from maoi.agent.features.measures import v_sem; "
        "print(max(v_sem(numpy.zeros(length, 'float32')) for length in range(160, 40_000, 997)))"
    )
    environment = os.environ | {"OPENBLAS_CORETYPE": kernel}
    assert float(subprocess.check_output([sys.executable, "-c", program], env=environment)) == 0


def test_i_img_by_hand():
    before = np.array([[[0, 0, 0], [255, 10, 10]]], np.uint8)
    after = np.array([[[6, 0, 0], [0, 10, 19]]], np.uint8)
    assert i_img(before, after) == (6 + 255 + 9) / 6
    assert i_img(np.full((8, 8, 3), 10, np.uint8), np.full((2, 4, 3), 15, np.uint8)) == 5


def test_d_sig_by_hand():
    assert d_sig(np.array([[0, 0], [1, 2], [1, 5]], np.float32)) == (1 + 4 + 0 + 9) / 4
    assert d_sig(np.zeros((0, 4), np.float32)) == 0
    assert d_sig(np.zeros((1, 4), np.float32)) is None


def test_unknown_features_are_none_and_qualities_are_the_papers():
    image = ImageSample(np.zeros((4, 4, 3), np.uint8), 0)
    audio = AudioSample(np.zeros(32_000, np.float32), 0)
    signal = SignalSample(np.zeros((240, 4), np.float32), ("x", "y", "z", "velocity"), 80, 0)
    assert features_of(audio) == Features(v_sem=0, q_aud=256_000)
    assert features_of(signal) == Features(d_sig=0, q_sig=1280)
    assert (features_of(image), features_of(image, image)) == (Features(), Features(i_img=0))


def test_psi_scaled_raw_and_weighted():
    features = Features(i_img=5, r_img=0.5, v_sem=4.5, q_aud=384_000, d_sig=0.025, q_sig=960)
    assert psi(features, SETTINGS) == {"image": 1.5, "audio": 1.0, "signal": 0.5}
    raw = psi(features, FeatureSettings(psi="raw", image_weight=2))
    assert raw == {"image": 11, "audio": 384_004.5, "signal": 960.025}
    assert psi(Features(v_sem=0), SETTINGS) == {"audio": 0}


def test_the_slope_rises_only_with_an_event():
    tracker = ContentTracker(SETTINGS)
    assert tracker.observe(Features(i_img=2, r_img=0.1), 0).slope("image") == 1
    assert tracker.observe(Features(i_img=5, r_img=0.1), 2).slope("image") == pytest.approx(1.9)
    assert tracker.observe(Features(i_img=0, r_img=0.2), 4).slope("image") == pytest.approx(1.8)


@pytest.mark.parametrize(("rate_per_s", "interval_s"), [(0.1, 2), (0.8, 0.5), (0.3, 5)])
def test_the_event_rate_starts_at_the_papers_and_finds_a_poisson_rate(rate_per_s, interval_s):
    tracker = ContentTracker(FeatureSettings(memory_s=2000 * interval_s))
    assert tracker.event_rate_per_s("signal") == 0.8
    for step, count in enumerate(np.random.default_rng(1).poisson(rate_per_s * interval_s, 4000)):
        tracker.observe(Features(d_sig=0.05 if count else 0), step * interval_s)
    assert tracker.event_rate_per_s("signal") == pytest.approx(rate_per_s, rel=0.1)
    assert tracker.expected_psi("signal") == pytest.approx(0.5)


def test_endless_events_give_a_finite_rate():
    tracker = ContentTracker(SETTINGS)
    for step in range(1000):
        tracker.observe(Features(d_sig=1), 2.0 * step)
    assert 2 < tracker.event_rate_per_s("signal") < math.inf


def test_a_whole_sound_file_gives_librosas_value():
    expected = np.abs(np.diff(librosa_mfcc(SPEECH), axis=0)).mean()
    found = file_features(audio=sample_data.MIC)
    assert (found.v_sem, found.q_aud, found.i_img) == (pytest.approx(expected, rel=1e-4), 256_000, None)


def test_a_whole_radar_file_longer_than_a_block(tmp_path):
    points = np.random.default_rng(0).normal(size=(2500, 2, 4)).round(3)
    rows = [f"{n},{n / 10},{','.join(map(str, point))}" for n, frame in enumerate(points) for point in frame]
    (tmp_path / "radar.csv").write_text("\n".join(["frame,time_s,x,y,z,velocity", *rows]))
    found = file_features(radar=tmp_path / "radar.csv")
    assert (found.radar_frames, found.radar_points, found.q_sig) == (2500, 5000, pytest.approx(160))
    assert found.d_sig == pytest.approx(np.mean(np.diff(points.mean(axis=1), axis=0) ** 2), rel=1e-5)


def test_the_command_measures_a_video_as_opencv_decodes_it(maoi_cli):
    import cv2

    capture = cv2.VideoCapture(str(sample_data.CAMERA))
    last, changes = capture.read()[1], []
    while (frame := capture.read()[1]) is not None:
        changes.append(cv2.absdiff(frame, last).mean())
        last = frame
    done = maoi_cli(
        "features", "--video", sample_data.CAMERA, "--json", "--set", "features.boxes_min_age_s=8"
    )
    found = json.loads(done.stdout)
    assert (found["video_frames"], found["height"], found["width"]) == (len(changes) + 1, *last.shape[:2])
    assert found["i_img"] == pytest.approx(np.mean(changes), rel=0.02)
    assert 0.02 < found["r_img"] < 0.15 and found["v_sem"] is None
