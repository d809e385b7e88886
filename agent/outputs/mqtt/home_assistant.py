"""The messages that describe a node to Home Assistant."""

from collections.abc import Iterator
from typing import Any

from maoi.agent.outputs.mqtt.topics import Topics, node_id
from maoi.agent.outputs.sink import json_text
from maoi.core.phrases import MIN_LABEL_CONFIDENCE
from maoi.core.types.events import Event, Scene
from maoi.core.types.names import MODALITIES, Modality
from maoi.core.types.records import StartRecord

_MAX_STATE_CHARACTERS = 255  # Home Assistant refuses longer states
_SECONDS = {"device_class": "duration", "unit_of_measurement": "s"}
_IMAGE = "(value_json.outputs.image or {})"
_SURE_LABEL = (
    f"{_IMAGE}.get('label') if ({_IMAGE}.get('confidence') or 0) >= {MIN_LABEL_CONFIDENCE} else None"
)
_OCCUPANCY = {
    "device_class": "occupancy",
    "value_template": "{{ 'None' if value_json is none else 'ON' if value_json else 'OFF' }}",
}
_IS_KNOWN = "{{ 'offline' if value == 'null' else 'online' }}"
_ANY_WORDS = "speech"  # the type of a command that is no word of the vocabulary

Config = dict[str, Any]
Entity = tuple[str, str, Config | None]  # its platform and key. Without a config, this run has it off


def event_type(event: Event, start: StartRecord | None) -> str:
    """One of the types that the event's entity lists. Home Assistant drops any other."""
    if event.kind == "command":
        return event.label if start and event.label in start.commands else _ANY_WORDS
    return event.phase if event.cause is None else "lost"


def discovery(topics: Topics, start: StartRecord, scene: Scene | None) -> dict[str, str]:
    """Retained messages by topic. An empty one stands for a sensor that this run has off."""
    shared = {
        "device": {"identifiers": [f"maoi_{topics.node}"], "name": start.name, "model": "maoi node"},
        "origin": {"name": "maoi"},
    }
    entities = [*_of_updates(topics, start), *_of_events(topics, start)]
    entities += _of_scene(topics, start, scene) if scene else ()
    messages = {}
    for platform, key, config in entities:
        text = config and json_text({"unique_id": f"maoi_{topics.node}_{key}", **shared, **config})
        messages[topics.config(platform, key)] = text or ""
    return messages


def _of_events(topics: Topics, start: StartRecord) -> Iterator[Entity]:
    # They do not follow `status`: an entity that comes back shows its last event anew, which would act late.
    for kind in start.watched:
        types = [*start.commands, _ANY_WORDS] if kind == "command" else ["start", "end", "lost"]
        name = "Command" if kind == "command" else f"{kind.capitalize()} event"
        config = {"name": name, "state_topic": topics.events(kind), "event_types": [*dict.fromkeys(types)]}
        yield "event", f"{kind}_event", config


def _of_scene(topics: Topics, start: StartRecord, scene: Scene) -> Iterator[Entity]:
    def entity(platform: str, topic: str, config: Config) -> Entity:
        availability = [{"topic": topics.status}, {"topic": topic, "value_template": _IS_KNOWN}]
        source = {"state_topic": topic, "availability": availability, "availability_mode": "all"}
        return platform, node_id(f"{platform}/{topics.below_scene(topic)}"), source | config

    if "presence" in start.watched:
        yield entity("binary_sensor", topics.presence, {"name": "Radar occupancy", **_OCCUPANCY})
    for count in scene.counts:
        title = count.label.capitalize() + ("" if count.zone is None else f" in {count.zone}")
        number = _number(f"{title} count", "value_json", suggested_display_precision=0)
        yield entity("sensor", topics.count(count), number)
        yield entity("binary_sensor", topics.count(count), {"name": f"{title} occupancy", **_OCCUPANCY})
    for name in scene.states:
        yield entity("sensor", topics.state(name), _text(name, "value_json"))


def _of_updates(topics: Topics, start: StartRecord) -> Iterator[Entity]:
    source = {"state_topic": topics.updates, "availability_topic": topics.status}
    for key, modality, config in _update_sensors(start):
        yield "sensor", key, source | config if modality is None or modality in start.sources else None


def _update_sensors(start: StartRecord) -> Iterator[tuple[str, Modality | None, Config]]:
    power = "Power (estimated)" if start.power_estimated else "Power"
    yield "label", "image", _text("Label", f"({_SURE_LABEL})")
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
def _text(name: str, value: str, **more: Any) -> Config:
    template = f"{{{{ ({value} | string)[:{_MAX_STATE_CHARACTERS}] }}}}"
    return {"name": name, "value_template": template, **more}


def _number(name: str, value: str, **more: Any) -> Config:
    measurement = {"state_class": "measurement", "suggested_display_precision": 2}
    return {"name": name, "value_template": f"{{{{ {value} }}}}", **measurement, **more}
