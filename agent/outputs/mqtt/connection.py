"""One connection to the broker, from the login to its end."""

import contextlib
import socket
import struct
import threading
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from maoi.agent.outputs.mqtt.broker import Broker, cause_of

_KEEPALIVE_S = 20
_UNANSWERED = "it did not answer in MQTT; check the port, mqtt:// or mqtts://, and certificates"


class Connection:
    """It has a paho client of its own, since an old one would resend what it held, however stale.

    `changed` guards the attributes and is held during `on_message`, but never across a call into paho.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        will_topic: str,
        changed: threading.Condition,
        on_message: Callable[[MQTTMessage], None],
    ) -> None:
        self.accepted = False
        self.ended: str | None = None  # the cause
        self.acknowledged: list[int] = []  # message ids
        self._broker, self._changed, self._on_message = broker, changed, on_message
        self.client = client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.max_inflight_messages_set(0)
        client.will_set(will_topic, "offline", qos=1, retain=True)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_publish = client.on_unsubscribe = self._answered
        client.on_message = self._received

    def open(self) -> bool:
        """Whether the broker took the login."""
        try:
            self.client.connect(self._broker.host, self._broker.port, _KEEPALIVE_S)
        except OSError as error:
            self.ended = cause_of(error)
            return False
        self.client.loop_start()
        with self._changed:
            self._changed.wait_for(lambda: self.accepted or self.ended)
        return self.accepted

    def is_answered(self, message_id: int | None, within_s: float | None) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: message_id in self.acknowledged or self.ended, within_s)
            return message_id in self.acknowledged

    def abort(self, cause: str) -> None:
        """End so that the system discards what it has not yet delivered."""
        if isinstance(stream := self.client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        with self._changed:
            self.ended = self.ended or cause

    def close(self) -> None:
        client = self.client
        client.disconnect()
        client.loop_stop()
        # paho closes its own pair of sockets only when it is freed, which the callbacks' cycle would put off.
        client.on_connect = client.on_disconnect = client.on_message = None
        client.on_publish = client.on_unsubscribe = None

    def _connected(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        with self._changed:
            self.accepted = not reason.is_failure
            self.ended = f"it refused the login ({reason})" if reason.is_failure else None
            self._changed.notify()

    def _disconnected(self, *_: Any) -> None:
        with self._changed:
            self.ended = self.ended or ("it went away" if self.accepted else _UNANSWERED)
            self._changed.notify()

    def _answered(self, _client: Client, _data: Any, message_id: int, *_: Any) -> None:
        with self._changed:
            self.acknowledged.append(message_id)
            self._changed.notify()

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        with self._changed:
            self._on_message(message)
            self._changed.notify()
