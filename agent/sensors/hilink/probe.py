"""Whether a serial port has a Hi-Link radar on it. Nothing is sent."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from maoi.agent.sensors.hilink.reports import BAUD, Model, model_in

_LISTEN_S = 0.4  # for three or four reports
_READ_S = 0.05
_CHUNK_BYTES = 4096


def listen_for_model(name: str) -> Model | None:
    import serial

    port = serial.Serial(None, BAUD, timeout=_READ_S, exclusive=True if os.name == "posix" else None)
    port.port, port.dtr, port.rts = name, False, False  # those two lines reset many boards
    data = b""
    with suppress(OSError, ValueError), _settings_kept(name), port:
        deadline_s = time.monotonic() + _LISTEN_S
        while not model_in(data) and time.monotonic() < deadline_s:
            data += port.read(_CHUNK_BYTES)
    return model_in(data)


@contextmanager
def _settings_kept(name: str) -> Iterator[None]:
    """A port keeps its speed once closed, and someone may have set it with stty."""
    if os.name != "posix":
        yield
        return
    import termios

    descriptor = os.open(name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        settings = termios.tcgetattr(descriptor)
        try:
            yield
        finally:
            termios.tcsetattr(descriptor, termios.TCSANOW, settings)
    except termios.error as error:
        raise OSError(*error.args) from None
    finally:
        os.close(descriptor)
