import json
import shutil
import tracemalloc

import numpy as np
import pytest
import soundfile

from maoi.agent.sensors.files import open_audio, open_signal, open_video
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.clips import cut, numbered, write_video

POINTS = np.arange(30, dtype=np.float32).reshape(6, 5)


def clouds(path, **settings):
    return [frame.points.tolist() for frame in open_signal(path, SensorSettings(**settings))]


@pytest.mark.parametrize(
    ("name", "frames", "points", "rate_hz"),
    [
        ("uart_sdk3.6_xwr1843.dat", 100, 14_040, 10),
        ("uart_sdk3.6_xwr1843.authors.csv", 100, 14_040, 10),
        ("uart_sdk2.1_awr1642.dat", 99, 551, 10),
        ("uart_people_tracking_iwr6843.bin", 99, 4491, 10),
        ("uart_lsdk5_iwrl6432.bin", 100, 384, 10),
        ("ti_visualizer_replay.json", 100, 144, 10),
        ("rostopic_radhar_walk.txt", 603, 13_755, 30),
        ("csv_mars_head.csv", 226, 5000, 10),
    ],
)
def test_public_recordings_give_their_counts_under_any_name(
    test_data, tmp_path, name, frames, points, rate_hz
):
    signal = open_signal(shutil.copyfile(test_data / "radar/layouts" / name, tmp_path / "capture"))
    counts = [len(frame.points) for frame in signal]
    assert (len(counts), sum(counts), signal.rate_hz, signal.is_series) == (frames, points, rate_hz, False)


def test_a_capture_equals_its_authors_own_table(test_data):
    capture, table = (
        test_data / f"radar/layouts/uart_sdk3.6_xwr1843.{end}" for end in ("dat", "authors.csv")
    )
    assert clouds(capture) == clouds(table)


def test_a_capture_takes_its_rate_from_a_cfg(test_data, tmp_path, caplog):
    capture = shutil.copyfile(test_data / "radar/layouts/uart_lsdk5_iwrl6432.bin", tmp_path / "room.bin")
    assert open_signal(capture).rate_hz == 10
    assert "10 Hz is assumed. Give it with --set sensors.radar_rate_hz" in caplog.text
    (tmp_path / "room.cfg").write_text("frameCfg 0 1 16 0 40 1 0\n")
    (tmp_path / "other.cfg").write_text("frameCfg 0 1 16 0 200 1 0\n")
    assert open_signal(capture).rate_hz == 25
    assert open_signal(capture, SensorSettings(radar_cfg=str(tmp_path / "other.cfg"))).rate_hz == 5


@pytest.mark.parametrize(("pattern", "rate_hz"), [("mars/*-move01.npz", 10), ("radhar/*jump_20_7.npz", 30)])
def test_the_rate_is_found_through_gaps_and_bursts(test_data, pattern, rate_hz):
    rates = [open_signal(path).rate_hz for path in (test_data / "radar").glob(pattern)]
    assert set(rates) == {rate_hz}


@pytest.mark.parametrize("points", [POINTS, np.asfortranarray(POINTS), POINTS.astype(">i2")])
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_archive_is_split_at_its_offsets(tmp_path, save, points):
    save(tmp_path / "a.npz", points=points, offsets=[0, 2, 2, 6], t=[5, 5.25, 5.5])
    assert clouds(tmp_path / "a.npz") == [POINTS[:2, :4].tolist(), [], POINTS[2:, :4].tolist()]
    assert [frame.time_s for frame in open_signal(tmp_path / "a.npz")] == [0, 0.25, 0.5]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"cloud": POINTS}, "needs the arrays 'points' and 'offsets', and holds cloud"),
        ({"points": POINTS, "offsets": [0, 4, 2]}, "frame 1: 'offsets' should rise"),
        ({"points": POINTS, "offsets": [0, 4]}, "'offsets' ends at 4 of 6 points"),
        ({"points": POINTS, "offsets": [0, 6], "t": [0, 1]}, "'t' has the shape"),
        ({"points": POINTS.astype(object), "offsets": [0, 6]}, "should hold numbers"),
        ({"points": np.where(POINTS == 21, np.nan, POINTS), "offsets": [0, 2, 6]}, "frame 1: a value is NaN"),
    ],
)
def test_a_bad_archive_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        clouds(tmp_path / "a.npz")


