"""The node's sensors, read together at each tick."""

import threading
from collections.abc import Iterable, Mapping

from maoi.agent.accounting.energy import Ledger
from maoi.agent.node import Node
from maoi.agent.sensors.sensor import Sensor
from maoi.core.clock import Clock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import Modality
from maoi.core.types.records import Health
from maoi.core.types.samples import Update

_MAX_FIRST_WAIT_S = 6.0  # a source that takes longer joins a later update
_POLL_S = 0.05


def constant_power_w(node: Node) -> float:
    """Drawn whatever the plan: a live microphone or radar stays on, and idle power may be in the budget."""
    live = [name for name, sensor in node.sensors.items() if sensor.is_live]
    power_w = sum(_powers_w(node.settings).get(name, 0.0) for name in live)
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


def _powers_w(settings: Settings) -> dict[Modality, float]:
    return {"audio": settings.power.mic_w, "signal": settings.power.radar_w}


class Sensing:
    def __init__(
        self, sensors: Mapping[Modality, Sensor], settings: Settings, clock: Clock, ledger: Ledger
    ) -> None:
        self._sensors, self._settings, self._clock, self._ledger = sensors, settings, clock, ledger
        self._last_tick_s: float | None = None
        self._seq = 0

    def start(self, stop: threading.Event) -> float:
        """Start the sensors, and return the time of the first tick: when their windows are full."""
        start_s = self._clock.now_s()
        for sensor in self._sensors.values():
            sensor.start(self._clock)
        tick_s = self._clock.now_s() + first_window_s(self._sensors, self._settings)
        live = [sensor for sensor in self._sensors.values() if sensor.is_live]
        while live and tick_s < start_s + _MAX_FIRST_WAIT_S and not stop.is_set():
            self._clock.sleep_until(tick_s, stop)
            if all(sensor.health(tick_s).state != "waiting" for sensor in live):
                break
            tick_s += _POLL_S
        return tick_s

    def read_at(self, tick_s: float, stop: threading.Event) -> Update | None:
        """Wait for the tick and read. None once stopped, or when every recording has ended."""
        if self._have_all_ended():
            return None
        with self._ledger.step(None):
            for sensor in self._sensors.values():
                sensor.prepare(tick_s)
        self._clock.sleep_until(tick_s, stop)
        if stop.is_set():
            return None
        if self._last_tick_s is None:
            self._ledger.restart()
        now_s = self._clock.now_s()
        with self._ledger.step("sensing"):
            update = Update(self._seq, now_s, **{name: s.read(now_s) for name, s in self._sensors.items()})
        if not update.samples and self._have_all_ended():
            return None
        self._ledger.add("sensing", energy_j=self._sensing_j(update))
        self._seq, self._last_tick_s = self._seq + 1, now_s
        return update

    def health(self) -> dict[Modality, Health]:
        now_s = self._clock.now_s()
        return {name: sensor.health(now_s) for name, sensor in self._sensors.items()}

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

    def _sensing_j(self, update: Update) -> float:
        """A recording is charged as the paper's sensors are: for its window, overlaps counted once."""
        energy_j = self._settings.power.camera_j if update.image is not None else 0.0
        for name, power_w in _powers_w(self._settings).items():
            if (sample := update.samples.get(name)) and not self._sensors[name].is_live:
                on_since_s = sample.start_s if self._last_tick_s is None else self._last_tick_s
                energy_j += power_w * max(0.0, update.tick_s - max(sample.start_s, on_since_s))
        return energy_j
