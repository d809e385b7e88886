"""A TI mmWave board, or any serial sensor, on pseudo-terminals."""

import contextlib
import fcntl
import itertools
import os
import pty
import random
import select
import struct
import termios
import threading
import time
import tty
from pathlib import Path

import numpy as np

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
TCGETS2 = 0x802C542A  # Linux's call for speeds that have no name
CFG = """% for the tests
sensorStop
flushCfg
profileCfg 0 77 429 7 57.14
frameCfg 0 1 16 0 50 1 0
sensorStart
"""
_COMMANDS = "sensorStop sensorStart flushCfg dfeDataOutputMode guiMonitor lowPower multiObjBeamForming "
_COMMANDS += "clutterRemoval calibDcRangeSig extendedMaxVelocity compRangeBiasAndRxChanPhase CQRxSatMonitor "
_COMMANDS += "measureRangeBiasAndRxChanPhase CQSigImgMonitor analogMonitor calibData baudRate"


def ti_frame(tlvs, version=0x03060000, platform=0xA1843):
    """`tlvs` are (type, payload) pairs."""
    body = b"".join(struct.pack("<2I", kind, len(payload)) + payload for kind, payload in tlvs)
    subframe = b"" if platform == 0xA1443 else bytes(4)
    length = -(-(36 + len(subframe) + len(body)) // 32) * 32
    header = MAGIC + struct.pack("<7I", version, length, platform, 0, 0, 0, len(tlvs)) + subframe
    return (header + body).ljust(length, b"\x0f")


def point_frame(points):
    return ti_frame([(1, np.asarray(points, "<f4").tobytes())] if len(points) else [])


def walking():
    """Endless frames of two points, whose mean z is the frame's number over 1,000."""
    for number in itertools.count():
        x, z = np.sin(number / 10), number / 1000
        yield point_frame([[x, 2, z, 0.5], [x, 3, z, -0.5]])


class PtyRadar:
    """Sends one of `chunks` each 1 / `rate_hz` on `.data_port`, and takes commands on `.command_port`.

    With `needs_cfg` it is silent, after each plugging in, until told `sensorStart`. A port opened at another
    speed than `baud` gets noise. `stall()` silences it, `cut()` unplugs it, `restore()` undoes both.
    """

    def __init__(self, folder, chunks=None, rate_hz=20, baud=921_600, needs_cfg=True, one_port=False):
        self.data_port = str(folder / "radar-data")
        self.command_port = self.data_port if one_port else str(folder / "radar-commands")
        self.cfg = folder / "board.cfg"
        self.cfg.write_text(CFG)
        self.commands = []
        self.is_mute = False  # as with the flashing jumper on
        self._chunks = iter(walking() if chunks is None else chunks)
        self._rate_hz, self._baud, self._needs_cfg = rate_hz, baud, needs_cfg
        self._is_flowing, self._ends = False, {}

    def __enter__(self):
        self.restore()
        return self

    def __exit__(self, *error):
        self.cut()

    @property
    def settings(self):
        """For the [sensors] table."""
        return {"radar": self.data_port, "radar_command_port": self.command_port, "radar_cfg": str(self.cfg)}

    def stall(self):
        self._is_flowing = False

    def restore(self):
        self._is_flowing = True
        if self._ends:
            return
        for link in {self.command_port, self.data_port}:
            self._ends[link] = board, host = pty.openpty()
            tty.setraw(host)
            os.set_blocking(board, False)
            Path(link).symlink_to(os.ttyname(host))
        self._is_started, self._is_plugged = not self._needs_cfg, True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def cut(self):
        if self._ends:
            self._is_plugged = False
            self._thread.join()
        while self._ends:
            link, ends = self._ends.popitem()
            Path(link).unlink()
            for end in ends:
                os.close(end)

    def _run(self):
        commands, data = self._ends[self.command_port][0], self._ends[self.data_port][0]
        typed, due_s = b"\xff\0stray", time.monotonic()
        while self._is_plugged:
            if select.select([commands], [], [], min(0.02, max(0.0, due_s - time.monotonic())))[0]:
                *lines, typed = (typed + os.read(commands, 4096)).split(b"\n")
                for line in lines:
                    self._write(commands, self._answer(line.decode(errors="replace")))
            if time.monotonic() >= due_s:
                due_s = max(due_s + 1 / self._rate_hz, time.monotonic() - 0.1)
                if self._is_started and self._is_flowing:
                    chunk = next(self._chunks, b"")
                    self._write(data, chunk if self._is_at_speed(data) else random.randbytes(len(chunk)))

    def _is_at_speed(self, port):
        if self._baud is None or hasattr(termios, f"B{self._baud}"):
            return self._baud is None or termios.tcgetattr(port)[4] == getattr(termios, f"B{self._baud}")
        return struct.unpack_from("40xI", fcntl.ioctl(port, TCGETS2, bytes(44)))[0] == self._baud

    def _answer(self, line):
        if self.is_mute:
            return b""
        name = line.partition(" ")[0]
        if name.endswith("Cfg") or name in _COMMANDS.split():
            self.commands.append(line)
            self._is_started = name == "sensorStart" or (self._is_started and name != "sensorStop")
            answer = "Done"
        else:
            answer = f"'{name}' is not recognized as a CLI command" if line else ""
        return f"{line}\r\n{answer}\r\nmmwDemo:/>".encode()

    def _write(self, port, data):
        deadline_s = time.monotonic() + 0.5  # after that the bytes are lost, as when nobody reads a UART
        while data and self._is_plugged and time.monotonic() < deadline_s:
            if select.select([], [port], [], 0.02)[1]:
                with contextlib.suppress(BlockingIOError):
                    data = data[os.write(port, data) :]
