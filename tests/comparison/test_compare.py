import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest

from maoi import Settings
from maoi.agent.streams import named
from maoi.comparison import policies
from maoi.comparison.findings import findings
from maoi.comparison.playing.answer_cache import cached
from maoi.comparison.playing.clips import Clip
from maoi.comparison.playing.stage import Part, Stage
from maoi.comparison.policy_scores import Slopes, Yardstick
from maoi.comparison.real_runs import _plain_networks
from maoi.comparison.recordings import Recording, recording_at
from maoi.comparison.scenarios import GOOD, Contest, Scenario
from maoi.comparison.study import Study
from maoi.core.clock import ManualClock
from maoi.core.errors import InputError
from maoi.core.types.calibration import load_calibration
from maoi.core.types.samples import AudioSample
from maoi.models.runtime.loading import Networks
from maoi.sample_data import MIC, RADAR
from support.models.onnx_files import write_yolo


def test_the_best_fixed_intervals_and_the_gains_by_hand(made_up_calibration):
    calibration, scenario = load_calibration(made_up_calibration), Scenario("sound", 0.2, GOOD)
    part = Part(Settings(), Recording("sound", {"audio": MIC}), calibration=calibration)
    entries = Contest(Stage(), part, calibration.slowed(4), 40).entries(scenario)
    intervals_s = {name: entry.score.interval_s for name, entry in entries.items()}
    expected_s = {policies.TORCH: 4.03 / 0.2, policies.LOCAL: 1.02 / 0.2, policies.OFFLOAD: 2}
    assert {name: intervals_s[name] for name in expected_s} == pytest.approx(expected_s, rel=0.02)
    found = findings(Study({scenario: entries}, [], 2.0, True))[scenario]
    assert found.binds and found.from_speed < 0.5 and found.from_offloading < 0.8


def updates_at(*times_s):
    drops = (SimpleNamespace(start_s=time_s, done_s=time_s) for time_s in times_s)
    return [SimpleNamespace(done_s=drop.done_s, teeth={"image": drop}) for drop in drops]


def test_the_yardstick_charges_for_sleeping_through_events_and_for_ceasing_to_answer():
    yardstick = Yardstick({"image": Slopes(10.0, np.array([3.0, 1.0]))})
    every_20_s = updates_at(0, 20, 40, 60)
    assert yardstick.ages(every_20_s, 65, skip_s=0)["image"] == pytest.approx(((3 * 5 + 15) / 2, 10))
    assert yardstick.ages(every_20_s, 65, skip_s=10)["image"] == pytest.approx(((5 + 3 * 15) / 2, 10))
    assert yardstick.ages(updates_at(0, 20), 100, 0)["image"].aoi_s == pytest.approx(0.2 * 10 + 0.8 * 40)
    assert yardstick.ages([], 100, 0)["image"].aoi_s == pytest.approx(50)


def test_a_cut_clip_plays_its_stretches_in_a_row():
    whole, settings = np.concatenate(list(Clip(MIC, "audio", Settings().sensors))), Settings().sensors
    sensor = Clip(MIC, "audio", settings, [(1.5, 2.5), (29, 99)]).sensor(skip_s=3)
    sensor.start(ManualClock())
    assert np.array_equal(sensor.read(3.0).samples, np.concatenate([whole[24_000:40_000], whole[-16_000:]]))
    with pytest.raises(InputError, match="ends at 30 s, before what is to be played"):
        Clip(MIC, "audio", settings, [(31, 32)])


def test_an_answer_is_computed_once_for_each_content():
    seen = []
    networks = cached(Networks({"ds2": lambda sample: seen.append(sample) or len(seen)}, {"ds2": None}))
    quiet, other = np.zeros(8, np.float32), np.eye(8, dtype=np.float32)[7]
    samples = [
        AudioSample(quiet, 0),
        AudioSample(other, 0),
        AudioSample(quiet.copy(), 5),
        AudioSample(quiet, 0, 8000),
    ]
    assert [networks.run("ds2", sample) for sample in samples] == [1, 2, 1, 3]


def test_a_folder_of_clips_is_one_recording(tmp_path):
    for name, source in (
        ("a.flac", MIC),
        ("b.csv", RADAR),
        ("b.events.csv", RADAR.with_suffix(".events.csv")),
    ):
        (tmp_path / name).write_bytes(source.read_bytes())
    assert recording_at(tmp_path).files == {"audio": tmp_path / "a.flac", "signal": tmp_path / "b.csv"}
    (tmp_path / "c.flac").write_bytes(MIC.read_bytes())
    with pytest.raises(InputError, match=r"two audio files: a\.flac and c\.flac"):
        recording_at(tmp_path)


@pytest.mark.parametrize("detector", ["auto", "yolox-nano", "http://127.0.0.1/yolo.onnx#sha256=" + 64 * "0"])
def test_a_downloaded_detector_has_no_pytorch_form_and_runs_as_it_is(detector, monkeypatch):
    monkeypatch.setenv("MAOI_AUTO_DETECTOR", "yolox-nano")
    networks = Networks({"detector": lambda sample: "boxes"}, {"detector": None})
    node = SimpleNamespace(networks=networks, settings=Settings(models={"detector": detector}))
    assert _plain_networks(node).run("detector", None) == "boxes"


def test_a_recording_plays_with_the_settings_of_a_node_that_weighs_its_named_cameras():
    settings = Settings(cameras={"yard": {"source": "0"}}, plan={"weights": {"yard": 2, "microphone": 3}})
    (stream,) = named(Recording("sound", {"audio": MIC}).playing_in(settings), {"audio": None})
    assert stream.weight == 3


@pytest.mark.full
def test_the_command_measures_replays_and_draws(maoi_cli, tmp_path):
    flags = ["--quick", "--budget", 1, "--set", f"models.detector={write_yolo(tmp_path / 'yolo.onnx')}"]
    flags += ["--set", "plan.min_interval_s=15"]  # few updates
    done = maoi_cli("compare", *flags, "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    scores = [json.loads(line) for line in done.stdout.splitlines()]
    assert len({score["policy"] for score in scores}) == 7  # the six, and ours at a steady pace
    assert {score["network"] for score in scores} == {"no server", "good link", "failing link", "fleet of 8"}
    alone_w = {each["policy"]: each["power_w"] for each in scores if each["network"] == "no server"}
    assert alone_w[policies.TORCH] > alone_w[policies.LOCAL]
    assert len(list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))) == len(scores)
    assert all((tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("bursty", "calm"))
