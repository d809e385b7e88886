"""The newest events in words, each with a small picture. Nothing leaves memory."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

from maoi.agent.outputs.live.pictures import thumbnail
from maoi.core.phrases import Narrator
from maoi.core.types.events import Event
from maoi.core.types.samples import Frame

MAX_ENTRIES = 50


@dataclass
class _Entry:
    number: int
    event: Event
    text: str
    frame: Frame | None  # only until the picture is made
    picture: str | None = None


class Feed:
    """`add` is for the loop's thread, and the rest for the server's. An end has the picture of its start."""

    def __init__(self) -> None:
        self.withheld = 0
        self.narrator = Narrator()
        self._lock = threading.Lock()  # held only to add an entry, or to copy the list
        self._entries: deque[_Entry] = deque(maxlen=MAX_ENTRIES)

    def add(self, event: Event, frame: Frame | None) -> None:
        if text := self.narrator.say(event):
            with self._lock:
                number = self._entries[-1].number + 1 if self._entries else 1
                self._entries.append(_Entry(number, event, text, frame if event.phase == "start" else None))

    def develop(self) -> list[_Entry]:
        """Trade the whole frames for thumbnails."""
        with self._lock:
            entries = list(self._entries)
        last_frame = sample = None
        for entry in entries:
            frame, entry.frame = entry.frame, None
            if frame is not None:
                last_frame, sample = frame, sample if frame is last_frame else frame.sample()
                entry.picture = thumbnail(sample.pixels, entry.event.box) if sample else None
        return entries

    def news(self, have: str | None) -> dict[str, Any]:
        """The entries after the one numbered `have`, oldest first."""
        entries = self.develop()
        numbers = [str(entry.number) for entry in entries]
        pictures = {entry.event.id: entry.picture for entry in entries if entry.event.phase == "start"}
        new = [
            entry.event.model_dump(include={"kind", "phase", "at_s", "cause", "source", "time"})
            | {"number": entry.number, "text": entry.text, "picture": pictures.get(entry.event.id)}
            for entry in entries[numbers.index(have) + 1 if have in numbers else 0 :]
        ]
        return {"entries": new, "most": MAX_ENTRIES, "withheld": self.withheld}
