"""A serial port that carries a radar's frames, or lines of text from any sensor."""

import errno
import logging
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import serial

from maoi.agent.sensors.hilink.reports import BAUD as HILINK_BAUD
from maoi.agent.sensors.live.devices import access_problem, command_port_of
from maoi.agent.sensors.live.signal.decoding import Decoder
from maoi.agent.sensors.live.source import Connection
from maoi.agent.sensors.mmwave import RadarConfig
from maoi.agent.sensors.mmwave.commands import (
    COMMAND_BAUD,
    DeafBoardError,
    is_streaming,
    send_config,
    stop_board,
)
from maoi.core.errors import MaoiError
from maoi.core.redact import redact
from maoi.core.settings.sensors import SensorSettings

log = logging.getLogger(__name__)

USUAL_BAUDS = (921_600, 115_200, 9600, 1_250_000, 57_600, 230_400, 460_800, 38_400, 19_200)
_LISTEN_S = 2.5  # at each speed, from its first byte
_HILINK_LISTEN_S = 0.4  # those radars report about ten times a second
_WAIT_S = 0.1  # for a first byte
_GATHER_S = 0.02  # for those that follow it: waking for each costs more than parsing them
_CHUNK_BYTES = 1 << 16
_BACKLOG_BYTES = 1024  # a terminal holds 4,096
_MAX_ABSENCE_S = 1.0


class SerialPort:
    """Sends the .cfg, if there is one, each time it opens. Tries the usual speeds until one makes sense."""

    def __init__(self, port: str, settings: SensorSettings, config: RadarConfig | None) -> None:
        self.description = f"serial port {redact(port)}"
        self.opening_s = 15.0 if config else 5.0  # a board calibrates as it starts, and an Arduino resets
        self._port, self._config, self._command_port = port, config, settings.radar_command_port
        self._decoder = Decoder(settings, config)
        self.rate_hz = self._decoder.rate_hz
        self._bauds = [settings.radar_baud] if settings.radar_baud else list(USUAL_BAUDS)
        if not (settings.radar_baud or config):
            self._bauds.insert(0, HILINK_BAUD)
        self._is_baud_known = settings.radar_baud is not None

    def run(self, connection: Connection) -> None:
        with ExitStack() as stack:
            port = stack.enter_context(self._opened())
            try:
                if self._config is not None:
                    self._configure(self._config, port, connection, stack)
                    connection.hint = "the board took the .cfg but sends nothing; is this its data port?"
                elif command_port_of(self._port):
                    connection.hint = "it sends nothing; a TI board needs its .cfg, in sensors.radar_cfg"
                self._listen(port, connection)
            except OSError:
                raise MaoiError("the port went away; was it unplugged?") from None

    def _opened(self) -> serial.Serial:
        if self._bauds[0] == HILINK_BAUD and not self._is_baud_known:
            with suppress(MaoiError):  # it is no standard speed, and not every driver has it
                return _open(self._port, HILINK_BAUD)
            port = _open(self._port, self._bauds[1])
            self._bauds.append(self._bauds.pop(0))
            return port
        return _open(self._port, self._bauds[0])

    def _configure(
        self, config: RadarConfig, port: serial.Serial, connection: Connection, stack: ExitStack
    ) -> None:
        name = self._command_port or command_port_of(self._port)
        if name is None or os.path.realpath(name) == os.path.realpath(self._port):
            commands = port  # the low-power boards have one port for both
            port.baudrate = COMMAND_BAUD
        else:
            commands = stack.enter_context(_open(name, COMMAND_BAUD))
        try:
            send_config(commands, config, connection.cancelled)
            stack.callback(stop_board, commands, config)
        except DeafBoardError:
            # In its low-power mode, an xWRL board stops listening for good after its first frame.
            if not is_streaming(port):
                raise
            log.warning(
                "The radar is running and takes no commands, so it keeps the profile that it has. "
                "To give it %s, press its reset button",
                config.path,
            )
        if commands is port:
            self._is_baud_known = True
        else:
            port.reset_input_buffer()  # frames from before the .cfg

    def _listen(self, port: serial.Serial, connection: Connection) -> None:
        self._decoder.restart()
        if isinstance(port, serial.Serial):
            port.timeout = _WAIT_S
        heard_s, read_s = None, time.monotonic()
        while not connection.cancelled.is_set():
            data = _read(port)
            previous_s, read_s = read_s, time.monotonic()
            if read_s - previous_s > _MAX_ABSENCE_S:
                # This process was held up, so these bytes are of unknown age.
                connection.faults += 1
                port.reset_input_buffer()
                self._decoder.restart()
            elif data:
                self._decoder.feed(data, connection)
                heard_s = heard_s or read_s
            self._is_baud_known |= connection.first_s is not None
            listen_s = min(_LISTEN_S, _HILINK_LISTEN_S) if self._bauds[0] == HILINK_BAUD else _LISTEN_S
            is_in_vain = heard_s is not None and read_s - heard_s > listen_s
            if is_in_vain and not (self._is_baud_known or self._decoder.makes_sense):
                self._try_next_baud(port)
                heard_s = None
        # At a wrong speed some adapters pass on nothing at all.
        if not self._is_baud_known and heard_s is None:
            self._bauds.append(self._bauds.pop(0))

    def _try_next_baud(self, port: serial.Serial) -> None:
        self._bauds.append(self._bauds.pop(0))
        with suppress(ValueError):  # not every adapter has every speed
            port.baudrate = self._bauds[0]
        port.reset_input_buffer()
        self._decoder.restart()


def _read(port: serial.Serial) -> bytes:
    if not isinstance(port, serial.Serial):  # behind a TCP bridge, the count of waiting bytes is unknown
        return bytes(port.read(_CHUNK_BYTES))
    if data := port.read(1):
        time.sleep(_GATHER_S if port.in_waiting < _BACKLOG_BYTES else 0)
        data += port.read(port.in_waiting)
    return bytes(data)


def _open(name: str, baud: int) -> serial.Serial:
    is_device = os.name == "posix" and "://" not in name
    if is_device and (problem := access_problem(Path(name), "dialout")):
        raise MaoiError(problem)
    try:
        # pyserial opens in raw mode, and drops what the driver had buffered.
        return serial.serial_for_url(name, baud, timeout=_GATHER_S, exclusive=True if is_device else None)
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY):
            raise MaoiError(f"another program is using {name}") from None
        raise MaoiError(f"cannot open {name} at {baud} baud: {error}") from None
