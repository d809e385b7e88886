"""The general rules against silent misreading, each on the ways in which loggers write the same data."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.files.layouts.json import stream
from maoi.agent.sensors.live.signal.lines import LineParser
from maoi.core.errors import InputError

ROWS = 30
START_S = 1_700_000_000
TEMPS = [20 + i * 7 % 5 / 4 for i in range(ROWS)]
BOTH = [[[temp, temp + 20]] for temp in TEMPS]


def values(frames):
    return [frame.points.astype(float).round(4).tolist() for frame in frames]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("k", lambda i: i + i // 8),
        ("k", lambda i: i % 16),
        ("k", lambda i: 52_310 + 1000 * i + i % 3),
        ("pkt", lambda i: 4 * i),
        ("loggingSample(N)", lambda i: i),
        ("fcnt", float),
        ("Sample Index", float),
        ("k", lambda i: float(i % 16)),
        ("monotonic", lambda i: 8812.5 + i),
        ("runtime", lambda i: 5.2 + i),
        ("device_ms", lambda i: 100 * i),
        ("feed_id", lambda i: 123_456),
    ],
)
def test_clocks_counters_and_ids_are_no_readings(opened, name, cell):
    signal = opened(f"time,{name},temp", *(f"{START_S + i},{cell(i)},{t}" for i, t in enumerate(TEMPS)))
    assert (signal.columns, signal.rate_hz) == (("temp",), 1)
    assert f"left out: {name} (" in signal.understood


@pytest.mark.parametrize(
    "name", ["people_count", "response_time", "latency_ms", "sensor", "step", "meter", "room"]
)
def test_a_reading_with_such_a_name_is_kept(opened, name):
    rows = (f"{START_S + i},{i * i % 7 + 100},{t}" for i, t in enumerate(TEMPS))
    assert opened(f"time,{name},temp", *rows).columns == (name, "temp")


def test_a_named_quantity_may_rise_by_one(opened):
    signal = opened("time,humidity,temp", *(f"{START_S + i},{40 + i},{t}" for i, t in enumerate(TEMPS)))
    assert (signal.columns, signal.warnings) == (("humidity", "temp"), ())


def test_a_total_that_only_rises_is_kept_with_a_warning(opened):
    signal = opened("time,kwh,temp", *(f"{START_S + i},{i / 8},{t}" for i, t in enumerate(TEMPS)))
    assert signal.columns == ("kwh", "temp")
    assert "they only rise: kwh" in signal.warnings[0]


@pytest.mark.parametrize(
    ("name", "unit_s"),
    [("Time (hours)", 3600), ("time_minutes", 60), ("minutes", 60), ("t_days", 86_400), ("time_nanos", 1e-9)],
)
def test_a_times_unit_comes_from_its_name(opened, name, unit_s):
    signal = opened(f"{name},temp", *(f"{i * 1800 / unit_s},{t}" for i, t in enumerate(TEMPS)))
    assert [frame.time_s for frame in signal] == pytest.approx(np.arange(ROWS) * 1800)


def test_an_assumed_unit_is_said_to_be(opened):
    assert "from time in seconds (assumed)" in opened("time,a", "0,5", "1,7", "2,6").understood


@pytest.mark.parametrize("is_interleaved", [True, False])
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("room", "ab"),
        ("sensor", "12"),
        ("id", ("77", "1234")),
        ("station_id", "89"),
        ("room", ("101", "102")),
        ("n", "ab"),
    ],
)
def test_two_sensors_in_one_table_stand_side_by_side(opened, name, keys, is_interleaved):
    rows = [(at, 10 * i + at, t + 20 * at) for i, t in enumerate(TEMPS) for at in (0, 1)]
    rows = rows if is_interleaved else sorted(rows)
    signal = opened(f"time_s,{name},temp", *(f"{time_s},{keys[at]},{t}" for at, time_s, t in rows))
    assert (values(signal), signal.rate_hz) == (BOTH, 0.1)
    assert signal.columns == tuple(f"{key}.temp" for key in keys)


def test_any_column_of_numbers_may_say_whose_turn_it_is(opened):
    lines = [
        "time_s,pin,temp",
        *(f"{i},{4 + at},{t + 20 * at}" for i, t in enumerate(TEMPS) for at in (0, 1)),
    ]
    signal = opened(*lines)
    assert (signal.columns, values(signal), signal.rate_hz) == (("4.temp", "5.temp"), BOTH, 1)
    assert "radar_columns=sensor=none" in signal.warnings[0]
    assert opened(*lines, columns=("sensor=none",)).columns == ("pin", "temp")


@pytest.mark.parametrize("typed", ["Küche", "küche.", "ku\u0308che"])
def test_a_name_typed_another_way_is_the_same_sensor(opened, typed):
    rows = (f"{i},{typed if i == 9 else 'küche'},{t}\n{i},yard,{t + 20}" for i, t in enumerate(TEMPS))
    assert values(opened("time_s,sensor,value", *rows)) == BOTH


def test_a_valve_that_switches_at_every_row_is_a_reading_and_the_other_way_is_named(opened):
    lines = ["time_s,valve,flow", *(f"{i},{i % 2},{t / 50 + 12 * (i % 2)}" for i, t in enumerate(TEMPS))]
    signal = opened(*lines)
    assert (signal.columns, "sensor=NAME" in signal.warnings[0]) == (("valve", "flow"), True)
    assert opened(*lines, columns=("sensor=valve",)).columns == ("0.flow", "1.flow")


@pytest.mark.parametrize(
    ("header", "words", "columns", "advice"),
    [
        ("wind,temp", "NESENSNEENSNSE", ("temp",), "sensor=2"),
        ("spot,temp", "NES", ("N.temp", "E.temp", "S.temp"), "sensor=none"),
        ("name,temp", "NESENSNEENSNSE", ("N.temp", "E.temp", "S.temp"), None),
        ("what,value", "NESENSNEENSNSE", ("N", "E", "S"), None),
    ],
)
def test_words_name_sensors_by_their_order_or_the_header_and_not_by_changing(
    opened, header, words, columns, advice
):
    signal = opened(f"time_s,{header}", *(f"{i},{words[i % len(words)]},{t}" for i, t in enumerate(TEMPS)))
    assert signal.columns == columns
    told = [warning.rpartition("radar_columns=")[2] for warning in signal.warnings if "sensor=" in warning]
    assert told == ([advice] if advice else [])


def test_a_meter_s_total_as_large_as_a_unix_time_is_a_reading(opened):
    signal = opened("time_s,energy,temp", *(f"{i},{START_S + 37 * i},{t}" for i, t in enumerate(TEMPS)))
    assert signal.columns == ("energy", "temp")


def test_points_a_metre_away_get_both_readings_named(opened):
    lines = ["time_s,x,y,z", *(f"{i // 5 / 10},0.0{i % 3},1.0{i % 4},0.01" for i in range(100))]
    signal = opened(*lines)
    assert len(list(signal)) == 100 and signal.warnings[0].endswith("=frame=1,time=1")
    cloud = opened(*lines, columns=("frame=1", "time=1"))
    assert ([len(frame.points) for frame in cloud], cloud.rate_hz, cloud.warnings) == ([5] * 20, 10, ())


def test_a_blinking_output_is_no_sensors_number(opened):
    signal = opened("time_s,led,temp", *(f"{i},{i % 2},{t}" for i, t in enumerate(TEMPS)))
    assert (signal.columns, signal.warnings) == (("led", "temp"), ())


def test_two_sensors_that_nothing_tells_apart_are_not_mixed_in_silence(opened):
    signal = opened("time_s,temp", *(f"{i},{t + 20 * (i % 2)}" for i, t in enumerate(TEMPS)))
    assert "'temp' jumps between two levels" in signal.warnings[0]


def test_a_times_unit_is_judged_by_one_sensors_steps(opened):
    rows = (f"{5 * 10**9 + i * 20_000_000 + at},{at},{t},1,2" for i, t in enumerate(TEMPS) for at in (1, 4))
    assert opened("timestamp,type,x,y,z", *rows).rate_hz == 50


def test_times_may_run_across_the_columns(opened):
    times = ",".join(f"2025-03-14T12:{i:02}:00.000Z" for i in range(ROWS))
    rows = (f"{name},grid,kWh," + ",".join(str(t + up) for t in TEMPS) for name, up in (("a", 0), ("b", 20)))
    signal = opened(f"entity_id,type,unit,{times}", *rows)
    assert (values(signal), [frame.time_s for frame in signal][-1]) == (BOTH, 60 * (ROWS - 1))
    assert "a in kWh, b in kWh" in signal.understood


@pytest.mark.parametrize(
    ("name", "spelling", "step_s"),
    [
        ("date", "%Y%m%d", 86_400),
        ("MESS_DATUM", "%Y%m%d%H", 3600),
        ("MESS_DATUM", "%Y%m%d%H%M", 600),
        ("MESS_DATUM", "%Y%m%d%H%M.0", 600),
        ("timestamp", "%Y%m%d%H%M%S", 7),
        ("timestamp", "%Y%m%d%H%M%S250", 7),
        ("timestamp", "%y%m%d%H%M%S", 7),
        ("time", "%H%M%S", 7),
        ("utc", "%H%M%S.50", 7),
    ],
)
def test_dates_without_separators(opened, name, spelling, step_s):
    moments = (datetime(2025, 3, 14, 23, 58) + timedelta(seconds=i * step_s) for i in range(ROWS))
    signal = opened(f"{name},temp", *(f"{moment:{spelling}},{TEMPS[i]}" for i, moment in enumerate(moments)))
    assert (signal.columns, [frame.time_s for frame in signal]) == (
        ("temp",),
        [i * step_s for i in range(ROWS)],
    )


@pytest.mark.parametrize(
    ("first", "step"), [(0, 1), (120_000, 1), (100, 100), (1000, 50), (2_025_031_400, 1)]
)
def test_a_count_of_seconds_is_no_such_date(opened, first, step):
    signal = opened("time,temp", *(f"{first + i * step},{t}" for i, t in enumerate(TEMPS)))
    assert " read as " not in signal.understood


def by_time(row):
    return {START_S + i: row(START_S + i, t) for i, t in enumerate(TEMPS)}


def listed(row):
    return list(by_time(row).values())


@pytest.mark.parametrize(
    "document",
    [
        by_time(lambda _, t: {"a": t, "b": t + 20}),
        {f"-N{key}": row for key, row in by_time(lambda s, t: {"time": s, "a": t, "b": t + 20}).items()},
        {"a": by_time(lambda _, t: t), "b": by_time(lambda _, t: t + 20)},
        {"columns": ["a", "b"], "index": listed(lambda s, _: s), "data": listed(lambda _, t: [t, t + 20])},
        {
            "a": listed(lambda s, t: {"ts": s, "value": t}),
            "b": listed(lambda s, t: {"ts": s, "value": t + 20}),
        },
        {
            "data": {
                "result": [
                    {"metric": {"room": "a"}, "values": listed(lambda s, t: [s, str(t)])},
                    {"metric": {"room": "b"}, "values": listed(lambda s, t: [s, str(t + 20)])},
                ]
            }
        },
        [
            {"target": "a", "datapoints": listed(lambda s, t: [t, s])},
            {"target": "b", "datapoints": listed(lambda s, t: [t + 20, s])},
        ],
    ],
    ids=["by time", "firebase", "pandas", "pandas split", "by sensor", "prometheus", "graphite"],
)
def test_a_series_wherever_json_keeps_it(opened, document):
    signal = opened(json.dumps(document))
    assert (signal.columns, values(signal), signal.rate_hz) == (("a", "b"), BOTH, 1)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time_s,x_mm,y_mm", "{t},500,2000\n{t},-250,1000"),
        ("time_s,x_centimeters,y_centimeters", "{t},50,200\n{t},-25,100"),
        ("time_s,x1_mm,y1_mm,x2_mm,y2_mm,x3_mm,y3_mm", "{t},500,2000,0,0,-250,1000"),
        ("time_s,ID,X (mm),Y (mm)", "{t},1,500,2000\n{t}01,2,-250,1000"),
        ("time_s,x,y,snr", "{t},0.5,2,9\n{t}001,-0.25,1,9"),
        ("scan_id,x,y,snr", "{i},0.5,2,9\n{i},-0.25,1,9"),
        ("time_s,count,x,y", '{t},2,"[0.5, -0.25]","[np.float32(2.0), np.float32(1.0)]"'),
        ("", '{"t": {t}, "point_cloud": [[0.5, 2], [-0.25, 1]]}'),
        ("", '{"t": {t}, "data": {"detectedPoints": [{"x": 0.5, "y": 2}, {"x": -0.25, "y": 1}]}}'),
        (
            "",
            '{"t": {t}, "targets": [{"x_cm": 50, "y_cm": 200}, {"x_cm": 0, "y_cm": 0}, '
            '{"x_cm": -25, "y_cm": 100}]}',
        ),
    ],
)
def test_targets_however_they_are_laid_out(opened, header, row):
    signal = opened(header, *(row.replace("{t}", str(i / 10)).replace("{i}", str(i)) for i in range(ROWS)))
    assert (values(signal), signal.is_series, signal.rate_hz) == ([[[0.5, 2], [-0.25, 1]]] * ROWS, False, 10)


@pytest.mark.parametrize(
    ("stamp", "z"), [("{s}", 9.8), ("{s}", 0), ("08:00:{s:02}", 9.8), ("2025-03-04T08:00:{s:02}+01:00", 0)]
)
def test_a_worn_sensor_with_coarse_stamps_is_no_point_cloud(opened, stamp, z):
    rows = (
        f"{stamp.format(s=i // 4)},{5 * np.sin(i)},{4 * np.cos(i)},{z + 4 * np.sin(i / 2)}" for i in range(60)
    )
    signal = opened("time,x,y,z", *rows)
    assert (signal.is_series, signal.rate_hz) == (True, 4)


def test_where_it_could_be_either_the_setting_is_named(opened):
    signal = opened("time,x,y,z", *(f"{i // 3},{i % 3},2,1" for i in range(ROWS)))
    assert (signal.is_series, "radar_columns=frame=none" in signal.warnings[0]) == (False, True)


def test_one_target_that_comes_and_goes_keeps_a_frame_for_each_row(opened):
    signal = opened("time_s,x,y,speed", *(f"{i / 10 + i // 5 * 60},1,2,0.5" for i in range(ROWS)))
    assert values(signal) == [[[1, 2, 0.5]]] * ROWS


def test_frames_under_their_numbers(opened):
    frames = {f"frame_{i}": {"x": [0.5] * i, "y": [2] * i} for i in (1, 2, 3)}
    assert values(opened(json.dumps(frames))) == [[[0.5, 2]] * i for i in (1, 2, 3)]


def test_lists_in_cells_must_agree(opened):
    with pytest.raises(InputError, match="line 3: its lists differ"):
        opened("x,y", '"[1, 2]","[3, 4]"', '"[1, 2]",[3]')


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("", ">a:{a}\n>b:{b}"),
        ("", "({a}, {b})"),
        ("", "{{'a': {a}, 'b': {b}, 'note': 'fine'}}"),
        ("", 'home/hall {{"a": {a}, "b": {b}}}'),
        ("", "ON\nRange {a}\nEnergy {b}"),
        ("a,b", "{a},{b}\n{message}"),
        ("a,b", "{a} °C,{b}%"),
        ("", "{a}in, {b}cm"),
        ("", "{a},{b};"),
        ("", '"a:{a}","b:{b}"'),
        ("a,b", "{a},{b};"),
        ("ets Jun  8 2016 00:22:57\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)", "{a},{b}"),
    ],
)
def test_printed_lines_read_the_same_from_a_file_and_a_port(opened, top, line):
    lines = [top, *(line.format(a=t, b=t + 20, message="Read failed" * (t == 21)) for t in TEMPS)]
    signal, parser = opened(*lines), LineParser()
    frames = parser.feed("\n".join(lines).encode()) + parser.finish()
    assert values(signal) == values(frames) == BOTH
    assert signal.columns == frames[-1].columns


@pytest.mark.parametrize(
    "line",
    [
        lambda i, t: f"Count: {i} Temp: {t}",
        lambda i, t: f"{1200 + 100 * i},{t}",
        lambda i, t: f'{{"id": 7, "temp": {t}}}\n{{"id": 9, "temp": {t + 20}}}',
        lambda i, t: f"ID=1 X={t}cm Y=200cm\nID=2 X=-{t}cm Y=100cm",
    ],
    ids=["counter", "millis", "sensors", "targets"],
)
def test_a_port_comes_to_see_what_a_file_shows_at_once(opened, line):
    lines = [line(i, t) for i, t in enumerate(TEMPS)]
    signal, parser = opened(*lines), LineParser()
    frames = parser.feed("\n".join(lines).encode()) + parser.finish()
    assert (frames[-1].columns, values(frames)[-10:]) == (signal.columns, values(signal)[-10:])
    assert (len(values(signal)), parser.broken_frames) == (ROWS, 0)


@pytest.mark.parametrize(("start", "more"), [('{"a": [', "1,"), ("{", '"a": 1,'), ('{"a":', " ")])
def test_endless_json_is_refused_without_reading_on(tmp_path, monkeypatch, start, more):
    monkeypatch.setattr(stream, "MAX_ENTRY_CHARACTERS", 100_000)
    (tmp_path / "log").write_text(start + more * 1_000_000 + "\0")  # which would be another error
    with pytest.raises(InputError, match="100,000 characters"):
        open_signal(tmp_path / "log")


def test_a_later_header_moves_the_columns(opened):
    assert values(opened("time,a,b", "0,1,2", "1,3,4", "b,a,time", "6,5,2")) == [[[1, 2]], [[3, 4]], [[5, 6]]]


def test_a_point_that_may_group_digits_is_not_taken_silently(opened):
    assert "'1.010' is read as a decimal" in opened("time_s;a", "0.5;990", "1.5;1.010").warnings[0]


def test_targets_a_few_millimetres_away_are_doubted(opened):
    lines = ["time_s;x_mm;y_mm;speed", "0.1;0.5;2.000;1", "0.2;0.5;1.984;1"]
    assert "'y_mm' comes to 0.002 m at most" in opened(*lines).warnings[0]
    assert values(opened(*lines, columns=("x_m=x", "y_m=y")))[0] == [[0.5, 2, 1]]


def test_a_pause_in_a_count_of_seconds_is_no_new_minute(opened):
    times_s = [*range(55), *range(100, 110)]
    assert [frame.time_s for frame in opened("time,a", *(f"{s},{s % 7}" for s in times_s))] == times_s


def test_a_base_time_is_left_out_and_a_steady_reading_as_large_is_kept(opened):
    rows = [
        {"n": name, "v": t + up, "t": i} for i, t in enumerate(TEMPS) for name, up in (("a", 0), ("b", 20))
    ]
    assert values(opened(json.dumps([{"bt": START_S} | rows[0], *rows[1:]]))) == BOTH
    signal = opened("time_s,cpu_hz,temp", *(f"{i},1500345728,{t}" for i, t in enumerate(TEMPS)))
    assert signal.columns == ("cpu_hz", "temp")


def test_rooms_numbers_may_have_a_point(opened):
    rows = (f"{i},{room},{t + up}" for room, up in ((101.0, 0), (102.0, 20)) for i, t in enumerate(TEMPS))
    assert values(opened("time_s,room,temp", *rows)) == BOTH
