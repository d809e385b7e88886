"""Small files made like those of public projects, each of which was once misread or refused."""

from pathlib import Path

import numpy as np
import pytest

from maoi.agent.features.whole_files import file_features
from maoi.agent.sensors.files import open_signal, open_video
from maoi.agent.sensors.live.signal.lines import LineParser
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings

CASES = {path.name: path for path in (Path(__file__).parents[1] / "cases").glob("*/*")}
ACCELERATION = [0.5, -0.2, 9.85]
HALL = "sensor.hall_distance sensor.hall_temperature"
PHONE = " ".join(f"{sensor}.{axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "zyx")
LD2410 = "moving_distance moving_energy still_distance still_energy distance presence"


def values(frames):
    return [frame.points.tolist() for frame in frames]


@pytest.mark.parametrize(
    ("name", "frames", "points", "columns", "first"),
    [
        ("ld2450_one_target.csv", 12, 12, "x y velocity", [0.5, 2, -0.08]),
        ("ld2450_targets.csv", 40, 80, "x y velocity", [0.5, 2, -0.16]),
        ("ld2450.bin", 40, 40, "x y velocity", [0.5, 2, -0.16]),
        ("xyz_lists_growing.json", 4, 12, "x y z", [0.01, 2, 0.5]),
        ("xyz_lists_ragged.json", 4, 12, "x y z", [0.01, 2, 0.5]),
        ("points_and_tracks.json", 12, 36, "x y z", [0.1, 2, 0]),
        ("date_in_six_columns.csv", 12, 36, "x y z velocity", [0.5, 2, 0, 0.25]),
        ("one_frame_per_file.csv", 1, 5, "x y z velocity", [0, 1, 0, 0]),
        ("ti_bytes_in_csv.csv", 5, 10, "x y z velocity", [0.5, 2, 0, -0.5]),
    ],
)
def test_point_clouds(name, frames, points, columns, first):
    signal = open_signal(CASES[name])
    found = values(signal)
    assert (signal.is_series, signal.columns, signal.rate_hz) == (False, tuple(columns.split()), 10)
    assert (len(found), sum(map(len, found)), found[0][0]) == (frames, points, pytest.approx(first))


@pytest.mark.parametrize(
    ("name", "rows", "rate_hz", "columns", "first"),
    [
        ("sensor_logger.csv", 20, 100, "z y x", [9.8, 0.2, 0.5]),
        ("sensorlogger.json", 40, 100, PHONE, [9.8, 0.2, 0.5, 0.01, 0.2, 0.5]),
        ("ha_two_entities.csv", 10, 1, HALL, [120, 21.5]),
        ("ha_unavailable.csv", 11, 1, "state", [120]),
        ("ha_binary.csv", 12, 0.2, "state", [0]),
        ("influx_two_fields.csv", 10, 0.1, "humidity temperature", [40, 21]),
        ("edge_impulse_200hz.csv", 40, 200, "accX accY accZ", ACCELERATION),
        ("edge_impulse_ms.csv", 40, 62.5, "accX accY accZ", ACCELERATION),
        ("edge_impulse.json", 50, 50, "accX accY accZ", ACCELERATION),
        ("edge_impulse_long.json", 100, 50, "accX accY accZ", ACCELERATION),
        ("accel_rounded_times.csv", 24, 4, "x y z", [0, 0.2, 9.8]),
        ("arduino_csv.txt", 40, 10, "value1 value2 value3", ACCELERATION),
        ("arduino_csv_header.txt", 40, 10, "ax ay az", ACCELERATION),
        ("arduino_plotter.txt", 40, 10, "ax ay az", ACCELERATION),
        ("arduino_one.txt", 40, 10, "value1", [500]),
        ("arduino_dht.txt", 40, 0.5, "Humidity Temperature", [40, 21.5]),
        ("ld2410.bin", 40, 10, LD2410, [0.8, 0.4, 0.9, 0.6, 0.85, 1]),
    ],
)
def test_time_series(name, rows, rate_hz, columns, first):
    signal = open_signal(CASES[name])
    found = values(signal)
    assert (signal.is_series, signal.columns, signal.rate_hz) == (True, tuple(columns.split()), rate_hz)
    assert (len(found), found[0]) == (rows, [pytest.approx(first)])


@pytest.mark.parametrize(
    ("name", "twin"),
    [("ld2450_one_target.csv", "ld2450_one_target_twin.csv"), ("ti_bytes_in_csv.csv", "ti_twin.dat")],
)
def test_twins_read_alike(name, twin):
    assert np.allclose(values(open_signal(CASES[name])), values(open_signal(CASES[twin])))


@pytest.mark.parametrize(
    ("name", "d_sig"), [("ld2450_one_target.csv", 0.002252), ("sensor_logger.csv", 0.08333)]
)
def test_no_clock_or_counter_is_in_the_feature(name, d_sig):
    assert file_features(radar=CASES[name]).d_sig == pytest.approx(d_sig, rel=1e-3)


def test_a_gap_stays_a_gap_and_a_switch_is_0_or_1():
    times_s = [frame.time_s for frame in open_signal(CASES["ha_unavailable.csv"])]
    assert times_s == [0, 1, 2, 3, 4, 5, 7, 8, 9, 10, 11]
    states = [(frame.points.item(), frame.present) for frame in open_signal(CASES["ha_binary.csv"])]
    assert states == [(0, False), (1, True)] * 6


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("one_frame_per_file.csv", "'timestamp' only counts the rows"),
        ("phyphox_nan_column.csv", "'Velocity (m/s)' is left out"),
        ("edge_impulse_ms.csv", "milliseconds are assumed"),
        ("ha_unavailable.csv", "'unavailable' is no reading"),
    ],
)
def test_a_guess_or_a_loss_is_told(name, warning):
    assert warning in "".join(file_features(radar=CASES[name]).warnings)