def test_a_cut_archive_says_so(tmp_path):
    np.savez(tmp_path / "a.npz", points=POINTS, offsets=[0, 6])
    with pytest.raises(InputError, match="cut short"):
        clouds(cut(tmp_path / "a.npz"))


def visualizer(frames, **beside):
    cloud = [[1, 2, 3, 4, 13.5, 59, 255], [0] * 7]
    data = [
        {"frameData": {"pointCloud": cloud, "numDetectedPoints": 1}, "timestamp": 50 * i}
        for i in range(frames)
    ]
    return beside | {"data": data}


@pytest.mark.parametrize("indent", [None, 4])
def test_the_visualizers_padding_is_no_point(tmp_path, indent):
    (path := tmp_path / "a").write_text(json.dumps(visualizer(900), indent=indent))
    assert clouds(path) == [[[1, 2, 3, 4]]] * 900
    assert open_signal(path).rate_hz == 20
    path.write_text(
        json.dumps(visualizer(3, cfg=["sensorStop\n", "frameCfg 0 2 27 0 200 1 0\n"]), indent=indent)
    )
    assert open_signal(path).rate_hz == 5


def test_a_visualizers_file_that_another_program_saved_again(tmp_path):
    text = json.dumps(visualizer(3) | {"cfg": ["frameCfg 0 2 27 0 200 1 0\n"]})
    (path := tmp_path / "a").write_text(text.replace('Points": 1', 'Points": 1.0'))
    assert (clouds(path), open_signal(path).rate_hz) == ([[[1, 2, 3, 4]]] * 3, 5)


def ros_messages(points, whole="secs", part="nsecs"):
    return "".join(
        f"header: \n  seq: {i}\n  stamp: \n    {whole}: 1561683490\n    {part}: "
        f'{50_000_000 * (i // 2) + i:>9}\n  frame_id: "radar"\n'
        f"point_id: {i % 2}\nx: {i}\ny: 1.5\nrange: 9\nvelocity: -1\n---\n"
        for i in range(points)
    )


@pytest.mark.parametrize("halves", [("secs", "nsecs"), ("sec", "nanosec")])
def test_point_zero_opens_a_frame_in_a_ros_log(tmp_path, halves):
    (path := tmp_path / "a").write_text(ros_messages(8, *halves))
    assert clouds(path) == [[[i, 1.5, -1], [i + 1, 1.5, -1]] for i in (0, 2, 4, 6)]
    assert (open_signal(path).rate_hz, open_signal(path).columns) == (20, ("x", "y", "velocity"))


