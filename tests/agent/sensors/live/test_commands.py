"""`maoi run`, `record` and `doctor`, each with a network camera, a microphone and a serial radar."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from maoi.agent.doctor import _sources
from maoi.agent.recording import record
from maoi.agent.recording.writers import AudioWriter, SignalWriter, VideoWriter
from maoi.agent.sensors.files import open_audio, open_signal, open_video
from maoi.agent.sensors.live.signal.lines import LineParser
from maoi.agent.sensors.live.source import Sound
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError
from maoi.core.settings.load import load_settings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import ImageSample
from support.sensors.camera_server import CameraServer, number_in
from support.sensors.pty_radar import CFG, PtyRadar
from support.sensors.virtual_mic import NAME, TONE_HZ, VirtualMic
from support.waiting import wait_until

PASSWORD = "hunter2"
DEFAULTS = SensorSettings()


@pytest.fixture
def rig(tmp_path):
    with CameraServer(login=f"admin:{PASSWORD}") as camera, VirtualMic() as mic, PtyRadar(tmp_path) as radar:
        flags = ["--camera", camera.url(), "--mic", NAME]
        settings = {**radar.settings, "audio_window_s": 0.5, "signal_window_s": 0.5}
        flags += [f"--set=sensors.{key}={value}" for key, value in settings.items()]
        yield SimpleNamespace(
            image=camera, audio=mic, signal=radar, flags=flags, env=os.environ | mic.environment
        )


@contextmanager
def started(rig, *arguments):
    """The command, with `.lines` of JSON and `.messages` growing as it prints them."""
    command = [sys.executable, "-m", "maoi", *map(str, arguments), *rig.flags, "--json"]
    with subprocess.Popen(
        command, env=rig.env, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.lines, process.messages = [], []
        pumps = [
            threading.Thread(target=process.lines.extend, args=(map(json.loads, process.stdout),)),
            threading.Thread(target=process.messages.extend, args=(process.stderr,)),
        ]
        with ExitStack() as stack:
            for pump in pumps:
                pump.start()
                stack.callback(pump.join)
            stack.callback(process.kill)
            yield process


def test_run_keeps_going_as_each_source_is_cut_and_restored(rig, tmp_path):
    modalities = {"image": "camera", "audio": "microphone", "signal": "radar"}
    pace = ["--min-interval", 0.25, "--power-budget", 1000, "--out", tmp_path / "log"]
    with started(rig, "run", *pace) as run:

        def updates_with(answered, count=1, timeout_s=90):
            """The next `count` updates in which just these are working and answered."""
            seen = len(run.lines)

            def found():
                assert run.poll() is None, "".join(run.messages)
                fitting = [
                    line
                    for line in run.lines[seen:]
                    if set(line["teeth"]) == answered
                    and {name for name in modalities if line["health"][name]["state"] == "ok"} == answered
                ]
                return len(fitting) >= count and fitting

            return wait_until(found, timeout_s)

        updates_with(set(modalities), timeout_s=400)  # a cold cache exports and calibrates first
        for lost in modalities:
            getattr(rig, lost).cut()
            first, second, *_ = updates_with(set(modalities) - {lost}, count=2)
            assert first["outputs"][lost] is None
            grown_s = second["age_s"][lost] - first["age_s"][lost]
            assert grown_s == pytest.approx(second["done_s"] - first["done_s"], abs=0.01)
            getattr(rig, lost).restore()
            assert updates_with(set(modalities))[0]["teeth"][lost]["start_s"] > second["time_s"] - 0.2
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
    told = "".join(run.messages)
    for name in modalities.values():
        assert (told.count(f"The {name} is down"), told.count(f"The {name} is back")) == (1, 1), told
    assert run.lines[-1]["type"] == "summary"
    logged = "".join(path.read_text() for path in (tmp_path / "log").rglob("*.jsonl"))
    assert "admin:***@" in logged
    assert PASSWORD not in told + logged + json.dumps(run.lines)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_recorded_clips_hold_what_was_sensed_however_the_recording_ends(rig, tmp_path, ending, maoi_cli):
    folder = tmp_path / "clips"
    camera, mic, radar = (folder / name for name in ("camera.mkv", "mic.wav", "radar.csv"))
    with started(rig, "record", folder) as recorder:
        wait_until(lambda: mic.exists() and mic.stat().st_size > 2 * 32_000)
        recorder.send_signal(ending)
        assert recorder.wait(60) == (0 if ending == signal.SIGINT else -ending)

    frames = list(open_video(camera, DEFAULTS))
    captured_s = np.array([rig.image.captured_s[number_in(frame.pixels)] for frame in frames])
    assert frames[-1].start_s > 0.8
    assert [frame.start_s for frame in frames] == pytest.approx(captured_s - captured_s[0], abs=0.2)
    sound = np.concatenate(list(open_audio(mic)))
    assert np.abs(np.fft.rfft(sound[-16_000:])).argmax() == pytest.approx(TONE_HZ, abs=3)
    numbers = [round(1000 * frame.points[0, 2]) for frame in open_signal(radar, DEFAULTS)]
    assert numbers == list(range(numbers[0], numbers[0] + max(20, len(numbers))))

    if ending == signal.SIGINT:
        assert [(line["option"], line["outages_s"]) for line in recorder.lines] == [
            (option, []) for option in ("camera", "mic", "radar")
        ]
    else:
        clips = ["--camera", camera, "--mic", mic, "--radar", radar]
        replay = maoi_cli("run", *clips, "--fast", "--updates", 1, "--json")
        assert replay.returncode == 0, replay.stderr
        assert set(json.loads(replay.stdout.splitlines()[0])["teeth"]) == {"image", "audio", "signal"}


def test_doctor_and_record_take_every_named_camera_with_its_own_settings(tmp_path):
    with CameraServer() as yard, CameraServer() as gate:
        (tmp_path / "node.toml").write_text(f'[cameras.yard]\nsource = "{yard.url("mjpeg")}"\nrotate = 90\n')
        given = {"cameras": {"gate": {"source": gate.url("mjpeg")}, "shed": {"source": "absent.mp4"}}}
        found = {each.name: each for each in _sources(load_settings(tmp_path / "node.toml", given))}
        assert {name: each.state for name, each in found.items()} == {
            "yard": "ok",
            "gate": "ok",
            "shed": "failed",
        }
        assert found["yard"].detail.endswith("240 by 320") and found["gate"].detail.endswith("320 by 240")

        flags = ["--config=node.toml", f"--camera=gate={gate.url('mjpeg')}"]
        command = [sys.executable, "-m", "maoi", "record", "clips", *flags]
        clips = [tmp_path / "clips" / name for name in ("yard.mkv", "gate.mkv")]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as recorder:
            try:
                wait_until(lambda: all(path.exists() for path in clips))
            finally:
                recorder.terminate()
            printed = recorder.stdout.read()
    assert printed.endswith("To replay: maoi run --camera yard=clips/yard.mkv --camera gate=clips/gate.mkv\n")
    assert [next(iter(open_video(path, DEFAULTS))).pixels.shape[:2] for path in clips] == [
        (320, 240),
        (240, 320),
    ]


def test_an_outage_is_reported_and_stays_a_gap_in_the_clip(tmp_path, caplog):
    caplog.set_level("INFO")
    stop, path = threading.Event(), tmp_path / "radar.csv"

    def unplug_for_a_while():
        try:
            wait_until(lambda: path.exists() and path.stat().st_size > 500)
            board.cut()
            wait_until(lambda: "is down" in caplog.text)
            size = path.stat().st_size
            board.restore()
            wait_until(lambda: "is back" in caplog.text and path.stat().st_size > size + 500)
        finally:
            stop.set()

    with PtyRadar(tmp_path) as board:
        threading.Thread(target=unplug_for_a_while).start()
        (clip,) = record(SensorSettings(**board.settings), tmp_path, stop=stop)
    ((from_s, to_s),) = clip.outages_s
    assert 0 < from_s < to_s < clip.duration_s
    assert np.diff([frame.time_s for frame in open_signal(path, DEFAULTS)]).max() >= 0.25


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("COM9", {}, "radar.csv exists"),
        ("a.csv", {}, "not a device"),
        ("COM9", {"duration_s": -1}, "--duration"),
    ],
)
def test_record_refuses_early_and_overwrites_nothing(tmp_path, source, options, cause):
    (tmp_path / "radar.csv").write_text("kept")
    with pytest.raises(InputError, match=cause):
        record(SensorSettings(radar=source), tmp_path, **options)
    assert (tmp_path / "radar.csv").read_text() == "kept"


def test_sound_after_a_gap_keeps_its_place(tmp_path):
    writer = AudioWriter(tmp_path / "mic.wav")
    for end_s in (0.5, 3.0):
        writer.write(Sound(np.full(8000, 0.5, np.float32)), end_s)
    writer.close()
    assert soundfile.read(tmp_path / "mic.wav")[0].tolist() == [0.5] * 8000 + [0] * 32_000 + [0.5] * 8000


def test_video_of_an_odd_and_changing_size(tmp_path):
    writer = VideoWriter(tmp_path / "camera.mkv")
    for time_s, shape in enumerate([(33, 47, 3), (64, 64, 3)]):
        writer.write(ImageSample(np.full(shape, 200, np.uint8), 0), time_s)
    writer.close()
    frames = list(open_video(tmp_path / "camera.mkv", DEFAULTS))
    assert [(frame.start_s, frame.pixels.shape) for frame in frames] == [(0, (33, 47, 3)), (1, (33, 47, 3))]


@pytest.mark.parametrize(
    ("columns", "frames"),
    [(("x", "y"), [[], [[0.5, 2], [1, 3]], [], [[4, 5]]]), (("°C", "a,b"), [[[0.5, 2]], [[1, 3]], [[4, 5]]])],
)
def test_signals_read_back_as_they_were(tmp_path, columns, frames):
    writer = SignalWriter(tmp_path / "radar.csv")
    for number, points in enumerate(frames):
        points = np.array(points, np.float32).reshape(-1, 2)
        writer.write(SignalFrame(points, columns, is_series="x" not in columns), number / 10)
    writer.close()
    clip = open_signal(tmp_path / "radar.csv", DEFAULTS)
    assert (clip.columns, clip.rate_hz, [frame.points.tolist() for frame in clip]) == (columns, 10, frames)


def test_a_clip_follows_a_port_whose_columns_settle(tmp_path):
    writer = SignalWriter(tmp_path / "radar.csv")
    lines = "".join(f"loop_count:{i},temp:{20 + i % 3}\n" for i in range(50))
    for number, frame in enumerate(LineParser().feed(lines.encode())):
        writer.write(frame, number / 10)
    writer.close()
    clip = open_signal(tmp_path / "radar.csv", DEFAULTS)
    assert [frame.points.tolist() for frame in clip] == [[[20 + i % 3]] for i in range(50)]


def test_doctor_lists_what_there_is_and_tries_the_sources_named(rig):
    rig.signal.cfg.write_text(f"unknown 1\n{CFG}")
    with started(rig, "doctor", f"--set=models.bundle={rig.signal.cfg}") as doctor:
        assert doctor.wait(120) == 1
    found = {(line["topic"], line["name"]): (line["state"], line["detail"]) for line in doctor.lines}
    assert {topic for topic, _ in found} >= {"cameras", "microphones", "serial ports", "meters", "engines"}
    assert found["microphones", NAME][0] == found["engines", "onnxruntime"][0] == "ok"
    assert found["sources", "camera"] == (
        "ok",
        f"rtsp://admin:***@127.0.0.1:{rig.image.port}/rtsp: 320 by 240",
    )
    assert found["sources", "mic"][1].endswith("peak -12 dB of full scale")
    assert found["set-up", "bundle"][0] == "failed"
    assert "not a bundle" in found["set-up", "bundle"][1]
    assert found["sources", "radar"][0] == "failed"
    assert "line 1: the board refused unknown" in found["sources", "radar"][1]
