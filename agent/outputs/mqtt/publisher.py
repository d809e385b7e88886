"""Hands records to the broker, and keeps reconnecting to it."""

import os
import ssl
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from maoi.agent.outputs.mqtt.broker import broker_of
from maoi.agent.outputs.mqtt.topics import Topics
from maoi.agent.outputs.sink import Sink, json_text
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.records import Record, StartRecord

MAX_WAITING_RECORDS = 256
MAX_WAIT_S = 5.0  # after which a record would be stale news
_MAX_IN_FLIGHT = 16
_KEEPALIVE_S = 20
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 15.0
_CLOSE_WAIT_S = 3.0


@dataclass
class _Connection:
    client: Client
    accepted: bool = False
    ended: str | None = None  # the cause
    needs_online: bool = True
    announced: bool = False
    in_flight: dict[int, bool] = field(default_factory=dict)  # by message id: is it a record?
    acknowledged: list[int] = field(default_factory=list)


class MqttPublisher(Sink):
    """Publishes at QoS 1. A record that the broker does not acknowledge is counted, never sent late.

    Each connection gets a new paho client, since an old one would resend what it held, however stale.
    """

    name = "mqtt"

    def __init__(self, url: str, node_name: str, settings: OutputSettings) -> None:
        self._broker = broker_of(url, settings)
        self._topics = Topics(node_name, settings)
        self._home_assistant = settings.home_assistant
        # Unique, so that two nodes of one name do not keep throwing each other off the broker.
        self._client_id = f"maoi{os.urandom(8).hex()}"
        self._changed = threading.Condition()  # guards all below. Never held across a call into paho
        self._waiting: deque[tuple[float, Record]] = deque()
        self._sent = 0  # records not yet acknowledged
        self._discovery: dict[str, str] = {}
        self._problem: str | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._stay_connected, name="maoi-mqtt", daemon=True)
        self._thread.start()

    def publish(self, record: Record) -> None:
        with self._changed:
            if not isinstance(record, StartRecord):
                self._waiting.append((time.monotonic(), record))
                self._drop_stale()
            elif self._home_assistant:
                self._discovery = self._topics.discovery(record)
            self._changed.notify()

    def problem(self) -> str | None:
        return self._problem

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(_CLOSE_WAIT_S)
        with self._changed:
            self.missed += len(self._waiting) + self._sent
            self._waiting.clear()
            self._sent = 0

    def _drop_stale(self) -> None:
        oldest_s = time.monotonic() - MAX_WAIT_S
        while self._waiting and (len(self._waiting) > MAX_WAITING_RECORDS or self._waiting[0][0] < oldest_s):
            self._waiting.popleft()
            self.missed += 1
            self._problem = self._problem or f"the broker at {self._broker} is not keeping up"

    def _stay_connected(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            connection = self._new_connection()
            began_s = time.monotonic()
            try:
                connection.client.connect(self._broker.host, self._broker.port, _KEEPALIVE_S)
            except OSError as error:
                connection.ended = _cause(error)
            else:
                connection.client.loop_start()
                self._send_until_ended(connection)
                connection.client.disconnect()
                connection.client.loop_stop()
            _release(connection.client)
            if time.monotonic() - began_s > _LAST_RETRY_S and connection.accepted:
                retry_s = _FIRST_RETRY_S
            with self._changed:
                self.missed += self._sent
                self._sent = 0
                if not (self._closing and connection.accepted):
                    self._problem = f"no connection to the broker at {self._broker}: {connection.ended}"
                if self._changed.wait_for(lambda: self._closing, retry_s):
                    return
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _new_connection(self) -> _Connection:
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False)
        connection = _Connection(client)
        client.max_inflight_messages_set(0)
        client.will_set(self._topics.status, "offline", qos=1, retain=True)
        if self._broker.user:
            client.username_pw_set(self._broker.user, self._broker.password)
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)

        def on_connect(_client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
            if not reason.is_failure:
                client.subscribe(self._topics.status)
            with self._changed:
                connection.accepted = not reason.is_failure
                connection.ended = f"it refused the login ({reason})" if reason.is_failure else None
                self._changed.notify()

        def on_disconnect(*_: Any) -> None:
            with self._changed:
                unanswered = (
                    "it did not answer in MQTT; check the port, mqtt:// or mqtts://, and certificates"
                )
                connection.ended = connection.ended or ("it went away" if connection.accepted else unanswered)
                self._changed.notify()

        def on_publish(_client: Client, _data: Any, message_id: int, *_: Any) -> None:
            with self._changed:
                connection.acknowledged.append(message_id)
                self._changed.notify()

        def on_message(_client: Client, _data: Any, message: MQTTMessage) -> None:
            # After a power cut, the broker gives out the dead connection's will when this one is already up.
            with self._changed:
                connection.needs_online |= message.payload == b"offline" and not message.retain
                self._changed.notify()

        client.on_connect, client.on_disconnect = on_connect, on_disconnect
        client.on_publish, client.on_message = on_publish, on_message
        return connection

    def _send_until_ended(self, connection: _Connection) -> None:
        while True:
            with self._changed:
                self._settle(connection)
                if connection.ended:
                    return
                retained, record = self._next(connection)
                if not retained and record is None:
                    if self._closing and connection.accepted and not connection.in_flight:
                        break
                    self._changed.wait()
            for topic, text in retained.items():
                connection.in_flight[connection.client.publish(topic, text, 1, retain=True).mid] = False
            if record is not None:
                message = connection.client.publish(self._topics.of(record), json_text(record), 1)
                connection.in_flight[message.mid] = True
        # A clean goodbye cancels the will.
        farewell = connection.client.publish(self._topics.status, "offline", 1, retain=True)
        with self._changed:
            self._changed.wait_for(lambda: farewell.mid in connection.acknowledged, _CLOSE_WAIT_S)

    def _settle(self, connection: _Connection) -> None:
        for message_id in connection.acknowledged:
            if connection.in_flight.pop(message_id, False) and self._sent:
                self._sent -= 1
        if connection.acknowledged and not self._waiting:
            self._problem = None
        connection.acknowledged.clear()

    def _next(self, connection: _Connection) -> tuple[dict[str, str], Record | None]:
        """The retained messages that are due, and the next record if there is room for it."""
        retained: dict[str, str] = {}
        if not connection.accepted:
            return retained, None
        if self._discovery and not connection.announced:
            retained, connection.announced = dict(self._discovery), True
        if connection.needs_online:
            retained[self._topics.status], connection.needs_online = "online", False
        self._drop_stale()
        if not self._waiting or self._sent >= _MAX_IN_FLIGHT:
            return retained, None
        self._sent += 1
        return retained, self._waiting.popleft()[1]


def _release(client: Client) -> None:
    """paho closes its own pair of sockets only when it is freed, which our callbacks' cycle would put off."""
    client.on_connect = client.on_disconnect = client.on_publish = client.on_message = None


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see outputs.mqtt_ca_file"
    return error.strerror or str(error)
