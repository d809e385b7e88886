"""Keeps a consumer's exception from ending the run."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from maoi.agent.outputs.sink import Sink
from maoi.core.errors import MaoiError
from maoi.core.redact import redact
from maoi.core.types.events import Event, EventKind, Scene
from maoi.core.types.records import Health, Record

if TYPE_CHECKING:
    from maoi.core.types.samples import Frame, Update

log = logging.getLogger(__name__)


class Guarded(Sink):
    """A call that raises counts as missed, and is the consumer's problem until that method works again.

    The consumer need not be a `Sink`: a method that it lacks is skipped.
    """

    def __init__(self, consumer: Any) -> None:
        self.name = getattr(consumer, "name", type(consumer).__name__)
        self._consumer = consumer
        self._failed_calls = 0
        self._failures: dict[str, str] = {}  # by method
        self._logged: set[str] = set()

    @property
    def missed(self) -> int:  # type: ignore[override]
        return getattr(self._consumer, "missed", 0) + self._failed_calls

    def starting(self, step: str) -> None:
        self._call("starting", step)

    def publish(self, record: Record) -> None:
        self._call("publish", record)

    def show(self, update: Update) -> None:
        self._call("show", update)

    def tell(self, event: Event, frame: Frame | None) -> None:
        self._call("tell", event, frame)

    def see(self, scene: Scene, frame: Frame | None) -> None:
        self._call("see", scene, frame)

    def health_changed(self, health: Mapping[str, Health]) -> None:
        self._call("health_changed", health)

    def withheld(self, kind: EventKind) -> None:
        self._call("withheld", kind)

    def problem(self) -> str | None:
        return self._call("problem") or next(iter(self._failures.values()), None)

    def close(self) -> None:
        self._call("close")

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            result = getattr(self._consumer, method, lambda *_: None)(*arguments)
        except Exception as error:
            if method == "close" and isinstance(error, MaoiError):  # its way to say that output was lost
                raise
            self._fail(method, error)
            return None
        self._failures.pop(method, None)
        return result

    def _fail(self, method: str, error: Exception) -> None:
        place = f"{type(self._consumer).__name__}.{method}"
        self._failures[method] = message = redact(f"{place} raised {type(error).__name__}: {error}")
        self._failed_calls += method not in ("problem", "close")
        if method not in self._logged:  # the traceback once, for whoever wrote the consumer
            self._logged.add(method)
            log.error("%s. The run goes on", message, exc_info=error)
