import itertools
import socket
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from serial.tools import list_ports

from maoi.agent.sensors.live.signal import serial_port
from maoi.agent.sensors.mmwave import UartParser, commands, read_config
from support.sensors.live import Everything, health, next_sample, read, running, until_state
from support.sensors.pty_radar import CFG, PtyRadar, point_frame
from support.waiting import wait_until


def radar(board, store=None, **settings):
    return running(
        "signal", board.data_port, store, **{"signal_window_s": 0.25, **board.settings, **settings}
    )


def plain(board, **settings):
    return running("signal", board.data_port, signal_window_s=0.25, **settings)


@pytest.mark.parametrize(
    ("name", "frames", "points"),
    [
        ("uart_sdk3.6_xwr1843.dat", 100, 14_040),
        ("uart_sdk2.1_awr1642.dat", 99, 551),
        ("uart_people_tracking_iwr6843.bin", 99, 4491),
        ("uart_lsdk5_iwrl6432.bin", 100, 384),
    ],
)
def test_real_captures_come_through_a_terminal_unchanged(
    test_data, tmp_path, monkeypatch, name, frames, points
):
    data = (test_data / "radar/layouts" / name).read_bytes()
    # What comes before the port is listened to is thrown away, so the board waits for that.
    is_listening, listen = threading.Event(), serial_port.SerialPort._listen
    monkeypatch.setattr(
        serial_port.SerialPort, "_listen", lambda *given: is_listening.set() or listen(*given)
    )
    silence = (b"" for _ in iter(is_listening.is_set, True))
    chunks = itertools.chain(silence, (data[at : at + 3001] for at in range(0, len(data), 3001)))
    cfg, kept = test_data / "radar/layouts/uart_sdk3.6_xwr1843.cfg", Everything()
    with PtyRadar(tmp_path, chunks, rate_hz=400) as board, radar(board, kept, radar_cfg=str(cfg)):
        wait_until(lambda: len(kept.items) >= frames)
        assert board.commands == [command for _, command in read_config(cfg).commands]
    assert (len(kept.items), sum(len(frame.points) for frame in kept.items)) == (frames, points)
    direct = UartParser(read_config(cfg).doppler_step_m_per_s).feed(data)
    assert all(
        np.array_equal(ours.points, theirs.points) for ours, theirs in zip(kept.items, direct, strict=True)
    )


@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_lost_board_is_configured_again_and_gives_nothing_old(tmp_path, fault):
    with PtyRadar(tmp_path) as board, radar(board, stall_s=0.5) as sensor:
        before = next_sample(sensor)
        assert (before.rate_hz, before.descriptors.shape) == (20, (5, 4))
        getattr(board, fault)()
        until_state(sensor, "down")
        assert read(sensor) is None
        restored_s = time.monotonic()
        board.restore()
        after = next_sample(sensor)
        assert after.start_s > restored_s
        assert after.descriptors[:, 2].min() > before.descriptors[:, 2].max()
        assert board.commands.count("sensorStart") >= 2


def test_the_board_is_stopped_at_the_end(tmp_path):
    with PtyRadar(tmp_path) as board:
        with radar(board) as sensor:
            next_sample(sensor)
        wait_until(lambda: board.commands[-1] == "sensorStop")


def test_the_command_port_is_the_same_board_s_other_port(tmp_path, monkeypatch):
    def port(device, location):
        return SimpleNamespace(device=device, vid=0x451, pid=0xBEF3, serial_number="R1", location=location)

    with PtyRadar(tmp_path) as board:
        ports = [
            port(board.data_port, "1-2:1.3"),
            port("other", "1-1:1.0"),
            port(board.command_port, "1-2:1.0"),
        ]
        monkeypatch.setattr(list_ports, "comports", lambda: ports)
        with radar(board, radar_command_port=None) as sensor:
            assert next_sample(sensor).columns == ("x", "y", "z", "velocity")


def test_a_board_with_one_port_changes_speed_where_its_cfg_says(tmp_path):
    with PtyRadar(tmp_path, one_port=True) as board:
        board.cfg.write_text(CFG.replace("sensorStart", "baudRate 921600\nsensorStart 0 0 0 0"))
        with radar(board, radar_command_port=None) as sensor:
            assert next_sample(sensor).descriptors[:, 1] == pytest.approx(2.5)


