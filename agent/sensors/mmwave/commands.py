"""The conversation on a board's command port."""

import re
import threading
import time
from contextlib import suppress

import serial

from maoi.agent.sensors.mmwave.config import RadarConfig
from maoi.agent.sensors.mmwave.parser import MAGIC
from maoi.core.errors import MaoiError

COMMAND_BAUD = 115_200
ANSWER_S = 3.0
_SETTLE_S = 0.1
_SETTLING_ROUNDS = 5
_CHARACTER_GAP_S = 0.001  # above COMMAND_BAUD the board drops characters that come faster
_DONE = re.compile(rb"\bDone\b")
_REFUSAL = re.compile(rb"[^\r\n]*(?:\bError\b|not recognized)[^\r\n]*(?=[\r\n])")
_PROMPT = b":/>"
_KEPT_BYTES = 1024
_STREAMED_BYTES = 1 << 16
_SLOWEST_FRAME_S = 1.5
_IF_SILENT = "check sensors.radar_command_port, take the flashing jumper off, and reset the board"
# Once started, a board takes other antennas (channelCfg) only after a reset.
_IF_REFUSED = (
    "if it has run another .cfg, press its reset button. Otherwise the .cfg must match its firmware's version"
)


class DeafBoardError(MaoiError):
    """The board did not answer even the first command."""


def send_config(port: serial.Serial, config: RadarConfig, cancelled: threading.Event) -> None:
    """Send each command and wait for its "Done". Raises MaoiError, naming the line that the board refuses."""
    changes = [baud for _, command in config.commands if (baud := _new_baud(command))]
    # Until it is reset, a board stays at the speed that an earlier run gave it.
    if not _greet(port) and changes:
        port.baudrate = changes[-1]
        if not _greet(port):
            port.baudrate = COMMAND_BAUD
    for number, command in config.commands:
        if cancelled.is_set():
            return
        port.reset_input_buffer()
        _write(port, command)
        if baud := _new_baud(command):
            port.flush()
            time.sleep(_SETTLE_S)  # its answer straddles the change of speed, and is lost
            port.baudrate = baud
        elif (problem := _await_answer(port, command.split()[0], cancelled)) is not None:
            is_deaf = number == config.commands[0][0] and problem.endswith(_IF_SILENT)
            raise (DeafBoardError if is_deaf else MaoiError)(f"{config.path}, line {number}: {problem}")


def is_streaming(port: serial.Serial) -> bool:
    heard, deadline_s = b"", time.monotonic() + _SLOWEST_FRAME_S
    while MAGIC not in heard and time.monotonic() < deadline_s:
        heard = heard[-len(MAGIC) :] + port.read(_STREAMED_BYTES)
    return MAGIC in heard


def stop_board(port: serial.Serial, config: RadarConfig) -> None:
    """Turn the transmitter off, if the board is still there. The .cfg shows how its firmware spells that."""
    spellings = (command for _, command in config.commands if command.startswith("sensorStop"))
    with suppress(OSError):
        _write(port, next(spellings, "sensorStop"))


def _new_baud(command: str) -> int | None:
    found = re.fullmatch(r"baudRate (\d{3,8})", command)
    return int(found[1]) if found else None


def _greet(port: serial.Serial) -> bool:
    """End any stray bytes, which would spoil the first command. Returns whether a board was heard."""
    port.write(b"\n")
    heard = b""
    for _ in range(_SETTLING_ROUNDS):  # until it has finished complaining; one that is streaming never does
        time.sleep(_SETTLE_S)
        heard += (more := port.read(_STREAMED_BYTES))
        if heard and not more:
            break
    return _PROMPT in heard or MAGIC in heard


def _write(port: serial.Serial, command: str) -> None:
    line = f"{command}\n".encode()
    if port.baudrate <= COMMAND_BAUD:
        port.write(line)
        return
    for character in line:
        time.sleep(_CHARACTER_GAP_S)
        port.write(bytes([character]))


def _await_answer(port: serial.Serial, name: str, cancelled: threading.Event) -> str | None:
    answer = b""
    deadline_s = time.monotonic() + ANSWER_S
    while time.monotonic() < deadline_s and not cancelled.is_set():
        answer = answer[-_KEPT_BYTES:] + port.read(_KEPT_BYTES)
        if refusal := _REFUSAL.search(answer):
            said = ascii(refusal[0].decode(errors="replace").strip()[:120])
            return f"the board refused {name} with {said}; {_IF_REFUSED}"
        if _DONE.search(answer) or (name == "sensorStart" and MAGIC in answer):
            return None
    if cancelled.is_set():
        return None
    return f"the board did not answer {name}; {_IF_SILENT}"
