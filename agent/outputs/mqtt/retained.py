"""What the broker should keep for this node: its status, scene and last picture, and discovery."""

import logging
from collections.abc import Iterable, Mapping

from paho.mqtt.client import MQTTMessage

from maoi.agent.outputs.mqtt.topics import Topics

log = logging.getLogger(__name__)

Payload = str | bytes
_ADVICE = "Nodes of one name share topics and sensors: give each its own, with --name"


class Retained:
    """Removes what earlier runs left, unless it may belong to a running node of the same name."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._wanted: dict[str, Payload] = {}
        self._due: dict[str, Payload] = {}
        self._left_over: set[str] = set()
        self.is_complete = self._has_tidied = False
        self._is_online_due = False
        self._has_been_online = False
        self._unechoed = 0  # of our own "online" messages
        self._is_name_shared = False

    def keep(self, messages: Mapping[str, Payload]) -> None:
        changed = {topic: text for topic, text in messages.items() if self._wanted.get(topic) != text}
        self._wanted |= changed
        self._due |= changed

    def complete(self, unwanted: Iterable[str]) -> None:
        """This run has named all its topics."""
        self._left_over.update(unwanted)
        self.is_complete = True

    def send_again(self) -> None:
        self._due, self._is_online_due = dict(self._wanted), True

    def hear(self, message: MQTTMessage) -> None:
        if message.topic == self._topics.status:
            self._hear_status(message)
        elif message.retain:
            self._left_over.add(message.topic)
        elif not message.payload and message.topic in self._wanted:  # someone else removed it
            self._due[message.topic] = self._wanted[message.topic]

    def take_due(self) -> dict[str, Payload]:
        """Payloads by topic, in the order to send. An empty one removes its topic."""
        due, self._due = self._due, {}
        # Once only: what turns up after a later outage is another node's.
        may_tidy = not (self._is_name_shared or self._has_tidied)
        left_over = self._left_over - self._wanted.keys() if may_tidy else set()
        if self.is_complete:
            due |= dict.fromkeys(sorted(left_over), "")
            self._has_tidied = True
        elif self._is_online_due:  # or the last run's counts would pass for this one's
            due |= dict.fromkeys(filter(self._topics.is_of_scene, left_over), "null")
        if self._is_online_due:
            due[self._topics.status] = "online"
            self._is_online_due, self._has_been_online = False, True
            self._unechoed += 1
        return due

    def _hear_status(self, message: MQTTMessage) -> None:
        node = self._topics.node
        if message.retain:
            if message.payload == b"online" and not self._has_been_online:
                self._warn(f"A node with the name {node} is online already, unless its last run was cut off")
        elif message.payload == b"offline":
            # After a power cut, the broker gives out the dead connection's will when this one is already up.
            self.send_again()
        elif message.payload == b"online" and self._unechoed:
            self._unechoed -= 1
        elif message.payload == b"online":
            self._warn(f"Another node with the name {node} has come online")

    def _warn(self, finding: str) -> None:
        if not self._is_name_shared:
            log.warning("MQTT: %s. %s", finding, _ADVICE)
        self._is_name_shared = True
