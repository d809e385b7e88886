"""Lists this machine's cameras, microphones and serial ports. Nothing is searched for on the network."""

import importlib.util
import logging
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from maoi.agent.sensors.hilink.probe import listen_for_model
from maoi.core.errors import MaoiError
from maoi.core.types.names import Modality

log = logging.getLogger(__name__)

PICAMERA_FIX = (
    "run `sudo apt install python3-picamera2`, and make the virtual environment with --system-site-packages"
)
PI_UART_FIX = "in `sudo raspi-config`, under Serial Port, turn the login shell off and the hardware on"
# A Raspberry Pi's ribbon cameras give raw sensor data on these nodes, which only libcamera can develop.
_RIBBON_DRIVERS = ("unicam", "rp1-cfe")
_NOT_CAMERAS = ("bcm2835-", "pispbe", "rpivid", "rpi-hevc")
# By USB vendor and product: the bridges on TI's evaluation boards. The second port of each carries the data.
_RADAR_BRIDGES = {(0x0451, 0xBEF3): "TI XDS110", (0x10C4, 0xEA70): "CP2105"}
# By USB vendor: plain USB-to-UART adapters, of WCH, Silicon Labs, FTDI and Prolific.
_ADAPTER_VENDORS = (0x1A86, 0x10C4, 0x0403, 0x067B)
# Opening a port restarts some boards. These hang on the same adapters, and say so in their description.
_NOT_RADARS = re.compile(
    r"zigbee|z-?wave|sonoff|skyconnect|connect zbt|conbee|arduino|gps|printer", re.IGNORECASE
)


@dataclass(frozen=True)
class Device:
    source: str  # what to give --camera, --mic or --radar
    name: str
    problem: str | None = None  # why it cannot be used, and what to do
    is_preferred: bool = True  # whether --live may take it


def discover() -> dict[Modality, str]:
    """The first usable device of each kind. A serial port counts only if it is a radar's."""
    listers = {"image": list_cameras, "audio": list_microphones, "signal": list_serial_ports}
    found = {}
    for modality, list_devices in listers.items():
        try:
            preferred = [device for device in list_devices() if device.is_preferred]
        except MaoiError as error:
            log.warning("%s", error)
            continue
        for device in preferred:
            if not device.problem:
                found[modality] = device.source
                break
            log.warning("%s (%s) is not used: %s", device.source, device.name, device.problem)
    return found  # type: ignore[return-value]


def list_cameras(root: Path = Path("/")) -> list[Device]:
    if sys.platform != "linux":
        # macOS sorts them by their ids, so a phone nearby can come before the built-in one.
        return [Device("0", "the first camera, if there is one; for another, try `--camera 1`")]
    cameras = {}
    for node in sorted(
        (root / "sys/class/video4linux").glob("video*"), key=lambda node: _in_order(node.name)
    ):
        name = _text(node / "name")
        if name.startswith(_RIBBON_DRIVERS):
            missing = not importlib.util.find_spec("picamera2")
            problem = f"Picamera2 is missing: {PICAMERA_FIX}" if missing else None
            cameras["picamera"] = Device("picamera", "ribbon camera port", problem)
        # A USB camera's further nodes carry only metadata.
        elif not name.startswith(_NOT_CAMERAS) and _text(node / "index") in ("0", ""):
            problem = access_problem(root / "dev" / node.name, "video")
            cameras[node.name] = Device(f"/dev/{node.name}", name, problem)
    return list(cameras.values())


def list_microphones() -> list[Device]:
    from maoi.agent.sensors.live.microphone import input_devices

    return [
        Device(device.name, f"number {device.index}, {device.rate_hz} Hz, up to {device.channels} channels")
        for device in sorted(input_devices(), key=lambda device: not device.is_default)
    ]


