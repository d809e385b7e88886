"""What the loop asks of a consumer."""

import json
import re

from pydantic import BaseModel

from maoi.core.types.events import Event, EventKind, Scene
from maoi.core.types.records import Record
from maoi.core.types.samples import Frame, Update

_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")


class Sink:
    """No method but `close` may block or raise: what cannot be delivered is counted in `missed`."""

    name = "sink"
    missed = 0

    def publish(self, record: Record) -> None:
        """Take one record."""

    def show(self, update: Update) -> None:
        """Take the pictures and sound behind the next update record. Only the live page does."""

    def tell(self, event: Event, frame: Frame | None) -> None:
        """Take one event, and the camera's newest frame if there is a camera."""

    def see(self, scene: Scene, frame: Frame | None) -> None:
        """Take what is there now: after the start record, at each watched frame, and on a change."""

    def withheld(self, kind: EventKind) -> None:
        """One start was past the rate limit, and is not told."""

    def problem(self) -> str | None:
        """What keeps this consumer from working just now. The loop tells the user when it changes."""
        return None

    def close(self) -> None:
        """Deliver what is left, waiting a few seconds at most."""


def json_text(value: object) -> str:
    """One line of ASCII, so that no tool splits it at a Unicode line separator in someone's text."""
    plain = value.model_dump() if isinstance(value, BaseModel) else value
    text = json.dumps(plain, separators=(",", ":"), default=str, ensure_ascii=False)
    # A file name that is not Unicode holds lone surrogates, which strict JSON parsers refuse.
    return _NOT_ASCII.sub(lambda match: json.dumps(match[0].encode(errors="replace").decode())[1:-1], text)
