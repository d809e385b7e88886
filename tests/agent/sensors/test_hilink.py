import itertools
import os
import struct
import subprocess
import termios
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from serial.tools import list_ports

from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.hilink.parser import ReportParser
from maoi.agent.sensors.hilink.reports import LD2410, LD2450
from maoi.agent.sensors.live import devices
from maoi.core.errors import InputError
from support.sensors.live import Everything, next_sample, running
from support.sensors.pty_radar import PtyRadar
from support.waiting import wait_until

# The examples in Hi-Link's protocol documents.
TARGET = bytes.fromhex("AA FF 03 00 0E 03 B1 86 10 00 40 01" + " 00" * 16 + " 55 CC")
NORMAL = bytes.fromhex("F4 F3 F2 F1 0D 00 02 AA 02 51 00 00 00 00 3B 00 00 55 00 F8 F7 F6 F5")
ENGINEERING = bytes.fromhex(
    "F4 F3 F2 F1 23 00 01 AA 03 1E 00 3C 00 00 39 00 00 08 08 3C 22 05 03 03 04 03 06 05"
    "00 00 39 10 13 06 06 08 04 03 05 55 00 F8 F7 F6 F5"
)
ACKNOWLEDGEMENT = bytes.fromhex("FD FC FB FA 04 00 62 01 00 00 04 03 02 01")


def ld2450(*targets):
    words = [[abs(value) + 0x8000 * (value > 0) for value in target] + [360] for target in targets]
    return TARGET[:4] + np.array(words, "<u2").tobytes().ljust(24, b"\0") + TARGET[-2:]


def ld2410(state, moving_cm=0):
    return NORMAL[:8] + struct.pack("<BH", state, moving_cm) + NORMAL[11:]


def parsed(model, data, step=7):
    parser = ReportParser(model)
    frames = [frame for at in range(0, len(data), step) for frame in parser.feed(data[at : at + step])]
    return frames + parser.finish(), parser


def values(frames):
    return [frame.points.astype(float).round(3).tolist() for frame in frames]


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_the_documents_examples(step):
    assert values(parsed(LD2450, TARGET, step)[0]) == [[[-0.782, 1.713, -0.16]]]
    frames, parser = parsed(LD2410, NORMAL + ACKNOWLEDGEMENT + ENGINEERING, step)
    assert values(frames) == [[[0.81, 0, 0, 0.59, 0, 1]], [[0.3, 0.6, 0, 0.57, 0, 1]]]
    assert (parser.broken_frames, parser.skipped_bytes) == (0, len(ACKNOWLEDGEMENT))


def test_a_frame_has_a_row_for_each_target_and_none_for_an_empty_room():
    frames, _ = parsed(LD2450, ld2450() + ld2450((0, 0, 0), (500, 2000, 25), (-1200, 3500, 0)))
    assert values(frames) == [[], [[0.5, 2, 0.25], [-1.2, 3.5, 0]]]


def test_presence_is_the_sensors_own_and_calibration_is_no_empty_room():
    frames, parser = parsed(LD2410, b"".join(map(ld2410, (0, 1, 2, 3, 4, 0))))
    assert ([frame.present for frame in frames], parser.broken_frames) == (
        [False, True, True, True, False],
        0,
    )


@pytest.mark.parametrize(
    ("model", "reports"),
    [
        (LD2450, [ld2450((100 * i, 2000, 8), (-300, 1000 + i, -8)) for i in range(3)]),
        (LD2410, [ld2410(1, 80 + i) for i in range(3)]),
        (LD2410, [NORMAL, ENGINEERING, ld2410(0)]),
    ],
    ids=["ld2450", "normal", "engineering"],
)
def test_lost_bytes_cost_their_own_report_and_no_other(model, reports):
    first, middle, last = reports
    expected = values(parsed(model, first + last)[0])
    for at, count in itertools.product(range(len(middle)), (1, 2, 9)):
        assert values(parsed(model, first + middle[:at] + middle[at + count :] + last)[0]) == expected


@pytest.mark.parametrize(
    "write",
    [
        lambda data: data,
        lambda data: data.hex(" ").upper().encode(),
        lambda data: data.hex("\n", 16).encode(),
        lambda data: ", ".join(map(hex, data)).encode(),
        lambda data: "\n".join(
            f"[10:00:00][D][uart_debug:114]: <<< {data[at : at + 20].hex(':')}"
            for at in range(0, len(data), 20)
        ).encode(),
        lambda data: "\n".join(
            f"{at:08x}: {data[at : at + 16].hex(' ', -2):39}  ..ab.12........."
            for at in range(0, len(data), 16)
        ).encode(),
        lambda data: str(list(data)).encode(),
        lambda data: " ".join(f"{byte:X}" for byte in data).encode(),
        lambda data: "\n".join(repr(data[at : at + 25]) for at in range(0, len(data), 25)).encode(),
    ],
    ids=["raw", "hex", "joined", "c", "esphome", "xxd", "decimal", "arduino", "python"],
)
def test_a_capture_however_it_was_written(tmp_path, write):
    (path := tmp_path / "a").write_bytes(write(TARGET[11:] + TARGET * 4))
    assert values(open_signal(path)) == [[[-0.782, 1.713, -0.16]]] * 4
    assert "LD2450" in open_signal(path).understood


