"""What the loop asks of a consumer."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from pydantic import BaseModel

from maoi.core.types.events import Event, EventKind, Scene
from maoi.core.types.records import Health, Record, StartRecord

if TYPE_CHECKING:  # `maoi history` starts sooner without NumPy
    from maoi.core.types.samples import Frame, Update

_encode = json.JSONEncoder(separators=(",", ":"), default=str, ensure_ascii=False).encode
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")


class Sink:
    """No method but `close` may block: what cannot be delivered is counted in `missed`.

    An exception is reported and counted too, and the run goes on.
    """

    name = "sink"
    missed = 0

    def starting(self, step: str) -> None:
        """Take a few words on what the node is doing, before the start record."""

    def publish(self, record: Record) -> None:
        """Take one record."""

    def show(self, update: Update) -> None:
        """Take the pictures and sound behind the next update record. Only the live page does."""

    def tell(self, event: Event, frame: Frame | None) -> None:
        """Take one event, and the newest frame of its camera, or else of the first, if there is one."""

    def see(self, scene: Scene, frame: Frame | None) -> None:
        """Take what is there now: after the start record, at each watched frame, and on a change."""

    def health_changed(self, health: Mapping[str, Health]) -> None:
        """Take every stream's health, under the keys of an update's, the moment that one changes."""

    def withheld(self, kind: EventKind) -> None:
        """One start was past the rate limit, and is not told."""

    def problem(self) -> str | None:
        """What keeps this consumer from working just now. The loop tells the user when it changes."""
        return None

    def close(self) -> None:
        """Deliver what is left, waiting a few seconds at most."""


def camera_names(start: StartRecord) -> list[str]:
    """The first fills the keys and topics of a node with one camera."""
    return [name for name, stream in start.streams.items() if stream.modality == "image"]


def json_text(value: object) -> str:
    """One line of ASCII, so that no tool splits it at a Unicode line separator in someone's text."""
    plain = value.model_dump() if isinstance(value, BaseModel) else value
    text = _encode(plain)
    if text.isascii():
        return text
    # A file name that is not Unicode holds lone surrogates, which strict JSON parsers refuse.
    return _NOT_ASCII.sub(lambda match: json.dumps(match[0].encode(errors="replace").decode())[1:-1], text)
