"""Sketches that print several sensors under the same names, or less when a target is missing."""

import pytest

from maoi.agent.recording.writers import SignalWriter
from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.live.signal.lines import LineParser
from maoi.agent.watching.presence import PresenceWatcher

TEMPS = [20 + i * 7 % 5 / 4 for i in range(30)]
STILL, MOVING = "Stationary target: 80cm energy:50 ", "Moving target: 120cm energy:90"
TARGET = "Target 1: X=500mm, Y=2000mm, Speed=-25cm/s"
POINT = [0.5, 2, -0.25]


def from_a_port(*lines):
    parser = LineParser()
    return parser.feed("\n".join(lines).encode()) + parser.finish()


def values(frames):
    return [frame.points.tolist() for frame in frames]


@pytest.mark.parametrize(
    ("turn", "columns"),
    [
        ("[hall] temp: {a}\n[yard] temp: {b}", ("hall temp", "yard temp")),
        ("Hall: temp={a}\nYard: temp={b}", ("Hall temp", "Yard temp")),
        ("-- Hall --\ntemp: {a}\n-- Yard --\ntemp: {b}", ("Hall temp", "Yard temp")),
        ("Accelerometer:\n X = {a}\nGyroscope:\n X = {b}", ("Accelerometer X", "Gyroscope X")),
        ("Probe 1 is: {a}\nProbe 2 is: {b}", ("Probe 1 is", "Probe 2 is")),
        (">a:{ms}:{a}\n>b:{ms}:{b}", ("a", "b")),
    ],
)
def test_sensors_that_take_turns_stand_side_by_side(opened, turn, columns):
    lines = [turn.format(a=t, b=t + 20, ms=100 * i) for i, t in enumerate(TEMPS)]
    signal, frames = opened(*lines), from_a_port(*lines)
    assert (signal.columns, values(signal)) == (columns, [[[t, t + 20]] for t in TEMPS])
    assert (frames[-1].columns, values(frames)[-20:]) == (columns, values(signal)[-20:])


@pytest.mark.parametrize(
    "line",
    [
        lambda i, t: f"[{'WARN' if i % 3 else 'INFO'}] temp: {t}",
        lambda i, t: f"LED {'on' if i % 2 else 'off'}\ntemp: {t}",
        lambda i, t: f"Sample {i}: temp={t}",
    ],
    ids=["level", "state", "count"],
)
def test_other_words_before_a_reading_are_no_sensors(opened, line):
    lines = [line(i, t) for i, t in enumerate(TEMPS)]
    assert values(opened(*lines)) == values(from_a_port(*lines)) == [[[t]] for t in TEMPS]


@pytest.mark.parametrize("between", ["", "\n"], ids=["one line", "two lines"])
def test_an_ld2410s_sketch(opened, between):
    lines = [STILL + between + MOVING, MOVING, STILL, "No target", STILL] * 2
    rows = [[120, 90, 80, 50, 1], [120, 90, 0, 0, 1], [0, 0, 80, 50, 1], [0, 0, 0, 0, 0], [0, 0, 80, 50, 1]]
    for frames in (list(opened(*lines)), from_a_port(*lines)):
        assert values(frames) == [[row] for row in rows] * 2
        assert [frame.present for frame in frames] == [True, True, True, False, True] * 2


@pytest.mark.parametrize(
    "target",
    [
        TARGET,
        "TARGET ID=1 X=500mm, Y=2000mm, SPEED=-25cm/s\nTARGET ID=2 X=0mm, Y=0mm, SPEED=0cm/s",
        "Target 1 x-coordinate: 500 mm\nTarget 1 y-coordinate: 2000 mm\nTarget 1 speed: -25 cm/s",
        "Target 1:\n  X: 500 mm\n  Y: 2000 mm\n  Speed: -25 cm/s",
        "X=500mm Y=2000mm Speed=-25cm/s",
    ],
)
@pytest.mark.parametrize("nobody", ["No target", "[radar] No targets detected."])
def test_no_target_is_an_empty_frame(opened, target, nobody):
    lines = [nobody] * 300 + [target] * 3 + [nobody] * 2 + [target] * 3
    expected = [[]] * 300 + [[POINT]] * 3 + [[]] * 2 + [[POINT]] * 3
    assert values(opened(*lines)) == values(from_a_port(*lines)) == expected


def presence_after(*lines):
    watcher = PresenceWatcher(hold_s=1)
    changes = watcher.watch([(at / 10, frame) for at, frame in enumerate(from_a_port(*lines))], 0)
    return [change.phase for change in changes], watcher.scene()["present"]


@pytest.mark.parametrize("line", [TARGET, STILL + MOVING])
def test_a_sketchs_lines_tell_that_someone_came_and_left(line):
    assert presence_after(*["No target"] * 20, *[line] * 20, *["No target"] * 20) == (["start", "end"], False)


def test_a_plain_series_after_no_target_is_not_an_empty_room():
    assert presence_after(*["No target"] * 20, *["distance: 80"] * 20) == ([], None)