@pytest.mark.parametrize(
    "text",
    [
        '{"t": 0, "points": [[1, 2], [3, 4]]}\n{"t": 0.5, "points": [[5, 6]]}\n',
        '[{"time_ms": 0, "points": [{"x": 1, "y": 2}, {"y": 4, "x": 3}]},\n'
        '{"time_ms": 500, "points": [[5, 6]]}]',
        '{"frames": [{"time": "10:00:00.0", "points": [[1, 2], [3, 4]]},'
        '{"time": "10:00:00.5", "points": [[5, 6]]}]}',
        '{"t": 0, "x": 1, "y": 2}\n{"t": 0, "x": 3, "y": 4}\n{"y": 6, "x": 5, "t": 0.5}',
        '# hall\n{"t": 0, "points": [[1, 2], [3, 4]]}\n // later\n{"t": 0.5, "points": [[5, 6]]}\n',
        '```json\n{"frames": [{"t": 0, "points": [[1, 2], [3, 4]]},\n{"t": 0.5, "points": [[5, 6]]}]}\n```',
        "```csv\nt,x,y\n0,1,2\n0,3,4\n0.5,5,6\n```\n",
    ],
)
def test_clouds_in_text(tmp_path, text):
    (path := tmp_path / "a").write_text(text)
    assert clouds(path) == [[[1, 2], [3, 4]], [[5, 6]]]
    assert [frame.time_s for frame in open_signal(path)] == [0, 0.5]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            '{"ts": 1, "air": {"c": 1, "rh": 2}, "id": "a"}\n{"ts": 2, "air": {"c": 3, "rh": 4}}',
            ("air.c", "air.rh"),
        ),
        ("[1, 2]\n[3, 4]\n", ("value1", "value2")),
        ("[[1, 2], [3, 4]]", ("value1", "value2")),
    ],
)
def test_json_series(tmp_path, text, columns):
    (path := tmp_path / "a").write_text(text)
    assert (clouds(path), open_signal(path).columns) == ([[[1, 2]], [[3, 4]]], columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(visualizer(3), indent=1)[:-40], r"line \d\d: the JSON is cut short"),
        (json.dumps(visualizer(3)).replace("3, 4", "NaN, 4"), "line 1: a value is NaN"),
        ('{"a": 1}\n{"a": NaN}\n', "line 2: a is NaN"),
        ('{"a": 1}\n{"b": 1}\n', "line 2: a is missing"),
        ('{"points": [[1, 2]]}\n{"points": [[1, 2, 3]]}\n', "line 2: its points have x, y, z, not x, y"),
        ("[" * 5000, "nested too deeply"),
        ("[]", "holds no frames"),
        ('{"t": 0, "data": [[1, 2]]}\n{"t": 1, "data": [[3, 4]]}\n', "line 2: more follows the object"),
        ('# a\n{"a": 1}\n# b\n{"a": NaN}\n', "line 4: a is NaN"),
        (ros_messages(3).replace("x: 1\n", "x: nan\n"), "line 20: x is NaN"),
        (ros_messages(3)[:-30], "line 26: the last message is cut short"),
    ],
    ids=range(11),
)
def test_damage_in_text_is_named_with_its_line(tmp_path, text, message):
    (path := tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        clouds(path)


def table(frames):
    return "frame,x,y,note\n" + "".join(f"{i},1.5,2.5,{'n' * 1000}\n" for i in range(frames))


def with_note(frames):
    return json.dumps([{"points": [[1, 2]], "note": "n" * 1000}] * frames)


def archive(path, frames):
    with path.open("wb") as file:
        np.savez(file, points=np.ones((frames * 50, 4)), offsets=np.arange(frames + 1) * 50)


@pytest.mark.parametrize(
    ("opener", "write"),
    [
        (open_signal, lambda path, scale: path.write_text(table(200 * scale))),
        (open_signal, lambda path, scale: path.write_text(with_note(200 * scale))),
        (
            open_signal,
            lambda path, scale: path.write_text(ros_messages(40 * scale).replace("radar", "r" * 5000)),
        ),
        (open_signal, lambda path, scale: archive(path, 100 * scale)),
        (
            open_audio,
            lambda path, scale: soundfile.write(path, np.zeros(99_000 * scale), 44_100, format="WAV"),
        ),
        (open_video, lambda path, scale: write_video(path, [numbered(1)] * 20 * scale)),
    ],
    ids=["table", "json", "ros", "npz", "sound", "video"],
)
def test_ten_times_the_length_takes_the_same_memory(tmp_path, opener, write):
    peaks = []
    for scale in (1, 10):
        write(path := tmp_path / "a.mkv", scale)
        source = opener(path)
        tracemalloc.start()
        assert sum(1 for _ in source) >= 10 * scale
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 400_000