@pytest.mark.parametrize(
    "report",
    [NORMAL[:4] + b"\x23\0\x01" + bytes(34) + NORMAL[-4:], b"\x6e\x02\x96\x00\x62"],
    ids=["LD2420", "LD2410S"],
)
def test_a_related_model_is_named_and_not_misread(tmp_path, report):
    (path := tmp_path / "a").write_bytes(report * 3)
    with pytest.raises(InputError, match="Hi-Link radar other than"):
        open_signal(path)


def hilink(folder, report, baud=256_000):
    return PtyRadar(folder, itertools.repeat(report), rate_hz=50, baud=baud, needs_cfg=False)


def test_an_ld2450_is_read_live_with_no_setting(tmp_path):
    with (
        hilink(tmp_path, TARGET) as board,
        running("signal", board.data_port, signal_window_s=0.25) as sensor,
    ):
        assert next_sample(sensor).points == pytest.approx(np.array([[-0.782, 1.713, -0.16]]))


def test_an_ld2410_tells_of_presence_live(tmp_path):
    kept = Everything()
    with hilink(tmp_path, ENGINEERING + ld2410(0)) as board, running("signal", board.data_port, kept):
        wait_until(lambda: {frame.present for frame in kept.items[:]} == {True, False})


def adapter(device, description="USB Serial"):
    return SimpleNamespace(
        device=device, vid=0x1A86, pid=0x7523, description=description, location="1-1", serial_number=None
    )


@pytest.mark.parametrize(
    ("report", "found"), [(TARGET, "LD2450"), (NORMAL, "LD2410"), (b"21.5\n", None)], ids=range(3)
)
def test_a_radar_on_an_adapter_is_found_and_the_port_left_as_it_was(tmp_path, monkeypatch, report, found):
    with (
        hilink(tmp_path, report) as board,
        held_open(board.data_port) as port,
    ):
        monkeypatch.setattr(list_ports, "comports", lambda: [adapter(board.data_port)])
        before = termios.tcgetattr(port)
        (device,) = devices.list_serial_ports()
        assert termios.tcgetattr(port) == before
    assert device.name == (f"Hi-Link {found} radar on USB Serial" if found else "USB Serial")
    assert device.is_preferred == bool(found)


def held_open(path):
    return os.fdopen(os.open(path, os.O_RDONLY | os.O_NOCTTY), "rb", 0)


def test_a_port_that_is_anothers_is_not_listened_to(tmp_path, monkeypatch):
    with (
        hilink(tmp_path, TARGET) as board,
        held_open(board.data_port) as port,
    ):
        monkeypatch.setattr(list_ports, "comports", lambda: [adapter(board.data_port, "Sonoff Zigbee 3.0")])
        assert not devices.list_serial_ports()[0].is_preferred
        monkeypatch.setattr(list_ports, "comports", lambda: [adapter(board.data_port)])
        with subprocess.Popen(["sleep", "60"], stdin=port) as other:
            (device,) = devices.list_serial_ports()
            other.kill()
    assert (device.name, device.is_preferred) == ("USB Serial, which a program is using", False)


@pytest.mark.parametrize(
    ("model", "link"), [("Raspberry Pi 4 Model B", "serial0"), ("Raspberry Pi 5 Model B", "ttyAMA0")]
)
def test_a_pis_own_port_is_found_unless_it_is_the_console(tmp_path, monkeypatch, model, link):
    monkeypatch.setattr(list_ports, "comports", list)
    for folder in ("proc/device-tree", "dev"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "proc/device-tree/model").write_text(model)
    with hilink(tmp_path, NORMAL) as board:
        (tmp_path / "dev" / link).symlink_to(board.data_port)
        (device,) = devices.list_serial_ports(tmp_path)
        assert (device.name, device.is_preferred) == (
            "Hi-Link LD2410 radar on the UART on pins 8 and 10",
            True,
        )
        (tmp_path / "proc/consoles").write_text(f"{Path(device.source).name}   -W- (EC p a)  4:64\n")
        assert "raspi-config" in devices.list_serial_ports(tmp_path)[0].problem
