import json
import signal
from contextlib import closing
from datetime import UTC, datetime

import jinja2
import pytest

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.mqtt import audience, publisher
from maoi.core.settings import Settings
from maoi.core.types.events import Scene
from support.records import (
    MARKUP,
    PERSON,
    WATCHED,
    camera_updates,
    event,
    frame,
    scene,
    start_record,
    two_cameras,
    update_record,
)
from support.services.broker import Mosquitto
from support.services.proxy import Proxy
from support.waiting import wait_until

ONLINE, OFFLINE = ("maoi/gate/status", "online"), ("maoi/gate/status", "offline")
BIRTH = "homeassistant/status"
START = start_record(watched=WATCHED, commands=("go", "stop"))
TEMPLATES = jinja2.Environment(undefined=jinja2.StrictUndefined)


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    # Updates overtake a backlog that is held for Home Assistant, and `flush` relies on their going last.
    monkeypatch.setattr(audience, "RETURN_WAIT_S", 0.0)
    monkeypatch.setattr(publisher, "_LAST_RETRY_S", 0.05)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def node(url, start=START, first_scene=None, **outputs):
    (sink,) = open_sinks(Settings(name="gate", outputs={"mqtt": url, **outputs}))
    if start:
        sink.publish(start)
        sink.see(first_scene or scene(None), None)
    return closing(sink)


def events_in(messages):
    return [json.loads(text) for topic, text in list(messages) if topic.startswith("maoi/gate/event/")]


def ids_in(messages):
    return [told["id"] for told in events_in(messages)]


def flush(sink, messages, seq=0):
    """Updates go last, so all else has arrived when this one has. Its receipt follows all that came in."""
    sink.publish(update_record(seq))
    wait_until(lambda: any(f'"seq":{seq},' in text for _, text in list(messages)) and not sink._sent)


def entities(messages):
    """By name: its state, by the rules in Home Assistant's documentation of MQTT entities."""
    newest = dict(messages)

    def read(topic, template):
        text = newest[topic]
        return TEMPLATES.from_string(template).render(value=text, value_json=json.loads(text))

    def state(config):
        first, second = config["availability"]
        availability = {newest[first["topic"]], read(second["topic"], second["value_template"])}
        assert config["availability_mode"] == "all"
        return (
            read(config["state_topic"], config["value_template"])
            if availability == {"online"}
            else "unavailable"
        )

    configs = [json.loads(text) for topic, text in newest.items() if topic.endswith("/config") and text]
    assert len({config["unique_id"] for config in configs}) == len(configs)
    return {config["name"]: state(config) for config in configs if "availability" in config}


def test_each_event_has_a_type_that_its_entity_lists(broker):
    messages = broker.listen()
    told = {
        "stop": event("command", "stop"),
        "speech": event("command", "open the gate", number=2),
        "start": event("object", "person", number=3, zone=MARKUP),
        "end": event("state", "open", number=4, phase="end", zone="gate"),
        "lost": event("presence", "presence", number=5, phase="end", cause="radar lost"),
    }
    with node(broker.url) as sink:
        wait_until(lambda: ONLINE in messages)
        for each in told.values():
            sink.tell(each, None)
        flush(sink, messages)
    configs = [json.loads(text) for topic, text in messages if topic.startswith("homeassistant/event/")]
    types = {config["state_topic"]: config["event_types"] for config in configs}
    for payload, (name, each) in zip(
        sorted(events_in(messages), key=lambda e: e["id"]), told.items(), strict=True
    ):
        assert 0.5 <= (datetime.now(UTC) - datetime.fromisoformat(payload.pop("time"))).total_seconds() < 600
        assert payload == each.model_dump(exclude={"time"}) | {"event_type": name}
        assert name in types[f"maoi/gate/event/{each.kind}"]
    assert (sink.missed, events_in(broker.retained().items())) == (0, [])


def test_the_scene_becomes_sensors_and_unknown_is_unavailable(broker):
    messages = broker.listen()
    with node(broker.url, first_scene=scene(2, 0, MARKUP, present=True, states={MARKUP: MARKUP})) as sink:
        flush(sink, messages)
        expected = {"Radar occupancy": "ON", MARKUP: MARKUP, "Person count": "2", "Person occupancy": "ON"}
        for title in f"Person in {MARKUP}", "Car", f"Car in {MARKUP}":
            expected |= {f"{title} count": "0", f"{title} occupancy": "OFF"}
        assert entities(messages) == expected

        before = len(messages)
        for time_s in range(100):
            sink.see(scene(2, 1, MARKUP, time_s, present=True, states={MARKUP: MARKUP}), None)
        flush(sink, messages, 1)
        assert [text for _, text in messages[before:-1]] == ["1"]

        sink.see(scene(None, 0, MARKUP, states={MARKUP: None}), None)
        flush(sink, messages, 2)
        assert entities(messages) == dict.fromkeys(expected, "unavailable")