def list_serial_ports(root: Path = Path("/")) -> list[Device]:
    """A Hi-Link radar has no USB identity, so idle adapters and a Pi's own port are listened to briefly."""
    from serial.tools.list_ports import comports

    devices, pi_port = [], _pi_port(root)
    for port in sorted(comports(), key=lambda port: _in_order(port.device)):
        problem = access_problem(Path(port.device), "dialout") if os.name == "posix" else None
        name = "built-in port" if port.description == "n/a" else port.description
        if bridge := _RADAR_BRIDGES.get((port.vid, port.pid)):
            is_data_port = command_port_of(port.device) is not None
            name = f"{bridge}, the {'data' if is_data_port else 'command'} port if it is an mmWave board"
            devices.append(Device(port.device, name, problem, is_preferred=is_data_port))
        elif port.vid in _ADAPTER_VENDORS and not _NOT_RADARS.search(name) and not problem:
            devices.append(_listened_to(port.device, name, root))
        elif pi_port is None or Path(port.device) != pi_port:
            devices.append(Device(port.device, name, problem, is_preferred=False))
    if pi_port is not None:
        name, problem = "the UART on pins 8 and 10", access_problem(pi_port, "dialout")
        if pi_port.name in _text(root / "proc/consoles").split():
            problem = f"the system's console uses it; {PI_UART_FIX}"
        devices.append(
            Device(str(pi_port), name, problem, False) if problem else _listened_to(str(pi_port), name, root)
        )
    return devices


def _pi_port(root: Path) -> Path | None:
    """serial0 names it, but on a Pi 5 that is the debug socket. serial1 is the one that Bluetooth has."""
    if not (model := _text(root / "proc/device-tree/model")).startswith("Raspberry Pi"):
        return None
    named, bluetooth = ((root / "dev" / name).resolve() for name in ("serial0", "serial1"))
    port = root / "dev/ttyAMA0" if "Pi 5" in model or "Module 5" in model else named
    return port if port.exists() and port.resolve() != bluetooth else None


def _listened_to(port: str, name: str, root: Path) -> Device:
    if _is_open_elsewhere(port, root):
        return Device(port, f"{name}, which a program is using", is_preferred=False)
    model = listen_for_model(port)
    return Device(port, f"Hi-Link {model.name} radar on {name}" if model else name, is_preferred=bool(model))


def _is_open_elsewhere(port: str, root: Path) -> bool:
    """Listening would take that program's bytes. Another user's programs are seen only by root."""
    device = os.path.realpath(port)
    for folder in (root / "proc").glob("[0-9]*"):
        with suppress(OSError):
            if int(folder.name) != os.getpid() and any(
                str(fd.readlink()) == device for fd in (folder / "fd").iterdir()
            ):
                return True
    return False


def command_port_of(data_port: str) -> str | None:
    """The port that comes before `data_port` on the same USB device."""
    from serial.tools.list_ports import comports

    ports = sorted(comports(), key=lambda port: (_in_order(port.location or ""), _in_order(port.device)))
    data = next((port for port in ports if port.device in (data_port, os.path.realpath(data_port))), None)
    if data is None or data.vid is None:
        return None
    first = next(port for port in ports if _is_same_board(port, data))
    return None if first is data else str(first.device)


def _is_same_board(one: Any, other: Any) -> bool:
    """On Windows a device's first port often has no location. Boards can share a serial number, too."""
    if (one.vid, one.pid, one.serial_number) != (other.vid, other.pid, other.serial_number):
        return False
    sockets = {port.location.partition(":")[0] for port in (one, other) if port.location}
    return len(sockets) <= 1


def access_problem(device: Path, group: str) -> str | None:
    if not device.exists():
        return f"{device} does not exist; is it plugged in? `maoi doctor` lists the devices"
    if not os.access(device, os.R_OK | os.W_OK):
        return f"no permission for {device}; run `sudo usermod -aG {group} $USER` and log in again"
    return None


def _in_order(name: str) -> str:
    """Sorts video2 before video10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(6), name)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
