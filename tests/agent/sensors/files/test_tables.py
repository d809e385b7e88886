from datetime import datetime, timedelta

import numpy as np
import pytest

from maoi.agent.sensors.files import open_signal
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings

FRAMES = [[[1, 2], [3, 4]], [[5, 6]], [[7, 8], [9, 10]]]


@pytest.fixture
def opened(tmp_path):
    def open_text(text, columns=None, **settings):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n") + "\n")
        columns = columns and columns.split(",")
        return open_signal(tmp_path / "table.csv", SensorSettings(radar_columns=columns, **settings))

    return open_text


def points(signal):
    return [frame.points.tolist() for frame in signal]


def times(signal):
    return [round(frame.time_s, 4) for frame in signal]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Frame #,# Obj,X,Y / 7,2,1,2 / 7,2,3,4 / 8,1,5,6 / 12,2,7,8 / 12,2,9,10", None),
        ("frame,x,y / 1,1,2 / 1,3,4 / 2,5,6 / 1,7,8 / 1,9,10", None),
        ("frame,point_id,x,y / 1,0,1,2 / 1,1,3,4 / 1,0,5,6 / 2,0,7,8 / 2,1,9,10", None),
        ("frame,x,y / 1,1,2 / ,3,4 / 2,5,6 / 3,7,8 / ,9,10", None),
        ("y;Timestamp;x / 2;0,1;1 / 4;0,1;3 / 6;0,2;5 / 8;0,3;7 / 10;0,3;9", None),
        ("%time,field.point_id,field.x,field.y / 1,0,1,2 / 2,1,3,4 / 3,0,5,6 / 4,0,7,8 / 5,1,9,10", None),
        ("frame,x (mm),Y [cm] / 1,1000,200 / 1,3000,400 / 2,5000,600 / 3,7000,800 / 3,9000,1000", None),
        ("frame,x,X,y,snr,snr / 1,1,1,2,0,1 / 1,3,3,4,0,1 / 2,5,5,6,0,1 / 3,7,7,8,0,1 / 3,9,9,10,0,1", None),
        ("frame,x,y,z / 1,1,2, / 1,3,4, / 2,5,6, / 3,7,8, / 3,9,10,", None),
        ("frame,x,X,y / 1,0,1,2 / 1,0,3,4 / 2,0,5,6 / 3,0,7,8 / 3,0,9,10", "x=X"),
        ("frame,x,X,y / 1,0,1,2 / 1,0,3,4 / 2,0,5,6 / 3,0,7,8 / 3,0,9,10", "X,y"),
        ("frame,x,x,y / 1,0,1,2 / 1,0,3,4 / 2,0,5,6 / 3,0,7,8 / 3,0,9,10", "x=3"),
        ("Bild,quer,längs / 1,1,2 / 1,3,4 / 2,5,6 / 3,7,8 / 3,9,10", "frame=bild,x=quer,y=längs"),
        ("1 1 2 0 / 1 3 4 0 / 2 5 6 0 / 3 7 8 0 / 3 9 10 0", "frame,x,y,-"),
    ],
)
def test_rows_are_grouped_into_frames(opened, text, columns):
    signal = opened(text, columns)
    assert (points(signal), signal.columns, signal.is_series) == (FRAMES, ("x", "y"), False)


def test_a_row_without_coordinates_is_an_empty_frame(opened):
    signal = opened("frame,x,y / " + "".join(f"{i},, / " for i in range(600)) + "600,1,2")
    assert points(signal) == [[]] * 600 + [[[1, 2]]]


def test_velocity_is_preferred_to_a_doppler_bin(opened):
    assert points(opened("frame,x,y,doppler,velocity / 1,1,2,8,0.5")) == [[[1, 2, 0.5]]]


@pytest.mark.parametrize(
    ("text", "setting", "columns"),
    [
        ("time,site,temp,Temp / 0,a,1,2 / 1,b,3,4", None, ("temp", "Temp")),
        ("time,temp,temp / 0,1,2 / 1,3,4", None, ("temp", "temp (3)")),
        (",a,b / 0,1,2 / 1,3,4", None, ("a", "b")),
        ("t,x,y / 0,1,2 / 0.01,3,4", None, ("x", "y")),
        ("frame,v,i / 0,1,2 / 1,3,4", None, ("v", "i")),
        ("time,b,c,a / 0,2,0,1 / 1,4,0,3", "A,b", ("a", "b")),
        ("5,1,2 / 6,3,4", "time,a,b", ("a", "b")),
        ("2024-01-01 10:00:00,1,2 / 2024-01-01 10:00:01,3,4", None, ("value2", "value3")),
    ],
)
def test_a_series_is_its_columns_of_measurements(opened, text, setting, columns):
    signal = opened(text, setting)
    assert (points(signal), signal.columns, signal.is_series) == ([[[1, 2]], [[3, 4]]], columns, True)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y %I:%M %p",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y%m%d%H%M%S",
        "%H:%M:%S",
        "%H:%M:%S:000",
        "%Y-%m-%d;%H:%M:%S",
    ],
)
def test_dates_in_any_spelling_run_through_midnight(opened, spelling):
    moments = [datetime(2024, 3, 4, 23, 58) + timedelta(minutes=minutes) for minutes in (0, 1, 2, 3, 7, 8)]
    header = "Date;Time;level" if ";" in spelling else "Time;level"
    signal = opened("\n".join([header] + [f"{moment.strftime(spelling)};1.5" for moment in moments]))
    assert times(signal) == [0, 60, 120, 180, 420, 480]
    assert (signal.rate_hz, signal.columns) == (pytest.approx(1 / 60, rel=1e-3), ("level",))


