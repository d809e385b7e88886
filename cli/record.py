"""`maoi record`."""

import dataclasses
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, camera_flags, out, print_json, settings_from
from maoi.cli.shell import command_line
from maoi.cli.wording import printable
from maoi.core.errors import InputError, MaoiError

if TYPE_CHECKING:
    from maoi.agent.recording import Clip
    from maoi.core.settings.sensors import SensorSettings

_DEFAULT_FOLDER = Path("recording")


def record(
    folder: Annotated[Path | None, typer.Argument(help=f"For the clips. Default: {_DEFAULT_FOLDER}.")] = None,
    target: Annotated[Path | None, typer.Option("--out", help="The same as FOLDER.")] = None,
    camera: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S", help="A camera's number, picamera, a URL, or off. NAME=S names it. May be repeated."
        ),
    ] = None,
    mic: Annotated[
        str | None, typer.Option(metavar="S", help="default, a microphone's number or name, or off.")
    ] = None,
    radar: Annotated[
        str | None, typer.Option(metavar="S", help="A serial port, - for standard input, or off.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Add the devices found to those named.")] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds to record. Default: until Ctrl-C.")
    ] = None,
    fps: Annotated[float, typer.Option(help="Video frames kept a second, at most.")] = 10.0,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
    takes: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Save N utterances from the microphone, each as a file for `maoi teach`."
        ),
    ] = None,
) -> None:
    """Save live sensors as clips that `maoi run` replays. With none named, the devices found are used."""
    from maoi.agent import recording
    from maoi.agent.streams import camera_sensors

    if folder and target:
        raise InputError("name the folder once: as FOLDER or with --out")
    if takes is not None and (duration is not None or {*(camera or ()), radar} - {None, "off"}):
        raise InputError("--takes records the microphone alone, and ends by itself")
    unnamed, named = camera_flags(camera)
    flags = {
        "sensors": {"camera": unnamed, "mic": mic, "radar": radar, "live": live or None},
        "cameras": named,
    }
    settings = settings_from(config, assignments, flags)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # On a thread, since the interrupted code may hold the very lock that `set` takes.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    folder = folder or target or _DEFAULT_FOLDER
    if takes is not None:
        _gather(settings.sensors, folder, takes, stop, as_json)
        return
    cameras = camera_sensors(settings) if settings.cameras else None
    clips = recording.record(
        settings.sensors, folder, duration_s=duration, video_rate_hz=fps, stop=stop, cameras=cameras
    )
    for clip in clips:
        if as_json:
            print_json({**dataclasses.asdict(clip), "path": clip.path and str(clip.path)})
        elif clip.path:
            outages = "".join(f", down from {start:g} to {end:g} s" for start, end in clip.outages_s)
            out.print(f"{clip.path}: {clip.duration_s:.1f} s of {clip.source}, {clip.faults} faults{outages}")
    replay = [word for clip in clips if clip.path for word in _replay_flag(clip)]
    if replay and not as_json:
        out.print(f"To replay: {command_line('maoi', 'run', *replay)}")
    if silent := [clip.source for clip in clips if not clip.path]:
        raise MaoiError(f"nothing came from {' or '.join(silent)}")


def _replay_flag(clip: "Clip") -> tuple[str, str]:
    return f"--{clip.option}", f"{clip.name}={clip.path}" if clip.name else str(clip.path)


def _gather(
    settings: "SensorSettings", folder: Path, takes: int, stop: threading.Event, as_json: bool
) -> None:
    from maoi.agent.recording.takes import record_takes

    number = 0
    for number, path in enumerate(record_takes(settings, folder, takes, stop), 1):
        if as_json:
            print_json({"type": "take", "number": number, "path": str(path)})
        else:
            out.print(printable(f"{number} of {takes}: {path}"))
    if not number:
        raise MaoiError("nothing was heard. `maoi doctor` checks the microphone")
    if not as_json:
        out.print(printable(f"To teach it: {command_line('maoi', 'teach', str(folder.parent))}"))
