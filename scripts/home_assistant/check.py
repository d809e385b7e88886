"""Runs maoi against a real Home Assistant, Mosquitto, a webhook and Chromium, all on loopback.

python scripts/home_assistant/check.py PYTHON [--detector NAME] [--screenshots FOLDER]

PYTHON has Home Assistant, which needs a newer Python than maoi does. This takes two minutes, so it is no
part of `make test`. To install it:

    uv venv --python 3.14 /tmp/ha && uv pip install --python /tmp/ha homeassistant
    uv pip install --python /tmp/ha -c /tmp/ha/lib/*/site-packages/homeassistant/package_constraints.txt \\
        paho-mqtt aiohasupervisor ifaddr SQLAlchemy fnv-hash-fast psutil-home-assistant PyTurboJPEG
"""

import argparse
import base64
import hashlib
import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import httpx

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from maoi.agent.outputs import Sink, open_sinks  # noqa: E402
from maoi.core.settings import Settings  # noqa: E402
from support import records  # noqa: E402
from support.services.broker import Mosquitto  # noqa: E402
from support.services.browser import PHONE, chromium, visit  # noqa: E402
from support.services.webhook import Webhook  # noqa: E402
from support.waiting import free_port, wait_until  # noqa: E402

PATIENCE_S = 300
DOOR = "objects.zones.door=[[0,0.3],[1,0.3],[1,1],[0,1]]"


