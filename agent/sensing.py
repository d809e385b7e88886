"""The node's sensors, read together at each tick."""

import math
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping

from maoi.agent.accounting.energy import Ledger
from maoi.agent.node import Node, sensor_power_w
from maoi.agent.sensors.sensor import Sensor
from maoi.core.clock import Clock, MonotonicClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import Modality
from maoi.core.types.records import Health
from maoi.core.types.samples import Update

_MAX_FIRST_WAIT_S = 6.0  # a source that takes longer joins a later update
_POLL_S = 0.05
_LATE_BY_WAKING, _LATE_BY_A_LOOK = 0.01, 0.1  # of the interval


def constant_power_w(node: Node) -> float:
    """Drawn whatever the plan: a live microphone or radar stays on, and idle power may be in the budget."""
    live = [name for name, sensor in node.sensors.items() if sensor.is_live]
    power_w = sum(sensor_power_w(name, node.settings) for name in live)
    if not node.settings.power.include_idle:
        return power_w
    if node.meter.idle_w is None:
        raise InputError("power.include_idle: this machine's idle power is unknown. Set power.idle_w")
    return power_w + node.meter.idle_w


def first_window_s(modalities: Iterable[Modality], settings: Settings) -> float:
    """How long the first update waits for its windows to fill."""
    windows_s = {"audio": settings.sensors.audio_window_s, "signal": settings.sensors.signal_window_s}
    waits_s = [windows_s.get(modality, 0.0) for modality in modalities]
    return max((wait_s for wait_s in waits_s if wait_s <= _MAX_FIRST_WAIT_S), default=min(waits_s))


class Sensing:
    def __init__(
        self, sensors: Mapping[Modality, Sensor], settings: Settings, clock: Clock, ledger: Ledger
    ) -> None:
        self._sensors, self._settings, self._clock, self._ledger = sensors, settings, clock, ledger
        self._last_tick_s: float | None = None
        self._seq = 0

    def start(self) -> None:
        for sensor in self._sensors.values():
            sensor.start(self._clock)

    def first_ticks_s(self, stop: threading.Event) -> Iterator[float]:
        """Ever later times for the first tick. At the last, the windows are full or have had their time."""
        start_s = self._clock.now_s()
        yield (tick_s := self._announced(start_s + first_window_s(self._sensors, self._settings)))
        live = [sensor for sensor in self._sensors.values() if sensor.is_live]
        while live and tick_s < start_s + _MAX_FIRST_WAIT_S and not stop.is_set():
            self._clock.sleep_until(tick_s, stop)
            if all(sensor.health(tick_s).state != "waiting" for sensor in live):
                return
            yield (tick_s := tick_s + _POLL_S)

    def next_tick_s(self, planned_s: float, update: Update, interval_s: float) -> float:
        """Waking a moment late does not shift later ticks, and a long delay is not made up for by a burst.

        On a simulated clock, ticks at which no recording has anything new are left out.
        """
        slack = _LATE_BY_A_LOOK if self._settings.watch.tells else _LATE_BY_WAKING
        tick_s = (planned_s if update.tick_s - planned_s < slack * interval_s else update.tick_s) + interval_s
        if isinstance(self._clock, MonotonicClock):
            return self._announced(tick_s)
        new_s = min(getattr(sensor, "unread_s", -math.inf) for sensor in self._sensors.values())
        return new_s if tick_s < new_s < math.inf else tick_s

    def read_at(
        self, tick_s: float, stop: threading.Event, watched: Collection[Modality] = ()
    ) -> Update | None:
        """Wait for the tick and read. None once stopped, or when every recording has ended."""
        if self._have_all_ended():
            return None
        with self._ledger.step(None):
            for sensor in self._sensors.values():
                sensor.prepare(tick_s)
        self._clock.sleep_until(tick_s, stop)
        if stop.is_set():
            return None
        if self._last_tick_s is None and not watched:
            self._ledger.restart()
        now_s = self._clock.now_s()
        with self._ledger.step("sensing"):
            update = Update(self._seq, now_s, **{name: s.read(now_s) for name, s in self._sensors.items()})
        if not update.samples and self._have_all_ended():
            return None
        self._ledger.add("sensing", energy_j=self._sensing_j(update, watched))
        self._seq, self._last_tick_s = self._seq + 1, now_s
        return update

    def health(self) -> dict[Modality, Health]:
        now_s = self._clock.now_s()
        return {name: sensor.health(now_s) for name, sensor in self._sensors.items()}

    def _announced(self, tick_s: float) -> float:
        """A live camera that rests needs time to have a frame ready. A recording must not yet go there."""
        for sensor in self._sensors.values():
            if sensor.is_live:
                sensor.prepare(tick_s)
        return tick_s

    def _have_all_ended(self) -> bool:
        """A live source that is down may come back. A damaged recording cannot."""
        health = self.health()
        damaged = [health[name] for name, sensor in self._sensors.items() if not sensor.is_live]
        damaged = [each for each in damaged if each.state == "down"]
        if len(damaged) + sum(each.state == "ended" for each in health.values()) < len(health):
            return False
        if damaged:
            raise InputError(str(damaged[0].detail))
        return True

    def _sensing_j(self, update: Update, watched: Collection[Modality]) -> float:
        """A recording that is not watched is charged as the paper's sensors are: for its window, once."""
        energy_j = self._settings.power.camera_j if update.image is not None else 0.0
        for name, sample in update.samples.items():
            if name not in watched and not self._sensors[name].is_live:
                power_w = sensor_power_w(name, self._settings)
                on_since_s = sample.start_s if self._last_tick_s is None else self._last_tick_s
                energy_j += power_w * max(0.0, update.tick_s - max(sample.start_s, on_since_s))
        return energy_j
