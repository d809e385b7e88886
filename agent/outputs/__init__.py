"""The consumers of the agent's records. None of them can delay the loop."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from importlib import import_module

from maoi.agent.outputs.guard import Guarded
from maoi.agent.outputs.sink import Sink
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings, TurnsOn

__all__ = ["Sink", "open_sinks"]


def open_sinks(settings: Settings, given: Sequence[Sink] = ()) -> list[Sink]:
    """Start the consumers that the settings ask for, importing no library of the others.

    They follow the caller's own, which are guarded against their exceptions. Each one's module has
    `open_sink(settings, sinks)`, where `sinks` will hold all of them.
    """
    if settings.outputs.pictures and settings.outputs.out is None and settings.outputs.mqtt is None:
        raise InputError("--pictures needs a folder to keep them in: add --out DIR")
    sinks: list[Sink] = [Guarded(consumer) for consumer in given]
    with ExitStack() as on_failure:
        for module in _modules_turned_on(settings.outputs):
            sinks.append(import_module(f"{__name__}.{module}").open_sink(settings, sinks))
            on_failure.callback(sinks[-1].close)
        on_failure.pop_all()
    return sinks


def _modules_turned_on(outputs: OutputSettings) -> Iterator[str]:
    for name, field in type(outputs).model_fields.items():
        value = getattr(outputs, name)
        if value is not None and value is not False and value != ():  # port 0 is on
            yield from (mark.module for mark in field.metadata if isinstance(mark, TurnsOn))