class HomeAssistant:
    def __init__(self, python: str, folder: Path, broker: Mosquitto) -> None:
        folder.mkdir()
        (folder / "configuration.yaml").touch()  # the MQTT integration reads it
        page, script = ROOT / "docs" / "home-assistant.md", Path(__file__).with_name("instance.py")
        self._command = [python, *map(str, (script, folder, broker.port, free_port(), page))]
        self.changes: list[dict[str, Any]] = []

    def start(self) -> str:
        """Returns its version."""
        self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.changes = changes = []
        lines = map(json.loads, self._process.stdout or ())
        threading.Thread(target=lambda: [changes.append(line) for line in lines], daemon=True).start()
        return self.wait_for("its start", lambda: [line["version"] for line in changes if "version" in line])[
            0
        ]

    def stop(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()
        self._process.wait()

    def wait_for(self, what: str, condition: Any) -> Any:
        found = wait_until(lambda: self._process.poll() is not None or condition(), PATIENCE_S)
        if self._process.poll() is not None:
            sys.exit(f"Home Assistant ended before {what}")
        print(f"ok: {what}", flush=True)
        return found

    def of(self, entity: str) -> list[dict[str, Any]]:
        return [change for change in list(self.changes) if change.get("entity") == entity]

    def state(self, entity: str) -> str | None:
        return next((change["state"] for change in reversed(self.of(entity))), None)

    def event_ids(self, entity: str) -> list[int]:
        """A state that is restored, or comes back, repeats the last event's."""
        by_time = {change["state"]: change["attributes"].get("id") for change in self.of(entity)}
        return [number for number in by_time.values() if number is not None]


@contextmanager
def node(*options: object) -> Iterator[None]:
    """It is killed, as by a crash."""
    command = [
        sys.executable,
        "-m",
        "maoi",
        "run",
        "--name",
        "porch",
        "--duration",
        "3600",
        *map(str, options),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def check_a_visitor(home: HomeAssistant, broker: Mosquitto, options: list[object]) -> dict[str, Any]:
    """The sample clips play in real time. Returns the alert of the first person."""
    with Webhook() as hook:
        rule = f'outputs.alerts=[{{url="{hook.url}", labels="person"}}]'
        with node(*options, "--mqtt", broker.url, "--set", DOOR, "--set", rule):
            alert = home.wait_for("a person reaches the webhook", lambda: hook.received)[0]
            home.wait_for(
                "and Home Assistant", lambda: alert["id"] in home.event_ids("event.porch_object_event")
            )
            home.wait_for(
                "the zone's automation turns the light on", lambda: home.state("light.porch") == "on"
            )
            home.wait_for(
                "it has a picture",
                lambda: any("sha256" in each for each in home.of("image.porch_last_event")),
            )
            home.wait_for(
                "it has an update", lambda: (home.state("sensor.porch_interval") or "")[:1].isdigit()
            )
    home.wait_for(
        "a killed node is unavailable", lambda: home.state("sensor.porch_person_count") == "unavailable"
    )
    return alert


def check_the_history(
    home: HomeAssistant, alert: dict[str, Any], options: list[object], folder: Path | None
) -> None:
    port, when = free_port(), datetime.fromisoformat(alert["time"])
    url = f"http://127.0.0.1:{port}/"

    def is_up() -> bool:
        try:
            return httpx.get(url).is_success
        except httpx.TransportError:
            return False

    with node(*options, "--web-port", port, "--radar", "simulated"), chromium() as browser:
        wait_until(is_up, PATIENCE_S)
        with visit(browser, url, viewport=PHONE, locale="en-GB", has_touch=True, is_mobile=True) as page:
            page.get_by_role("button", name="History").tap()
            page.get_by_label("Day", exact=True).fill(f"{when:%Y-%m-%d}")
            page.locator(".hours > div").nth(when.hour).tap()
            page.locator(".hours .chosen").wait_for()
            rows = page.locator(".history li", has_text=f"{alert['text']}{when:%H:%M:%S}")
            rows.first.wait_for()
            shown = [httpx.get(image.get_attribute("src")).content for image in rows.locator("img").all()]
            if folder:
                page.screenshot(path=folder / "history.png")
            row = rows.nth(shown.index(base64.b64decode(alert["picture"])))
            row.get_by_role("button").tap()
            wait_until(lambda: page.locator("dialog img").evaluate("image => image.naturalWidth >= 320"))
            if folder:
                page.screenshot(path=folder / "picture.png")
    print(f"ok: at a phone's width, the next run's page shows the webhook's picture at {when:%H:%M:%S}")


def check_outages(home: HomeAssistant, broker: Mosquitto, sink: Sink) -> None:
    """With made-up events, so that they fall within the outages."""

    def tell(*numbers: int) -> None:
        for number in numbers:
            sink.tell(records.event("object", "person", number=number, source="yard"), None)

    def has_each_once(*numbers: int) -> bool:
        return [number for number in home.event_ids("event.porch_object_event") if number in numbers] == [
            *numbers
        ]

    settings = {"power": {"battery_wh": 7.5}}
    sink.publish(
        records.two_cameras(watched=records.WATCHED, commands=("on", "off"), settings=settings).model_copy(
            update={"name": "porch"}
        )
    )
    sink.see(records.scene(0, source="gate"), None)
    sink.see(records.scene(2, source="yard"), None)
    home.wait_for(
        "a second camera has its own count", lambda: home.state("sensor.porch_yard_person_count") == "2"
    )
    sink.publish(records.update_record(0, cameras=records.camera_updates(yard="down")))
    home.wait_for("and health", lambda: home.state("sensor.porch_yard_sensor") == "down")
    home.wait_for(
        "the battery's hours",
        lambda: (home.state("sensor.porch_battery_time_left_estimated") or "")[:3] == "9.9",
    )
    sink.tell(records.event("command", "off", number=1000), None)
    home.wait_for("a command's automation turns the light off", lambda: home.state("light.porch") == "off")

    broker.stop()
    wait_until(sink.problem)
    tell(1001, 1002, 1003)
    broker.start()
    home.wait_for("events outlast a restart of the broker", lambda: has_each_once(1001, 1002, 1003))
    home.stop()
    tell(1004, 1005)
    home.start()
    home.wait_for("and one of Home Assistant", lambda: has_each_once(1004, 1005))


def main(scratch: Path, python: str, detector: str | None, screenshots: Path | None) -> None:
    options: list[object] = ["--out", scratch / "runs", "--pictures"]
    options += ["--set", f"models.detector={detector}"] if detector else []
    with Mosquitto(scratch) as broker:
        said = broker.listen()
        home = HomeAssistant(python, scratch / "home", broker)
        try:
            print("Home Assistant", home.start())
            home.wait_for("its birth message", lambda: ("homeassistant/status", "online") in said)
            alert = check_a_visitor(home, broker, options)
            kept = {
                hashlib.sha256(path.read_bytes()).hexdigest() for path in scratch.glob("runs/pictures/*/*")
            }
            home.wait_for(
                "that picture is one in the log",
                lambda: any(each.get("sha256") in kept for each in home.changes),
            )
            check_the_history(home, alert, options, screenshots)
            with closing(*open_sinks(Settings(name="porch", outputs={"mqtt": broker.url}))) as sink:
                check_outages(home, broker, sink)
        finally:
            home.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python", metavar="PYTHON")
    parser.add_argument("--detector", help="as the setting models.detector")
    parser.add_argument("--screenshots", type=Path)
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), **vars(parser.parse_args()))