def test_a_recording_that_starts_in_an_empty_room_keeps_its_targets(tmp_path):
    writer = SignalWriter(tmp_path / "radar.csv")
    for at, frame in enumerate(from_a_port(*["No target"] * 100, *[TARGET] * 3)):
        writer.write(frame, at / 10)
    writer.close()
    assert values(open_signal(tmp_path / "radar.csv")) == [[]] * 100 + [[POINT]] * 3
    assert [frame.present for frame in open_signal(tmp_path / "radar.csv")] == [False] * 100 + [True] * 3


@pytest.mark.parametrize("empty", ["nan", "0"])
def test_esphomes_targets_are_points(opened, empty):
    here, nobody = (500, 2000, -250), (empty,) * 3
    lines = [
        f"[12:00:{at:02}][D][sensor:094]: 'Target-{target} {axis}': Sending state {value} {unit}"
        for at, slots in enumerate([(nobody, nobody), (here, nobody), (here, here), (nobody, nobody)])
        for target, slot in enumerate(slots, start=1)
        for axis, value, unit in zip(("X", "Y", "Speed"), slot, ("mm", "mm", "mm/s"), strict=True)
    ]
    assert values(opened(*lines)) == values(from_a_port(*lines)) == [[], [POINT], [POINT, POINT], []]


def test_home_assistants_targets_are_points_and_an_absent_radar_is_no_empty_room(opened):
    states = {"x": ["500", "unknown", "unavailable", "-250"], "y": ["2000", "unknown", "unavailable", "1000"]}
    lines = ["entity_id,state,last_changed", "sensor.hall_light,40,2025-03-14T12:00:00Z"] + [
        f"sensor.hall_target_1_{axis},{state},2025-03-14T12:00:0{at}Z"
        for axis, column in states.items()
        for at, state in enumerate(column)
    ]
    signal = opened(*lines)
    assert [(frame.time_s, frame.points.tolist(), frame.present) for frame in signal] == [
        (0, [[0.5, 2]], True),
        (1, [], False),
        (3, [[-0.25, 1]], True),
    ]
    assert "millimetres are assumed" in signal.warnings[0]
    assert "left out: sensor.hall_light" in signal.understood
    assert values(opened(*lines, columns=("sensor.hall_target_1_x",))) == [[[500]], [[-250]]]


def test_a_verbose_esphomes_raw_values_are_neither_readings_nor_faults(opened):
    lines = [
        f"[12:00:{at:02}][V][sensor:{line}]: 'Hall'{text}"
        for at in range(9)
        for line, text in ((43, f": Received new state {at}.123456"), (94, f" >> {at}.1 °C"))
    ]
    parser, signal = LineParser(), opened(*lines)
    frames = parser.feed("\n".join(lines).encode()) + parser.finish()
    assert values(signal) == values(frames) == [[[at + 0.1]] for at in range(9)]
    assert (parser.broken_frames, signal.warnings) == (0, ())


def test_an_esphome_that_prints_no_states_is_told_how_to():
    parser = LineParser()
    assert parser.feed(b"[I][app:100]: ESPHome version 2026.10.0\n") == []
    assert "VERBOSE" in parser.problem


@pytest.mark.parametrize("name", ["{axis}{n}", "Target-{n} {axis}", "sensor.hall_target_{n}_{axis}"])
def test_a_trackers_slots_are_tracks_in_columns_as_in_rows(opened, name):
    names = [name.format(n=n, axis=axis) for n in (1, 2) for axis in "xy"]
    rows = [(500, 2000, 0, 0), (0, 0, 0, 0), (500, 2000, -250, 1000)]
    wide = ["time_s," + ",".join(f"{one} (mm)" for one in names)]
    wide += [",".join(map(str, (at, *row))) for at, row in enumerate(rows)]
    long = ["time_s,entity_id,state,unit"]
    long += [
        f"{at},{one},{cell},mm" for at, row in enumerate(rows) for one, cell in zip(names, row, strict=True)
    ]
    for lines in [wide, long][: 1 + ("target" in name.lower())]:
        tracks = [frame.tracks.tolist() for frame in opened(*lines)]
        assert tracks == [[[0.5, 2]], [], [[0.5, 2], [-0.25, 1]]]


def test_a_points_strength_is_kept_for_presence(opened):
    first, second = opened("frame,x_mm,y_mm,snr", "0,500,2000,9", "0,500,1000,30", "1,500,2000,")
    assert (first.strengths.tolist(), second.strengths, first.tracks) == ([9, 30], None, None)


def test_a_meters_total_keeps_its_digits_however_it_is_saved(opened):
    totals = [18_234_567.2, 18_234_567.3, 18_234_567.5]
    table = ["time_s,energy_wh", *(f"{at},{total}" for at, total in enumerate(totals))]
    long = ["time_s,sensor,value", *(f"{at},{n},{total}" for at, total in enumerate(totals) for n in "ab")]
    objects = [f'{{"energy": {total}}}' for total in totals]
    for lines in (table, long, objects):
        for frames in (opened(*lines), from_a_port(*lines)):
            assert [frame.points[0, 0] for frame in frames] == totals


def test_a_log_copied_from_a_web_page_may_have_hard_spaces(opened):
    lines = [f"[12:00:0{at}][D][sensor:094]:\xa0'Hall': Sending\xa0state {at + 20}\xa0°C" for at in range(3)]
    assert values(opened(*lines)) == [[[20]], [[21]], [[22]]]
