"""The messages that describe a node to Home Assistant."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from maoi.agent.battery import battery_wh
from maoi.agent.outputs.mqtt.topics import Topics, node_id
from maoi.agent.outputs.sink import camera_names, json_text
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
# An update repeats an answer that it holds, and a word must not be said twice.
_NEW_WORDS = "('' if 'audio' in value_json.held else (value_json.outputs.audio or {}).get('text'))"
_IS_KNOWN = "{{ 'offline' if value == 'null' else 'online' }}"
_ANY_WORDS = "speech"  # the type of a command that is no word of the vocabulary

Config = dict[str, Any]
Entity = tuple[str, str, Config | None]  # its platform and key. Without a config, this run has it off


def event_type(event: Event, start: StartRecord | None) -> str:
    """One of the types that the event's entity lists. Home Assistant drops any other."""
    if event.kind == "command":
        return event.label if start and event.label in start.commands else _ANY_WORDS
    return event.phase if event.cause is None else "lost"


def discovery(
    topics: Topics, start: StartRecord, scenes: Mapping[str | None, Scene], has_pictures: bool
) -> dict[str, str]:
    """Retained messages by topic. An empty one stands for a sensor that this run has off."""
    shared = {
        "device": {"identifiers": [f"maoi_{topics.node}"], "name": start.name, "model": "maoi node"},
        "origin": {"name": "maoi"},
    }
    entities = [*_of_updates(topics, start), *_of_events(topics, start)]
    entities += _of_pictures(topics, start) if has_pictures else ()
    for camera, scene in scenes.items():
        entities += _of_scene(topics, start, scene, camera)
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


def _of_pictures(topics: Topics, start: StartRecord) -> Iterator[Entity]:
    for camera in [None, *camera_names(start)[1:]] if "image" in start.sources else ():
        config = {"name": _titled("last event", start, camera), "image_topic": topics.picture(camera)}
        yield "image", "picture" if camera is None else f"picture_{node_id(camera)}", config


def _titled(words: str, start: StartRecord, camera: str | None) -> str:
    """An entity's name, which begins with its camera's if there are several."""
    cameras = camera_names(start)
    return f"{camera or cameras[0]} {words}" if len(cameras) > 1 else words[:1].upper() + words[1:]


def _of_scene(topics: Topics, start: StartRecord, scene: Scene, camera: str | None) -> Iterator[Entity]:
    def entity(platform: str, topic: str, config: Config) -> Entity:
        availability = [{"topic": topics.status}, {"topic": topic, "value_template": _IS_KNOWN}]
        source = {"state_topic": topic, "availability": availability, "availability_mode": "all"}
        return platform, node_id(f"{platform}/{topics.below_scene(topic)}"), source | config

    if "presence" in start.watched and camera is None:
        for zone in None, *scene.present_in:
            name = "Radar occupancy" if zone is None else f"Radar occupancy in {zone}"
            yield entity("binary_sensor", topics.presence(zone), {"name": name, **_OCCUPANCY})
    for count in scene.counts:
        title = _titled(count.label + ("" if count.zone is None else f" in {count.zone}"), start, camera)
        topic = topics.count(count, camera)
        yield entity("sensor", topic, _number(f"{title} count", "value_json", suggested_display_precision=0))
        yield entity("binary_sensor", topic, {"name": f"{title} occupancy", **_OCCUPANCY})
    for name in scene.states:
        title = name if camera is None else f"{camera} {name}"
        yield entity("sensor", topics.state(name, camera), _text(title, "value_json"))


def _of_updates(topics: Topics, start: StartRecord) -> Iterator[Entity]:
    source = {"state_topic": topics.updates, "availability_topic": topics.status}
    for key, modality, config in _update_sensors(start):
        yield "sensor", key, source | config if modality is None or modality in start.sources else None
    for camera in camera_names(start)[1:]:
        part, key = (
            f"value_json.cameras[{json.dumps(camera, ensure_ascii=False)}]",
            f"camera_{node_id(camera)}",
        )
        yield "sensor", f"{key}_age", source | _number(f"{camera} age", f"{part}.age_s", **_SECONDS)
        health = _text(f"{camera} sensor", f"{part}.health.state", entity_category="diagnostic")
        yield "sensor", f"{key}_health", source | health
    if charge_wh := battery_wh(start):
        left_h = f"{charge_wh!r} / value_json.power_w - value_json.done_s / 3600"
        hours = {"device_class": "duration", "unit_of_measurement": "h"}
        config = _number(
            "Battery time left (estimated)", f"[0, {left_h}] | max if value_json.power_w else None", **hours
        )
        yield "sensor", "battery", source | config


def _update_sensors(start: StartRecord) -> Iterator[tuple[str, Modality | None, Config]]:
    power = "Power (estimated)" if start.power_estimated else "Power"
    yield "label", "image", _text("Label", f"({_SURE_LABEL})")
    yield "words", "audio", _text("Words", _NEW_WORDS, force_update=True)
    yield "coverage", "image", _number("Object coverage", "value_json.features.r_img")
    yield "place", None, _text("Computed at", "value_json.place")
    yield "interval", None, _number("Interval", "value_json.interval_s", **_SECONDS)
    yield "maoi", None, _number("MAoI", "value_json.maoi_measured")
    yield "power", None, _number(power, "value_json.power_w", device_class="power", unit_of_measurement="W")
    cameras = camera_names(start)
    for index, name in enumerate(MODALITIES):
        title = cameras[0] if name == "image" and len(cameras) > 1 else name.capitalize()
        health = f"value_json.health.get('{name}', {{}}).get('state')"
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