def test_day_or_month_first_is_not_guessed_silently(opened, caplog):
    assert times(opened("date,a / 01/02/2024,1 / 02/02/2024,2 / 03/02/2024,3")) == [0, 86_400, 172_800]
    assert caplog.text.count("line 3: '02/02/2024' could start with the day or the month") == 1


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("time", 3, 0.25),
        ("time_ms", 0, 250),
        ("Time (µs)", 7, 250_000),
        ("millis", 1000, 250),
        ("timestamp", 1_700_000_000, 0.25),
        ("timestamp", 1_700_000_000_000, 250),
        ("timestamp", 1_700_000_000_000_000_000, 250_000_000),
        ("time", 45_355.5, 0.25 / 86_400),
        ("time", 45_355.5, 0.25),
    ],
)
def test_numeric_times_in_any_unit(opened, caplog, name, start, step):
    signal = opened("\n".join([f"{name},a"] + [f"{start + i * step},1" for i in range(4)]))
    assert (times(signal), signal.rate_hz, caplog.text) == ([0, 0.25, 0.5, 0.75], 4, "")


def test_a_spreadsheets_days_are_not_seconds(opened, caplog):
    assert times(opened("time,a / 45355.5,1 / 45355.50694444444,2")) == [0, 600]
    assert "read as a spreadsheet's days" in caplog.text


def test_a_column_that_is_partly_text_is_not_dropped_silently(opened, caplog):
    assert opened("time,a,b / 0,1,(2) / 1,2,(1) / 2,3,4").columns == ("a",)
    assert "'b' is left out: it holds text such as '(2)'" in caplog.text


def test_a_time_without_a_unit_is_not_guessed_silently(opened, caplog):
    assert opened("frame,time,x,y / 1,0,1,1 / 2,50,1,1 / 3,100,1,1").rate_hz == 20
    assert "milliseconds are assumed" in caplog.text
    assert "sensors.radar_rate_hz" in caplog.text


@pytest.mark.parametrize(
    ("stamps", "rate_hz"),
    [
        ([i // 5 * 0.25 + i % 5 * 0.001 for i in range(300)], 20),
        ([(i + 3) // 10 for i in range(45)], 10),
        ([i / 10 + 3600 * (i > 20) for i in range(40)], 10),
        ([i % 20 / 10 for i in range(60)], 10),
        ([i / 12.5 + 0.01 * np.sin(i) for i in range(200)], 12.5),
    ],
    ids=["bursts", "whole seconds", "a pause", "restarts", "jitter"],
)
def test_the_rate_survives_untidy_stamps(opened, stamps, rate_hz):
    signal = opened("\n".join(["frame,time_s,x,y"] + [f"{i},{t},1,1" for i, t in enumerate(stamps)]))
    assert signal.rate_hz == pytest.approx(rate_hz, rel=0.02)
    assert times(signal) == sorted(times(signal))
    assert times(signal)[-1] >= 0.95 * (len(stamps) - 1) / rate_hz


def test_the_rate_setting_overrules_the_stamps(opened, caplog):
    signal = opened("time,a / soon,1 / later,2 / never,3", radar_rate_hz=4)
    assert (times(signal), caplog.text) == ([0, 0.25, 0.5], "")


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("frame,x,X,y / 1,1,2,3", None, r"columns 2 \('x'\) and 3 \('X'\).*sensors\.radar_columns=x=2"),
        ("1,2,3 / 4,5,6", None, r"no header for its 3 columns.*sensors\.radar_columns="),
        ("1,2,3 / 4,5,6", "x,y", "has 3 columns and no header, and the setting names 2"),
        ("a,b / 1,2", "c", "has no 'c'; it has 'a', 'b'"),
        ("frame,x,y / 1,1,2 / 2,NaN,3", None, "line 3, column x: 'NaN' is NaN"),
        ("time,a / 0,1 / 1,-inf", None, "line 3, column a: '-inf' is infinite"),
        ("time,a / 0,1 / 1,1e30", None, r"line 3: 1e\+30 is beyond the limit"),
        ("time,a,b / 0,1,NaN / 1,2,n/a / 2,3,n/a / 3,4,5", None, "line 2, column b"),
        ("frame,x,y / 1,1,2 / 2,,3", None, "line 3, column x: a number is missing"),
        ("time,a / 10:00:00,1 / noon,2", None, "line 3, column time: 'noon' is not a date"),
        ("time,a / 3,1 / 2,1 / 1,1", None, "run backwards"),
        ("time,a / 0,1 / 0.00001,1", None, "100000 frames a second, and the limit is 10,000"),
        ("frame,x,y / " + " / ".join(f"{i * 3 % 7},1,1" for i in range(20)), None, "not in the order"),
        ("frame,x,y", None, "has no rows of numbers"),
        ("name,place / a,b", None, "no column of numbers"),
    ],
)
def test_what_cannot_be_read_is_named(opened, text, columns, message):
    with pytest.raises(InputError, match=message):
        points(opened(text, columns))
