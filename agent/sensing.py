"""Reads the node's streams at each tick."""

import math
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from maoi.agent.accounting.energy import Ledger
from maoi.agent.node import Node
from maoi.agent.streams import NamedSensor
from maoi.core.clock import MonotonicClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import Modality
from maoi.core.types.samples import Sample

_MAX_FIRST_WAIT_S = 6.0  # a source that takes longer joins a later update
_POLL_S = 0.05
# The share of the interval by which a tick may be late, and leave the later ones where they were.
_LATE_BY_WAKING, _LATE_BY_A_LOOK = 0.01, 0.1


class Reading(NamedTuple):
    sample: Sample | None  # None when the sensor has nothing new
    time_s: float
    energy_j: float  # of the processor, and of a camera's frame
    window_j: float  # of a sensor that is on only for this window


class Readings(NamedTuple):
    seq: int
    tick_s: float
    by_stream: Mapping[str, Reading]  # of those that the policy asked for


def constant_power_w(node: Node) -> float:
    """Drawn whatever the plan: a live microphone or radar stays on, and idle power may be in the budget."""
    power_w = sum(stream.sensor_w for stream in node.streams if stream.sensor.is_live)
    if not node.settings.power.include_idle:
        return power_w
    if node.meter.idle_w is None:
        raise InputError("power.include_idle: this machine's idle power is unknown. Set power.idle_w")
    return power_w + node.meter.idle_w


def first_window_s(modalities: Iterable[Modality], settings: Settings) -> float:
    """How long the first update waits for its windows to fill."""
    waits_s = [settings.sensors.window_s(modality) for modality in modalities]
    return max((wait_s for wait_s in waits_s if wait_s <= _MAX_FIRST_WAIT_S), default=min(waits_s))


class Sensing:
    def __init__(self, node: Node, ledger: Ledger, *, is_watched: bool) -> None:
        self._node, self._clock, self._ledger = node, node.clock, ledger
        self._slack = _LATE_BY_A_LOOK if is_watched else _LATE_BY_WAKING
        self._wanted = list(node.streams)  # at the next tick
        self._read_s: dict[str, float] = {}
        self._seq = 0

    def start(self) -> None:
        for stream in self._node.streams:
            stream.sensor.start(self._clock)

    def first_ticks_s(self, stop: threading.Event) -> Iterator[float]:
        """Ever later times for the first tick. At the last, the windows are full or have had their time."""
        start_s, streams = self._clock.now_s(), self._node.streams
        wait_s = first_window_s((stream.modality for stream in streams), self._node.settings)
        yield (tick_s := self._announced(start_s + wait_s))
        live = [stream.sensor for stream in streams if stream.sensor.is_live]
        while live and tick_s < start_s + _MAX_FIRST_WAIT_S and not stop.is_set():
            self._clock.sleep_until(tick_s, stop)
            if all(sensor.health(tick_s).state != "waiting" for sensor in live):
                return
            yield (tick_s := tick_s + _POLL_S)

    def next_tick_s(
        self, planned_s: float, actual_s: float, interval_s: float, wanted: Collection[str] | None
    ) -> float:
        """Waking a moment late does not shift later ticks, and a long delay is not made up for by a burst.

        On a simulated clock, ticks at which no recording has anything new are left out.
        """
        self._wanted = [stream for stream in self._node.streams if wanted is None or stream.name in wanted]
        tick_s = (planned_s if actual_s - planned_s < self._slack * interval_s else actual_s) + interval_s
        if isinstance(self._clock, MonotonicClock):
            return self._announced(tick_s)
        new_s = min(getattr(stream.sensor, "unread_s", -math.inf) for stream in self._node.streams)
        return new_s if tick_s < new_s < math.inf else tick_s

    def read_at(self, tick_s: float, stop: threading.Event, watched: Collection[str]) -> Readings | None:
        """Wait for the tick and read. None once stopped, or when every recording has ended."""
        if self._have_all_ended():
            return None
        with self._ledger.step(None):
            for stream in self._wanted:
                stream.sensor.prepare(tick_s)
        self._clock.sleep_until(tick_s, stop)
        if stop.is_set():
            return None
        if not self._seq and not watched:
            self._ledger.restart()
        now_s = self._clock.now_s()
        readings = {stream.name: self._read(stream, now_s, watched) for stream in self._wanted}
        if not any(reading.sample for reading in readings.values()) and self._have_all_ended():
            return None
        self._seq += 1
        return Readings(self._seq - 1, now_s, readings)

    def _read(self, stream: NamedSensor, now_s: float, watched: Collection[str]) -> Reading:
        """A recording that is not watched is charged as the paper's sensors are: for its window, once."""
        with self._ledger.step("sensing", f"sensing_{stream.modality}") as charge:
            sample = stream.sensor.read(now_s)
        frame_j = window_j = 0.0
        if sample is not None:
            frame_j = stream.frame_j
            if stream.name not in watched and not stream.sensor.is_live:
                on_since_s = max(sample.start_s, self._read_s.get(stream.name, -math.inf))
                if not self._seq:
                    # The mean power counts from this tick, and a window of an hour before it would swamp it.
                    on_since_s = max(on_since_s, now_s - _MAX_FIRST_WAIT_S)
                window_j = stream.sensor_w * max(0.0, now_s - on_since_s)
        self._read_s[stream.name] = now_s
        self._ledger.add("sensing", energy_j=frame_j + window_j)
        return Reading(sample, charge.time_s, charge.energy_j + frame_j, window_j)

    def _announced(self, tick_s: float) -> float:
        """A live camera that rests needs time to have a frame ready. A recording would skip ahead."""
        for stream in self._wanted:
            if stream.sensor.is_live:
                stream.sensor.prepare(tick_s)
        return tick_s

    def _have_all_ended(self) -> bool:
        """A live source that is down may come back. A damaged recording cannot."""
        now_s, damage = self._clock.now_s(), []
        for stream in self._node.streams:
            health = stream.sensor.health(now_s)
            if health.state == "down" and not stream.sensor.is_live:
                damage.append(str(health.detail))
            elif health.state != "ended":
                return False
        if damage:
            raise InputError(damage[0])
        return True
