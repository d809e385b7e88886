"""`maoi run`."""

import signal
import threading
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, camera_flags, err, settings_from
from maoi.core.clock import EARLY_WAKE_S
from maoi.core.errors import InputError, MaoiError


class PlaceChoice(StrEnum):
    auto = "auto"
    local = "local"
    edge = "edge"


def _option(text: str, panel: str, metavar: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


def _flag(name: str, text: str, panel: str) -> typer.models.OptionInfo:
    return typer.Option(name, help=text, rich_help_panel=panel)


def run(
    camera: Annotated[
        list[str] | None,
        _option(
            "A camera's number, picamera, a URL, a file, or off. NAME=S names it. May be repeated.",
            "Sources",
            "S",
        ),
    ] = None,
    mic: Annotated[
        list[str] | None, _option("default, a microphone's number or name, a file, or off.", "Sources", "S")
    ] = None,
    radar: Annotated[
        list[str] | None,
        _option("A serial port, - for standard input, simulated, a file, or off.", "Sources", "S"),
    ] = None,
    live: Annotated[
        bool, _flag("--live", "Use the devices found for the sources not named.", "Sources")
    ] = False,
    fast: Annotated[
        bool, _flag("--fast", "Replay files on a simulated clock, without waiting.", "Sources")
    ] = False,
    repeatable: Annotated[
        bool, _flag("--repeatable", "As --fast, with time and energy from the calibration.", "Sources")
    ] = False,
    slowdown: Annotated[
        float | None, _option("With --repeatable, stand in for a machine this much slower.", "Sources", "X")
    ] = None,
    policy: Annotated[
        str | None, _option("maoi, jso, jso-paper, fixed or python:FILE:NAME. Default: maoi.", "Plan", "NAME")
    ] = None,
    power_budget: Annotated[float | None, _option("Mean power in watts. Default: 1.", "Plan", "W")] = None,
    battery_wh: Annotated[
        float | None, _option("The battery's charge, in place of --power-budget.", "Plan", "WH")
    ] = None,
    battery_hours: Annotated[float | None, _option("How long the battery must last.", "Plan", "H")] = None,
    plan: Annotated[
        Path | None, _option("Follow this plan from `maoi solve`, with the policy fixed.", "Plan", "F")
    ] = None,
    device: Annotated[str | None, _option("This node's row in that plan.", "Plan", "NAME")] = None,
    min_interval: Annotated[
        float | None, _option("Seconds between updates, at least. Default: 2.", "Plan", "S")
    ] = None,
    edge: Annotated[str | None, _option("The address of a `maoi serve`.", "Plan", "URL")] = None,
    place: Annotated[PlaceChoice | None, _option("Where the networks run. Default: auto.", "Plan")] = None,
    calibration: Annotated[Path | None, _option("A file from `maoi calibrate`.", "Plan", "F")] = None,
    preset: Annotated[
        str | None, _option("paper: the paper's network sizes, to measure cost.", "Plan")
    ] = None,
    updates: Annotated[int | None, _option("Stop after this many updates. Files loop.", "Plan", "N")] = None,
    duration: Annotated[
        float | None, _option("Stop after this many seconds. Files loop.", "Plan", "S")
    ] = None,
    out: Annotated[Path | None, _option("Keep a run log in this folder.", "Outputs", "DIR")] = None,
    pictures: Annotated[
        bool, _flag("--pictures", "Keep a picture of each event under --out.", "Outputs")
    ] = False,
    alert: Annotated[
        list[str] | None,
        _option("Send events to this webhook or Apprise URL. May be repeated.", "Outputs", "URL"),
    ] = None,
    web: Annotated[bool, _flag("--web", "Serve the live page.", "Outputs")] = False,
    web_port: Annotated[int | None, _option("Serve the live page on this port.", "Outputs", "N")] = None,
    mqtt: Annotated[str | None, _option("Publish results to this broker.", "Outputs", "URL")] = None,
    metrics_port: Annotated[
        int | None, _option("Serve Prometheus metrics on this port.", "Outputs", "N")
    ] = None,
    name: Annotated[str | None, _option("This node's name. Default: the host name.", "Outputs")] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
    events: Annotated[
        bool, _flag("--events", "With --json, print events too, as they happen.", "Outputs")
    ] = False,
) -> None:
    """Sense, compute and plan. With no source named, the sample clips play; with some, the others are off."""
    unnamed, named = camera_flags(camera)
    flags = {
        "name": name,
        "sensors": {
            "camera": unnamed,
            "mic": _once("--mic", mic),
            "radar": _once("--radar", radar),
            "live": live or None,
        },
        "cameras": named,
        "plan": {
            "policy": policy or ("fixed" if plan else None),
            "file": plan,
            "device": device,
            "slowdown": slowdown,
            "power_budget_w": power_budget,
            "min_interval_s": min_interval,
            "place": place and place.value,
            "calibration": calibration,
        },
        "power": {"battery_wh": battery_wh, "battery_hours": battery_hours},
        "models": {"preset": preset},
        "edge": {"url": edge},
        "outputs": {
            "out": out,
            "pictures": pictures or None,
            "alerts": [{"url": url} for url in alert] if alert else None,
            "web": web or web_port is not None or None,
            "web_port": web_port,
            "mqtt": mqtt,
            "metrics_port": metrics_port,
        },
    }
    settings = settings_from(config, assignments, flags)

    from maoi.agent.api import Agent
    from maoi.agent.memory import use_one_heap
    from maoi.cli.terminal import Terminal

    use_one_heap()
    terminal = Terminal(as_json=as_json, events=events, on_closed_pipe=lambda: agent.stop())
    agent: Agent = Agent(settings, fast=fast, repeatable=repeatable, sinks=[terminal])
    was_signalled = _stop_on_signals(agent.stop, lambda: agent.is_running)
    for _ in agent.run(updates=updates, duration_s=duration):
        if fast or repeatable:
            terminal.wait_for_room()
    summary = agent.summary
    if summary is None or any(modality.answers for modality in summary.modalities.values()):
        return
    is_time_up = duration is not None and summary.duration_s > duration - EARLY_WAKE_S
    if summary.updates or not (is_time_up or was_signalled()):
        raise MaoiError("the run gave no answer: no source delivered, or every network failed")
    err.print("The run ended before the first window of sound or signal was full, so it made no update")


def _once(flag: str, sources: list[str] | None) -> str | None:
    if sources and len(sources) > 1:
        raise InputError(
            f"{flag} is given {len(sources)} times, and a node takes one. Only --camera may be repeated"
        )
    return sources[0] if sources else None


def _stop_on_signals(stop: Callable[[], None], is_running: Callable[[], bool]) -> Callable[[], bool]:
    """The first signal lets the update under way finish. A second, or one during set-up, interrupts."""
    is_stopping = False

    def handle(*_: object) -> None:
        nonlocal is_stopping
        if is_stopping or not is_running():
            raise KeyboardInterrupt
        is_stopping = True
        # On a thread, since the interrupted code may hold the very lock that `stop` takes.
        threading.Thread(target=stop, daemon=True).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return lambda: is_stopping
