"""A node's topics, and the messages that describe them to Home Assistant."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

from maoi.agent.outputs.sink import json_text
from maoi.core.errors import InputError
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.names import MODALITIES, Modality
from maoi.core.types.records import OutputRecord, Record, StartRecord

_MAX_PREFIX_CHARACTERS = 200
_MAX_STATE_CHARACTERS = 255  # Home Assistant refuses longer states
_SECONDS = {"device_class": "duration", "unit_of_measurement": "s"}


def node_id(name: str) -> str:
    """The name in characters that topics and Home Assistant both take. Different names stay different."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", name)
    if plain == name:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{plain.strip('-')[:40] or 'node'}-{digest}"


class Topics:
    def __init__(self, name: str, settings: OutputSettings) -> None:
        self.node = node_id(name)
        self._base = f"{_checked(settings.mqtt_prefix, 'mqtt_prefix')}/{self.node}"
        self._discovery = _checked(settings.home_assistant_prefix, "home_assistant_prefix")
        self.status = f"{self._base}/status"

    def of(self, record: Record) -> str:
        return f"{self._base}/{record.modality if isinstance(record, OutputRecord) else record.type}"

    def discovery(self, start: StartRecord) -> dict[str, str]:
        """Retained messages by topic. An empty one removes a sensor that an earlier run had on."""
        messages = {}
        for key, modality, config in _sensors(start):
            shared = {
                "unique_id": f"maoi_{self.node}_{key}",
                "state_topic": f"{self._base}/update",
                "availability_topic": self.status,
                "device": {"identifiers": [f"maoi_{self.node}"], "name": start.name, "model": "maoi node"},
                "origin": {"name": "maoi"},
            }
            wanted = modality is None or modality in start.sources
            topic = f"{self._discovery}/sensor/maoi_{self.node}/{key}/config"
            messages[topic] = json_text(shared | config) if wanted else ""
        return messages


def _sensors(start: StartRecord) -> Iterator[tuple[str, Modality | None, dict[str, Any]]]:
    power = "Power (estimated)" if start.power_estimated else "Power"
    yield "label", "image", _text("Label", "(value_json.outputs.image or {}).get('label')")
    yield "words", "audio", _text("Words", "(value_json.outputs.audio or {}).get('text')", force_update=True)
    yield "coverage", "image", _number("Object coverage", "value_json.features.r_img")
    yield "place", None, _text("Computed at", "value_json.place")
    yield "interval", None, _number("Interval", "value_json.interval_s", **_SECONDS)
    yield "maoi", None, _number("MAoI", "value_json.maoi_measured")
    yield "power", None, _number(power, "value_json.power_w", device_class="power", unit_of_measurement="W")
    for index, name in enumerate(MODALITIES):
        title, health = name.capitalize(), f"value_json.health.get('{name}', {{}}).get('state')"
        yield f"{name}_activity", name, _number(f"{title} activity", f"value_json.psi[{index}]")
        yield f"{name}_age", name, _number(f"{title} age", f"value_json.age_s.get('{name}')", **_SECONDS)
        yield f"{name}_health", name, _text(f"{title} sensor", health, entity_category="diagnostic")


# Both templates render an unknown value as "None", which Home Assistant shows as unknown.
def _text(name: str, value: str, **more: Any) -> dict[str, Any]:
    template = f"{{{{ ({value} | string)[:{_MAX_STATE_CHARACTERS}] }}}}"
    return {"name": name, "value_template": template, **more}


def _number(name: str, value: str, **more: Any) -> dict[str, Any]:
    measurement = {"state_class": "measurement", "suggested_display_precision": 2}
    return {"name": name, "value_template": f"{{{{ {value} }}}}", **measurement, **more}


def _checked(prefix: str, setting: str) -> str:
    prefix = prefix.rstrip("/")
    if not (0 < len(prefix) <= _MAX_PREFIX_CHARACTERS and prefix.isprintable()) or re.search(
        r"[+#]|^\$", prefix
    ):
        raise InputError(
            f"outputs.{setting} must be 1 to {_MAX_PREFIX_CHARACTERS} printable characters, "
            "without + or #, and not start with $"
        )
    return prefix
