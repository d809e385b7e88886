"""Hands records, events and the scene to the broker, and keeps reconnecting to it."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from paho.mqtt.client import MQTTMessage

from maoi.agent.outputs.event_pictures import Picture, picture_of
from maoi.agent.outputs.mqtt import home_assistant
from maoi.agent.outputs.mqtt.audience import Audience
from maoi.agent.outputs.mqtt.broker import broker_of
from maoi.agent.outputs.mqtt.connection import Connection
from maoi.agent.outputs.mqtt.retained import Payload, Retained
from maoi.agent.outputs.mqtt.topics import Topics
from maoi.agent.outputs.sink import Sink, camera_names, json_text
from maoi.core.backoff import Backoff
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.events import Event, Scene
from maoi.core.types.records import Record, StartRecord, UpdateRecord
from maoi.core.types.samples import Frame

MAX_WAITING_RECORDS = 256
MAX_WAIT_S = 5.0  # after which a record would be stale news
MAX_WAITING_EVENTS = 1000
MAX_COMMAND_WAIT_S = 1.0
_COMMAND_TRANSIT_S = 2.0
_MAX_IN_FLIGHT = 16
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 15.0
_CLOSE_WAIT_S = 3.0


def open_sink(settings: Settings, _: Sequence[Sink]) -> Sink:
    return MqttPublisher(settings.outputs.mqtt or "", settings.name, settings.outputs)


@dataclass(eq=False)
class _Parcel:
    topic: str
    content: Record | dict[str, Any]
    since_s: float
    outlasts_outage: bool = False
    awaits_picture: bool = False  # which goes first, so that an automation on the event finds it


class MqttPublisher(Sink):
    """Events wait for a broker that is away. Records and commands are counted as missed, never sent late."""

    name = "mqtt"

    def __init__(self, url: str, node_name: str, settings: OutputSettings) -> None:
        self._broker = broker_of(url, settings)
        self._topics = Topics(node_name, settings)
        self._home_assistant = settings.home_assistant
        self._sends_pictures = settings.pictures if settings.mqtt_pictures is None else settings.mqtt_pictures
        # Unique, so that two nodes of one name do not keep throwing each other off the broker.
        self._client_id = f"maoi{os.urandom(8).hex()}"
        self._start: StartRecord | None = None
        self._cameras: list[str] = []
        self._scenes: dict[str | None, Scene] = {}  # by camera. The first has None, and the released topics
        self._changed = threading.Condition()  # guards all below. Never held across a call into paho
        self._retained = Retained(self._topics)
        self._audience: Audience[_Parcel] = Audience(MAX_WAITING_EVENTS)
        self._records: deque[_Parcel] = deque()
        self._events: deque[_Parcel] = deque()
        self._commands: deque[_Parcel] = deque()
        self._sent: list[_Parcel] = []  # not yet acknowledged
        self._problem: str | None = None
        self._is_down = False
        self._closing = False
        self._thread = threading.Thread(target=self._stay_connected, name="maoi-mqtt", daemon=True)
        self._thread.start()

    def publish(self, record: Record) -> None:
        with self._changed:
            if isinstance(record, StartRecord):
                self._start, self._cameras = record, camera_names(record)
                self._announce(record, is_complete=not record.watched)
            else:
                if self._start and isinstance(record, UpdateRecord) and not self._retained.is_complete:
                    self._announce(self._start, is_complete=True)  # a camera that is not watched has no scene
                self._records.append(_Parcel(self._topics.of(record), record, time.monotonic()))
                self._drop_overdue()
            self._changed.notify()

    def tell(self, event: Event, frame: Frame | None) -> None:
        delay = timedelta(seconds=event.reported_s - event.at_s)
        happened = datetime.fromisoformat(event.time) if event.time else datetime.now(UTC) - delay
        content = event.model_dump() | {
            "time": happened.astimezone(UTC).isoformat(timespec="milliseconds"),
            "event_type": home_assistant.event_type(event, self._start),
        }
        parcel = _Parcel(self._topics.events(event.kind), content, time.monotonic(), event.kind != "command")
        if self._sends_pictures and (picture := picture_of(event, frame)):
            parcel.awaits_picture = True
            picture.add_done_callback(partial(self._keep_picture, parcel, self._further(event.source)))
        with self._changed:
            if parcel.outlasts_outage:
                self._events.append(parcel)
            elif self._is_down:
                self.missed += 1
            else:
                self._commands.append(parcel)
            self._drop_overdue()
            self._changed.notify()

    def see(self, scene: Scene, frame: Frame | None) -> None:
        start, camera = self._start, self._further(scene.source)
        last = self._scenes.get(camera)
        if start is None or (last and _values(last) == _values(scene)):
            return
        values = self._topics.of_scene(scene, camera, has_presence="presence" in start.watched)
        with self._changed:
            self._scenes[camera] = scene
            self._retained.keep({topic: json_text(value) for topic, value in values.items()})
            if last is None or _sizes(last) != _sizes(scene):
                self._announce(start, is_complete=len(self._scenes) >= len(self._cameras))
            self._changed.notify()

    def problem(self) -> str | None:
        return self._problem

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(_CLOSE_WAIT_S)
        with self._changed:
            self.missed += self._audience.take_lost()
            for parcels in self._records, self._events, self._commands, self._sent:
                self.missed += len(parcels)
                parcels.clear()

    def _further(self, source: str | None) -> str | None:
        """The name of a camera other than the first."""
        return source if source in self._cameras[1:] else None

    def _keep_picture(self, parcel: _Parcel, camera: str | None, picture: Picture) -> None:
        with self._changed:
            if jpeg := picture.result():
                self._retained.keep({self._topics.picture(camera): jpeg})
            parcel.awaits_picture = False
            self._changed.notify()

    def _hear(self, message: MQTTMessage) -> None:
        if message.topic != self._topics.home_assistant_status:
            self._retained.hear(message)
        elif not message.retain:  # a retained one may be from before the outage
            self._events.extendleft(reversed(self._audience.hear(bytes(message.payload))))

    def _announce(self, start: StartRecord, *, is_complete: bool) -> None:
        configs = {}
        if self._home_assistant:
            configs = home_assistant.discovery(self._topics, start, self._scenes, self._sends_pictures)
        self._retained.keep({topic: text for topic, text in configs.items() if text})
        if is_complete:
            self._retained.complete(topic for topic, text in configs.items() if not text)

    def _drop_overdue(self) -> None:
        now_s = time.monotonic()
        for parcels, most, max_wait_s in (
            (self._records, MAX_WAITING_RECORDS, MAX_WAIT_S),
            (self._commands, MAX_WAITING_RECORDS, MAX_COMMAND_WAIT_S),
            (self._events, MAX_WAITING_EVENTS, math.inf),
        ):
            while parcels and (len(parcels) > most or now_s - parcels[0].since_s > max_wait_s):
                parcels.popleft()
                self._miss_for_slowness()

    def _miss_for_slowness(self) -> None:
        self.missed += 1
        self._problem = self._problem or f"the broker at {self._broker} is not keeping up"

    def _stay_connected(self) -> None:
        backoff = Backoff(_LAST_RETRY_S, _FIRST_RETRY_S)
        while True:
            will, began_s = self._topics.status, time.monotonic()
            connection = Connection(self._broker, self._client_id, will, self._changed, self._hear)
            if connection.open() and self._survey(connection):
                self._send_until_ended(connection)
            with self._changed:
                self._is_down = True
                again = [parcel for parcel in self._sent if parcel.outlasts_outage]
                self._events.extendleft(reversed(again))
                self.missed += len(self._sent) - len(again) + len(self._commands)
                self._sent.clear()
                self._commands.clear()
                if not (self._closing and connection.accepted):
                    self._problem = f"no connection to the broker at {self._broker}: {connection.ended}"
            connection.close()
            if time.monotonic() - began_s > _LAST_RETRY_S and connection.accepted:
                backoff.reset()
            with self._changed:
                if self._changed.wait_for(lambda: self._closing, backoff.next_pause_s()):
                    return

    def _survey(self, connection: Connection) -> bool:
        """Learn what the broker holds under this node's name, before changing any of it."""
        topics = self._topics
        wanted = [topics.status, topics.whole_scene]
        wanted += [topics.config("+", "+"), topics.home_assistant_status] if self._home_assistant else []
        wanted += [] if self._sends_pictures else [topics.all_pictures]  # to remove an earlier run's
        with self._changed:
            again = self._audience.connected(
                has_backlog=self._home_assistant and self._is_down and bool(self._events)
            )
            self._events.extendleft(reversed(again))
        connection.client.subscribe([(topic, 0) for topic in wanted])
        if not self._is_listening(connection, None):
            return False
        with self._changed:
            self._is_down = False
            self._retained.send_again()
        return True

    def _is_listening(self, connection: Connection, within_s: float | None) -> bool:
        """Whether the broker has dealt with all that was sent. It must answer this, and tells nobody else."""
        return connection.is_answered(connection.client.unsubscribe(self._topics.whole_scene)[1], within_s)

    def _send_until_ended(self, connection: Connection) -> None:
        client = connection.client
        in_flight: dict[int, _Parcel | None] = {}  # by message id
        while True:
            with self._changed:
                self._settle(connection, in_flight)
                if connection.ended:
                    return
                hold_s = self._audience.hold_s()
                command, retained, parcel = self._next(has_room=len(in_flight) < _MAX_IN_FLIGHT)
                if not (command or retained or parcel):
                    if self._closing and not (in_flight or self._events):
                        break
                    self._changed.wait(hold_s or None)
            for topic, text in retained.items():
                in_flight[client.publish(topic, text, 1, retain=True).mid] = None
            if parcel:
                in_flight[client.publish(parcel.topic, json_text(parcel.content), 1).mid] = parcel
            if command and not self._deliver(connection, command):
                with self._changed:
                    self._miss_for_slowness()
        # A clean goodbye cancels the will.
        farewell = client.publish(self._topics.status, "offline", 1, retain=True)
        connection.is_answered(farewell.mid, _CLOSE_WAIT_S)

    def _deliver(self, connection: Connection, command: _Parcel) -> bool:
        """At QoS 0, which no broker keeps for an absent subscriber.

        TCP would hold it through a stall, so it goes only to a broker that has just answered.
        """
        if not self._is_listening(connection, command.since_s + MAX_COMMAND_WAIT_S - time.monotonic()):
            return False
        connection.client.publish(command.topic, json_text(command.content), 0)
        if self._is_listening(connection, _COMMAND_TRANSIT_S):
            return True
        connection.abort("it stalled")
        return False

    def _settle(self, connection: Connection, in_flight: dict[int, _Parcel | None]) -> None:
        for message_id in connection.acknowledged:
            if (parcel := in_flight.pop(message_id, None)) and parcel in self._sent:
                self._sent.remove(parcel)
                if parcel.outlasts_outage and self._home_assistant:
                    # Only the end of the run sends events during the hold, and then nobody may be listening.
                    self.missed += self._audience.hold_s() > 0 or self._audience.sent(parcel)
        if connection.acknowledged and not (self._records or self._is_event_ready()):
            self._problem = None
        connection.acknowledged.clear()

    def _next(self, *, has_room: bool) -> tuple[_Parcel | None, dict[str, Payload], _Parcel | None]:
        """A command, or else the retained messages that are due and the next event or record."""
        self._drop_overdue()
        # A command overtakes only the events that have to wait.
        event_s = self._events[0].since_s if has_room and self._is_event_ready() else math.inf
        if self._commands and self._commands[0].since_s < event_s:
            return self._commands.popleft(), {}, None
        if not has_room:
            return None, {}, None
        waiting = self._events if self._is_event_ready() else self._records
        parcel = waiting.popleft() if waiting else None
        self._sent += [parcel] if parcel else []
        return None, self._retained.take_due(), parcel

    def _is_event_ready(self) -> bool:
        is_held = self._audience.hold_s() > 0 and not self._closing
        return bool(self._events) and not (is_held or self._events[0].awaits_picture)


def _values(scene: Scene) -> object:
    return scene.counts, scene.present, scene.present_in, scene.states


def _sizes(scene: Scene) -> object:
    return len(scene.counts), len(scene.present_in), len(scene.states)