def test_events_outlast_an_outage_in_order_and_commands_do_not(broker, monkeypatch):
    monkeypatch.setattr(publisher, "MAX_WAITING_EVENTS", 40)
    messages = broker.listen()
    with Proxy(broker.port) as link, node(f"mqtt://127.0.0.1:{link.port}") as sink:
        flush(sink, messages)
        link.cut()
        wait_until(sink.problem)
        for number in range(50):
            sink.tell(event("object", "person", number=number), None)
        sink.tell(event("command", "stop", number=99), None)
        sink.see(scene(3), None)
        link.restore()
        wait_until(lambda: sink.problem() is None)
        flush(sink, messages, 1)
        assert (ids_in(messages), sink.missed) == (list(range(10, 50)), 11)
        assert dict(messages)["maoi/gate/now/count/person"] == "3"


def test_after_a_restart_of_the_broker_the_backlog_waits_for_home_assistant(broker, monkeypatch):
    monkeypatch.setattr(audience, "RETURN_WAIT_S", 300)
    messages = broker.listen()
    with node(broker.url) as sink:
        flush(sink, messages)
        broker.stop()
        wait_until(sink.problem)
        for number in range(3):
            sink.tell(event("object", "person", number=number), None)
        broker.start()
        wait_until(lambda: sink.problem() is None)
        messages = broker.listen()  # as Home Assistant does: a clean session, after the node's
        flush(sink, messages, 1)
        assert ids_in(messages) == []
        broker.send(BIRTH, "online")
        wait_until(lambda: ids_in(messages) == [0, 1, 2])


def test_what_home_assistant_missed_is_sent_again_or_counted(broker):
    messages = broker.listen()
    with node(broker.url) as sink:
        flush(sink, messages)
        # Its status, if it says one, then an event, and all that has been sent by then.
        steps = [
            (None, [0]),
            ("online", [0, 0, 1]),
            ("offline", [0, 0, 1, 2]),
            ("online", [0, 0, 1, 2, 2, 3]),
        ]
        steps += [("online", [*steps[-1][1], 4]), ("offline", [*steps[-1][1], 4, 5])]
        for number, (status, sent) in enumerate(steps):
            if status:
                broker.send(BIRTH, status)
                flush(sink, messages, 10 + number)
            sink.tell(event("object", "person", number=number), None)
            flush(sink, messages, 20 + number)
            assert ids_in(messages) == sent
    assert sink.missed == 1


def test_each_camera_has_its_topics_entities_and_last_picture(broker):
    messages, start = broker.listen(), two_cameras(watched=WATCHED, settings={"power": {"battery_wh": 7.5}})
    with node(broker.url, start, scene(0, source="gate", present_in={"desk": True}), pictures=True) as sink:
        sink.see(scene(2, source="yard"), None)
        sink.tell(event("object", "person", box=PERSON, source="yard"), frame(1))
        sink.publish(update_record(0, cameras=camera_updates(yard="down"), held=("audio",)))
        wait_until(lambda: events_in(messages) and "maoi/gate/update" in dict(messages))
    topics, newest = [topic for topic, _ in messages], dict(messages)
    assert topics.index("maoi/gate/picture/yard") < topics.index("maoi/gate/event/object")
    assert "JFIF" in broker.retained()["maoi/gate/picture/yard"]
    assert (newest["maoi/gate/now/count/person"], newest["maoi/gate/now/camera/yard/count/person"]) == (
        "0",
        "2",
    )
    states = entities([*messages, ONLINE])
    assert [states[f"{name} person count"] for name in ("gate", "yard")] == ["0", "2"]
    assert states["Radar occupancy in desk"] == "ON"
    configs = [json.loads(text) for topic, text in newest.items() if topic.endswith("/config")]
    named, update = {config["name"]: config for config in configs}, json.loads(newest["maoi/gate/update"])
    assert named["yard last event"]["image_topic"] == "maoi/gate/picture/yard"
    assert [
        TEMPLATES.from_string(named[name]["value_template"]).render(value_json=update)[:4]
        for name in ("yard sensor", "yard age", "Words", "Battery time left (estimated)")
    ] == ["down", "7.0", "", "9.99"]

    with node(broker.url) as sink:  # without pictures
        sink.tell(event("object", "person", box=PERSON), frame(1))
        flush(sink, messages, 1)
    assert [topic for topic in broker.retained() if "picture" in topic] == []


