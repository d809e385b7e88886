"""Lists this machine's cameras, microphones and serial ports. Nothing is searched for on the network."""

import importlib.util
import logging
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from maoi.core.errors import MaoiError
from maoi.core.types.names import Modality

log = logging.getLogger(__name__)

PICAMERA_FIX = (
    "run `sudo apt install python3-picamera2`, and make the virtual environment with --system-site-packages"
)
# A Raspberry Pi's ribbon cameras give raw sensor data on these nodes, which only libcamera can develop.
_RIBBON_DRIVERS = ("unicam", "rp1-cfe")
_NOT_CAMERAS = ("bcm2835-", "pispbe", "rpivid", "rpi-hevc")
# By USB vendor and product: the bridges on TI's evaluation boards. The second port of each carries the data.
_RADAR_BRIDGES = {(0x0451, 0xBEF3): "TI XDS110", (0x10C4, 0xEA70): "CP2105"}


@dataclass(frozen=True)
class Device:
    source: str  # what to give --camera, --mic or --radar
    name: str
    problem: str | None = None  # why it cannot be used, and what to do
    is_preferred: bool = True  # whether --live may take it


def discover() -> dict[Modality, str]:
    """The first usable device of each kind. A serial port counts only if it looks like a TI board's."""
    listers = {"image": list_cameras, "audio": list_microphones, "signal": list_serial_ports}
    found = {}
    for modality, list_devices in listers.items():
        try:
            usable = [device for device in list_devices() if device.is_preferred and not device.problem]
        except MaoiError as error:
            log.warning("%s", error)
        else:
            if usable:
                found[modality] = usable[0].source
    return found  # type: ignore[return-value]


def list_cameras(root: Path = Path("/")) -> list[Device]:
    if sys.platform != "linux":
        return [Device("0", "the first camera, if there is one: they can be listed only on Linux")]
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


def list_serial_ports() -> list[Device]:
    from serial.tools.list_ports import comports

    devices = []
    for port in sorted(comports(), key=lambda port: _in_order(port.device)):
        bridge = _RADAR_BRIDGES.get((port.vid, port.pid))
        is_data_port = bridge is not None and command_port_of(port.device) is not None
        role = "data" if is_data_port else "command"
        name = f"{bridge}, the {role} port if it is an mmWave board" if bridge else port.description
        name = "built-in port" if name == "n/a" else name
        problem = access_problem(Path(port.device), "dialout") if os.name == "posix" else None
        devices.append(Device(port.device, name, problem, is_preferred=is_data_port))
    return devices


def command_port_of(data_port: str) -> str | None:
    """The port that comes before `data_port` on the same USB device."""
    from serial.tools.list_ports import comports

    ports = sorted(comports(), key=lambda port: (_in_order(port.location or ""), _in_order(port.device)))
    firsts: dict[tuple[object, ...], str] = {}
    for port in ports:
        board = (port.vid, port.pid, port.serial_number, (port.location or "").partition(":")[0])
        first = firsts.setdefault(board, port.device)
        if port.device in (data_port, os.path.realpath(data_port)):
            return first if port.vid is not None and first != port.device else None
    return None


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