def test_a_column_that_starts_empty_costs_no_rows():
    signal = open_signal(CASES["phyphox_nan_column.csv"])
    assert (signal.columns, len(values(signal))) == (("Height (m)",), 8)


@pytest.mark.parametrize(
    ("name", "columns"),
    [*((name, None) for name in sorted(CASES) if "arduino" in name), ("arduino_csv.txt", ("ax", "ay", "az"))],
)
def test_a_monitors_lines_read_the_same_from_a_port(name, columns):
    signal, parser = open_signal(CASES[name], SensorSettings(radar_columns=columns)), LineParser(columns)
    printed = "".join(line.rpartition("-> ")[2] for line in CASES[name].read_text("utf-8").splitlines(True))
    frames = parser.feed(printed.encode()) + parser.finish()
    assert (values(frames), {frame.columns for frame in frames}) == (values(signal), {signal.columns})
    assert (len(frames), signal.columns) == (40, columns or signal.columns)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cloud_ascii.pcd", "PCD point cloud.*export"),
        ("cloud_binary.pcd", "PCD point cloud.*export"),
        ("edge_impulse.cbor", "CBOR.*export"),
        ("bag.db3", "ROS 2 bag.*export"),
        ("json_trailing_commas.json", "line 1: a comma"),
    ],
)
def test_what_is_not_read_is_named(name, message):
    with pytest.raises(InputError, match=message):
        open_signal(CASES[name])


def test_a_tiled_photo_is_whole():
    (photo,), (twin,) = (open_video(CASES[name]) for name in ("tiled_photo.heic", "tiled_photo_twin.png"))
    assert photo.pixels.shape == twin.pixels.shape == (1024, 1536, 3)
    assert np.abs(photo.pixels.astype(int) - twin.pixels).mean() < 3


def test_the_film_is_taken_and_not_a_larger_still():
    video = open_video(CASES["movie_and_still.mp4"])
    assert [frame.pixels.shape for frame in video] == [(120, 160, 3)] * 20


def test_a_bare_stream_without_a_rate_names_the_setting():
    assert "sensors.image_rate_hz" in open_video(CASES["picamera_no_rate.h264"]).warnings[0]
    video = open_video(CASES["picamera_no_rate.h264"], SensorSettings(image_rate_hz=30))
    assert (video.warnings, [shot.time_s for shot in video.shots()][30]) == ((), pytest.approx(1))


def test_features_says_how_the_file_was_understood(maoi_cli):
    done = maoi_cli("features", "--radar", CASES["sensor_logger.csv"], "--json")
    assert done.stderr.rstrip().endswith(
        "a time series of z, y, x; 100 Hz, from time in nanoseconds; left out: seconds_elapsed (a clock)"
    )