def test_an_event_in_flight_when_the_broker_dies_is_sent_again(broker, monkeypatch):
    monkeypatch.setattr(audience, "RETURN_WAIT_S", 0.05)  # Home Assistant never says that it is back
    messages = broker.listen()
    with Proxy(broker.port) as link, node(f"mqtt://127.0.0.1:{link.port}") as sink:
        flush(sink, messages)
        broker.process.send_signal(signal.SIGSTOP)
        for number in range(30):
            sink.tell(event("object", "person", number=number), None)
        wait_until(lambda: len(sink._sent) > 1)
        link.cut()
        broker.stop()
        broker.start()
        messages = broker.listen()
        link.restore()
        wait_until(lambda: 29 in ids_in(messages))
    assert ids_in(messages) == list(range(30))


def test_a_command_does_not_sit_out_a_stall_in_the_network(broker, monkeypatch):
    monkeypatch.setattr(publisher, "MAX_COMMAND_WAIT_S", 0.2)
    messages = broker.listen()
    with Proxy(broker.port) as link, node(f"mqtt://127.0.0.1:{link.port}") as sink:
        flush(sink, messages)
        link.stall()
        sink.tell(event("command", "stop", number=1), None)
        sink.tell(event("object", "person", number=2), None)
        wait_until(lambda: sink.missed)
        link.restore()
        flush(sink, messages, 1)
    assert ids_in(messages) == [2]


def test_a_stall_just_as_a_command_leaves_resets_the_connection_and_is_not_retried(broker, monkeypatch):
    monkeypatch.setattr(publisher, "_COMMAND_TRANSIT_S", 0.1)
    messages = broker.listen()
    with Proxy(broker.port) as link, node(f"mqtt://127.0.0.1:{link.port}") as sink:
        flush(sink, messages)
        with monkeypatch.context() as patch:
            patch.setattr(publisher, "json_text", lambda _: link.stall() or '{"id":1}')
            sink.tell(event("command", "stop"), None)
            wait_until(lambda: "it stalled" in (sink.problem() or ""))
        link.cut()
        wait_until(lambda: OFFLINE in messages)
        link.restore()
        flush(sink, messages, 1)
    assert (ids_in(messages), sink.missed) == ([], 1)


def test_the_broker_keeps_no_command_for_a_lasting_session(broker):
    assert broker.collect_for("away", "maoi/gate/event/#") == []
    messages = broker.listen()
    with node(broker.url) as sink:
        flush(sink, messages)
        sink.tell(event("command", "stop", number=1), None)
        sink.tell(event("object", "person", number=2), None)
        wait_until(lambda: ids_in(messages) == [1, 2])
    assert [json.loads(text)["id"] for text in broker.collect_for("away", "maoi/gate/event/#")] == [2]


def test_the_next_run_shows_no_old_count_and_removes_a_zone_that_is_gone(broker, caplog):
    messages = broker.listen()
    with node(broker.url, first_scene=scene(2, 2, "old")) as sink:
        flush(sink, messages)
    wait_until(lambda: OFFLINE in messages)
    with node(broker.url, start=None) as sink:
        flush(sink, messages, 1)
        assert set(entities(messages).values()) == {"unavailable"}
        sink.publish(START)
        sink.see(scene(0, 0, "new"), None)
        flush(sink, messages, 2)
        held = broker.retained()
    assert entities(held.items())["Person in new count"] == "0"
    assert [topic for topic in held if "old" in topic] == [] == caplog.messages


def test_a_second_node_of_one_name_is_warned_and_removes_nothing(broker, caplog):
    messages = broker.listen()
    with node(broker.url, first_scene=scene(2)) as first:
        flush(first, messages)
        radar_only = start_record(sources={"signal": "simulated"}, watched=("presence",))
        with node(broker.url, radar_only, Scene(time_s=0, present=True)) as second:
            flush(second, messages, 1)
        wait_until(lambda: OFFLINE in messages and messages[-1] == ONLINE)
        assert [topic for topic, text in messages[messages.index(ONLINE) :] if not text] == []
        assert entities(messages)["Person count"] == "2"
    assert ["--name" in message for message in caplog.messages] == [True, True]


def test_a_sensor_that_another_node_removes_is_announced_again(broker):
    messages, topic = broker.listen(), "homeassistant/sensor/maoi_gate/label/config"
    with node(broker.url) as sink:
        flush(sink, messages)
        broker.retain(topic, "")
        wait_until(
            lambda: [bool(text) for name, text in list(messages) if name == topic] == [True, False, True]
        )
