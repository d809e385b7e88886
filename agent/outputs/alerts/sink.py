"""Chooses the events that each rule sends."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime

from maoi.agent.outputs.alerts.receivers import Alert, receiver_at
from maoi.agent.outputs.alerts.sender import Sender
from maoi.agent.outputs.event_pictures import picture_of
from maoi.agent.outputs.sink import Sink
from maoi.core.files import user_path
from maoi.core.phrases import Narrator
from maoi.core.settings import Settings
from maoi.core.settings.alerts import AlertRule
from maoi.core.text import read_text
from maoi.core.types.events import Event
from maoi.core.types.records import Record, StartRecord
from maoi.core.types.samples import Frame

log = logging.getLogger(__name__)

_CLOSE_WAIT_S = 5.0


def open_sink(settings: Settings, _: Sequence[Sink]) -> Sink:
    return Alerts(settings.name, settings.outputs.alerts)


class Alerts(Sink):
    """Only starts are sent. One within a rule's pause is skipped, which is no loss."""

    name = "alerts"

    def __init__(self, node: str, rules: Sequence[AlertRule]) -> None:
        self._node, self._rules = node, rules
        receivers = [_receiver_of(rule, index) for index, rule in enumerate(rules)]
        self._senders = [Sender(receiver) for receiver in receivers]
        self._paused_until_s: dict[tuple[object, ...], float] = {}  # by rule and thing
        self._narrator = Narrator()

    @property
    def missed(self) -> int:  # type: ignore[override]
        return sum(sender.lost for sender in self._senders)

    def publish(self, record: Record) -> None:
        if isinstance(record, StartRecord):
            self._narrator = Narrator(record)
            self._warn_of_unknown_names(record)

    def tell(self, event: Event, frame: Frame | None) -> None:
        text = self._narrator.say(event)
        if event.phase != "start" or text is None:
            return
        for index, (rule, sender) in enumerate(zip(self._rules, self._senders, strict=True)):
            if _chooses(rule, event) and self._begin_pause(index, event):
                picture = picture_of(event, frame) if rule.picture else None
                sender.send(Alert(self._node, event, text, None), picture)

    def problem(self) -> str | None:
        for index, sender in enumerate(self._senders):
            if failure := sender.failure:
                return f"the receiver of {_setting(index)} does not take alerts: {failure}"
        return None

    def close(self) -> None:
        by_s = time.monotonic() + _CLOSE_WAIT_S
        for sender in self._senders:
            sender.stop_retrying()
        for sender in self._senders:
            sender.close(by_s)
        if self.missed:  # the summary was written before the last of these were known
            log.warning("Alerts that were not delivered: %d", self.missed)

    def _begin_pause(self, index: int, event: Event) -> bool:
        """False within the last one. Unless the rule names zones, entering one repeats the arrival."""
        rule, now_s = self._rules[index], event.reported_s
        zone = event.zone if rule.zones or event.kind == "state" else None
        thing = index, event.source, event.kind, event.label, zone
        if now_s < self._paused_until_s.get(thing, -math.inf):
            return False
        self._paused_until_s = {
            other: until_s for other, until_s in self._paused_until_s.items() if until_s > now_s
        }
        self._paused_until_s[thing] = now_s + rule.pause_s
        return True

    def _warn_of_unknown_names(self, start: StartRecord) -> None:
        """A misspelt name would keep a rule silent for ever."""
        known = {"sources": list(start.streams)}
        if "state" not in start.watched and (start.commands or "command" not in start.watched):
            classes = start.settings.get("objects", {}).get("classes", ())
            known["labels"] = [*classes, *start.commands, "presence"]
            known["zones"] = [zone for stream in start.streams.values() for zone in stream.zones]
        for index, rule in enumerate(self._rules):
            for key, names in known.items():
                for name in set(getattr(rule, key)) - set(names):
                    listed = ", ".join(dict.fromkeys(names)) or "none"
                    log.warning("%s.%s names %r, but this run has: %s", _setting(index), key, name, listed)


def _setting(index: int) -> str:
    return f"outputs.alerts.{index}"


def _receiver_of(rule: AlertRule, index: int) -> Callable[[Alert], None]:
    url = rule.url.get_secret_value() if rule.url is not None else read_text(user_path(rule.url_file or ""))
    return receiver_at(url.strip(), _setting(index))


def _chooses(rule: AlertRule, event: Event) -> bool:
    lists = rule.sources, rule.kinds, rule.labels, rule.zones
    values = event.source, event.kind, event.label, event.zone
    if any(chosen and value not in chosen for chosen, value in zip(lists, values, strict=True)):
        return False
    local = datetime.fromisoformat(event.time) if event.time else datetime.now()
    return rule.is_within_hours(local.time())