def test_a_refused_command_is_named_with_its_line(tmp_path):
    with PtyRadar(tmp_path) as board:
        board.cfg.write_text(CFG.replace("flushCfg", "bpmConfig 1"))
        with radar(board) as sensor:
            detail = until_state(sensor, "down").detail
            assert "board.cfg, line 3: the board refused bpmConfig" in detail and "reset button" in detail
        assert "sensorStart" not in board.commands


def test_a_mute_board_gets_advice(tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "ANSWER_S", 0.1)
    with PtyRadar(tmp_path) as board:
        board.is_mute = True
        with radar(board) as sensor:
            assert "flashing jumper" in until_state(sensor, "down").detail


@pytest.mark.parametrize("one_port", [False, True])
def test_a_running_board_that_takes_no_commands_is_read_as_it_is(tmp_path, monkeypatch, caplog, one_port):
    monkeypatch.setattr(commands, "ANSWER_S", 0.1)
    with PtyRadar(tmp_path, needs_cfg=False, one_port=one_port, baud=None) as board:
        board.is_mute = True
        with radar(board) as sensor:
            assert next_sample(sensor).descriptors[:, 1] == pytest.approx(2.5)
    assert "keeps the profile" in caplog.text


def test_an_empty_room_is_a_working_radar(tmp_path):
    with PtyRadar(tmp_path, itertools.repeat(point_frame([]))) as board, radar(board) as sensor:
        assert next_sample(sensor).points.shape == (0, 4)
        assert (health(sensor).state, health(sensor).faults) == ("ok", 0)


def test_a_wrong_speed_is_named(tmp_path):
    with (
        PtyRadar(tmp_path, needs_cfg=False) as board,
        plain(board, radar_baud=115_200, stall_s=0.5) as sensor,
    ):
        sensor._source.opening_s = 0.5
        assert "sensors.radar_baud" in until_state(sensor, "down").detail


def test_a_board_that_is_already_running_needs_no_cfg(tmp_path):
    with PtyRadar(tmp_path, needs_cfg=False) as board, plain(board) as sensor:
        assert next_sample(sensor).descriptors[:, 1] == pytest.approx(2.5)


def test_the_speed_of_a_text_sensor_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_port, "_LISTEN_S", 0.3)
    lines = itertools.repeat(b'{"millis": 5, "temp": 21.5, "hum": 40}\r\n')
    with PtyRadar(tmp_path, lines, rate_hz=50, baud=9600, needs_cfg=False) as board, plain(board) as sensor:
        sample = next_sample(sensor)
    assert sample.columns == ("temp", "hum")
    assert np.unique(sample.descriptors, axis=0).tolist() == [[21.5, 40]]


def test_a_port_in_use_is_not_shared(tmp_path):
    with PtyRadar(tmp_path, needs_cfg=False) as board, plain(board) as first:
        next_sample(first)
        with plain(board) as second:
            assert "another program is using" in until_state(second, "down").detail


def test_a_serial_port_behind_a_tcp_bridge():
    with socket.create_server(("127.0.0.1", 0)) as bridge:
        url = f"socket://127.0.0.1:{bridge.getsockname()[1]}"
        with running("signal", url, signal_window_s=0.25) as sensor, bridge.accept()[0] as client:
            sample = wait_until(lambda: client.sendall(b"1.5;2,5\n") or read(sensor))
    assert sample.descriptors[-1].tolist() == [1.5, 2.5]


READ_STANDARD_INPUT = """
from support.sensors.live import *
with running("signal", "-", radar_rate_hz=10) as sensor:
    until_state(sensor, "ended")
    sample = read(sensor)
    print(sample.columns, sample.descriptors.tolist(), health(sensor).faults, read(sensor))
    assert time.monotonic() - sample.start_s >= 0.2  # three that came together, at 10 Hz
"""


def test_standard_input_is_read_to_its_end(request):
    text = "time,volts\n0,1.5\n1,oops\n2,2\n3,2\n4,2.5"
    tests = request.config.rootpath / "tests"
    command = [sys.executable, "-c", READ_STANDARD_INPUT]
    printed = subprocess.run(
        command, input=text, cwd=tests, capture_output=True, text=True, check=True
    ).stdout
    assert printed == "('volts',) [[1.5], [2.0], [2.0], [2.5]] 1 None\n"
