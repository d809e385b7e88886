import csv
import tracemalloc

import numpy as np
import pytest
import soundfile
from PIL import Image

import maoi
from maoi import InputError, Settings, feature_rows, sample_data
from maoi.agent.features import coverage
from maoi.core.types.results import Box, Detection
from maoi.models.runtime.loading import Networks

NO_DETECTOR = Settings(models={"detector": "none"})


@pytest.fixture
def recordings(tmp_path):
    """Pictures for 5 s, which brighten by 10 a second; sound for 7.5 s; and radar for 10 s, with a gap."""
    (tmp_path / "pictures").mkdir()
    for second in range(5):
        Image.new("RGB", (32, 24), (10 * second,) * 3).save(tmp_path / "pictures" / f"{second}.png")
    sound = np.random.default_rng(0).normal(0, 0.1, 120_000).astype(np.float32)
    soundfile.write(tmp_path / "mic.wav", sound, 16_000, "FLOAT")
    rows = [f"{n},{n / 10},{n / 100},1,0,0" for n in range(100) if not 50 < n <= 80]
    (tmp_path / "radar.csv").write_text("\n".join(["frame,time_s,x,y,z,velocity", *rows]))
    return {"video": tmp_path / "pictures", "audio": tmp_path / "mic.wav", "radar": tmp_path / "radar.csv"}


def test_rows_run_to_the_longest_files_end_and_leave_the_unknown_empty(recordings, monkeypatch):
    def detector(sample):
        width = sample.pixels.mean() / 100
        return Detection(boxes=[Box(left=0, top=0, right=width, bottom=0.5, label="person", score=1)])

    monkeypatch.setattr(coverage, "_detector", lambda _: Networks({"detector": detector}, {"detector": None}))
    rows = feature_rows(2, **recordings, settings=Settings(sensors={"image_rate_hz": 1}))
    time_s, i_img, r_img, v_sem, d_sig = zip(*rows, strict=True)
    assert time_s == (0, 2, 4, 6, 8, 10)
    assert i_img == (None, 20, 20, None, None, None)
    assert r_img == pytest.approx((0, 0.1, 0.2, None, None, None))
    sound = soundfile.read(recordings["audio"], dtype="float32")[0]
    windows = [maoi.v_sem(sound[start : start + 32_000]) for start in (0, 32_000, 64_000)]
    assert v_sem == (None, *windows, None, None)
    assert d_sig[1:4] == pytest.approx([0.01**2 / 4] * 3, rel=1e-3) and d_sig[5] > 0
    assert d_sig[0] is d_sig[4] is None


def test_rows_of_a_video_compare_the_frames_that_opencv_has_at_those_times():
    import cv2

    capture, frames = cv2.VideoCapture(str(sample_data.CAMERA)), []
    for time_s in (0, 12, 24):
        capture.set(cv2.CAP_PROP_POS_FRAMES, round(time_s * capture.get(cv2.CAP_PROP_FPS)))
        frames.append(capture.read()[1])
    rows = list(feature_rows(12, video=sample_data.CAMERA, settings=NO_DETECTOR))
    expected = [cv2.absdiff(*frames[at : at + 2]).mean() for at in (0, 1)]
    assert [row.i_img for row in rows[1:]] == pytest.approx(expected, rel=0.01)
    assert {row.r_img for row in rows} == {None}


def test_memory_does_not_grow_with_a_files_length(tmp_path):
    def peak_bytes(length_s):
        soundfile.write(tmp_path / "mic.wav", np.resize([0.1, 0, -0.1], 16_000 * length_s), 16_000)
        tracemalloc.start()
        assert sum(1 for _ in feature_rows(20, audio=tmp_path / "mic.wav")) == 1 + length_s // 20
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    short = peak_bytes(40)
    assert peak_bytes(400) < 1.2 * short


@pytest.mark.parametrize("every_s", [0, -1, 1e-9, float("nan"), float("inf")])
def test_an_impossible_interval_is_refused_at_the_call(recordings, every_s):
    with pytest.raises(InputError, match="time between rows"):
        feature_rows(every_s, audio=recordings["audio"])


def test_r_img_of_boxes_counts_an_overlap_once_and_refuses_pixels():
    assert maoi.r_img(np.array([[0, 0, 0.5, 0.5], [0.25, 0.25, 0.75, 0.75]])) == 0.25 + 0.25 - 0.0625
    assert maoi.r_img([]) == 0
    for wrong in ([(10, 20, 110, 220)], [(0.5, 0.5, 0.1, 0.1)], np.zeros((8, 8)), np.zeros((8, 8, 3))):
        with pytest.raises(InputError, match="r_img takes"):
            maoi.r_img(wrong)


@pytest.mark.full
def test_the_command_writes_the_rows_unrounded_and_draws_them(recordings, tmp_path, maoi_cli):
    pytest.importorskip("matplotlib")
    files = ("--audio", recordings["audio"], "--radar", recordings["radar"])
    done = maoi_cli("features", *files, "--every", 0.7, "--csv", "f.csv", "--plot", "f.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    header, *rows = csv.reader((tmp_path / "f.csv").read_text().splitlines())
    assert header == ["time_s", "i_img", "r_img", "v_sem", "d_sig"] and rows[3][0] == "2.1"
    expected = feature_rows(0.7, audio=recordings["audio"], radar=recordings["radar"])
    assert [tuple(float(cell) if cell else None for cell in row) for row in rows] == list(expected)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    done = maoi_cli("features", *files, "--csv", recordings["radar"])
    assert done.returncode == 2 and recordings["radar"].read_text().startswith("frame,")
