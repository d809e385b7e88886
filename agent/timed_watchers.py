"""What watching costs, measured by playing the sample clips to the real watchers."""

import contextlib
import functools
import statistics
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from maoi.agent.sensors import open_sensors
from maoi.agent.watching.camera import camera_watcher
from maoi.agent.watching.presence import presence_watcher
from maoi.agent.watching.sound import sound_watcher
from maoi.agent.watching.watcher import Urgency, Watcher
from maoi.core.clock import SkippingClock
from maoi.core.settings import Settings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.calibration import StepCost
from maoi.core.types.names import Modality, NetworkName
from maoi.core.types.samples import Update
from maoi.edge.server.lineup import picture_sizes
from maoi.edge.wire.payload import encode
from maoi.models.runtime.loading import Networks
from maoi.profiling.measure.latency import Stopwatch

_MAKERS = {"image": camera_watcher, "audio": sound_watcher, "signal": presence_watcher}
_NETWORKS: dict[Modality, list[NetworkName]] = {
    "image": ["resnet", "detector"],
    "audio": ["ds2"],
    "signal": [],
}
_CLIPS_S = 29.0
_TICK_S = 2.0
_LOOK_EVERY_S = 1.0  # about what a usual budget pays for
_PAUSE_S = 0.02  # a node rests between watches, and wakes to cold caches
_PATIENCE_S = 15.0  # with a slow detector or machine, the clips' first seconds must do
_LEAST_PLAYED_S = 2 * _TICK_S


def play_sample_clips(settings: Settings, watched: Collection[Modality]) -> dict[str, StepCost]:
    """Means, since energy adds up: a watch of a busy frame costs several times that of a still one."""
    networks = Networks.load(settings.models, [name for one in watched for name in _NETWORKS[one]])
    watchers = {one: _MAKERS[one](settings, networks) for one in watched}
    sensors: Mapping[Modality, Any] = open_sensors(SensorSettings(), loop=False)
    player, clock = _Player(settings, networks), SkippingClock()
    with contextlib.ExitStack() as stack:
        for sensor in sensors.values():
            stack.callback(sensor.close)
            sensor.start(clock)
        start_s, give_up_s = clock.now_s(), time.monotonic() + _PATIENCE_S
        due_s: dict[Modality | None, float] = dict.fromkeys(watchers, start_s) | {None: start_s + _TICK_S}
        while (now_s := min(due_s.values())) < start_s + _CLIPS_S:
            if now_s > start_s + _LEAST_PLAYED_S and time.monotonic() > give_up_s:
                break
            modality = min(due_s, key=due_s.__getitem__)
            for one in [modality] if modality else watched:
                sensors[one].prepare(now_s)  # a live sensor decodes no recording
            time.sleep(_PAUSE_S)
            if modality is None:
                player.tick({one: sensors[one] for one in watched}, now_s)
            else:
                player.watch(watchers[modality], sensors[modality], now_s)
            due_s[modality] += watchers[modality].period_s if modality else _TICK_S
    return player.costs()


class _Player:
    def __init__(self, settings: Settings, networks: Networks) -> None:
        self._settings, self._networks = settings, networks
        self._stopwatches: dict[str, Stopwatch] = defaultdict(Stopwatch)
        self._calls: dict[str, int] = defaultdict(int)
        self._payload_bytes: list[int] = []
        self._looked_s: dict[Modality, float] = {}

    def tick(self, sensors: Mapping[Modality, Any], now_s: float) -> None:
        samples = {
            modality: self._time(f"sensing_{modality}", functools.partial(sensor.read, now_s))
            for modality, sensor in sensors.items()
        }
        if image := samples.get("image"):
            sizes = picture_sizes(dict.fromkeys(self._networks.identities, self._networks))
            encoding = functools.partial(encode, Update(0, now_s, image), self._settings, True, sizes)
            self._payload_bytes.append(self._time("encode_detector", encoding).size_bytes)

    def watch(self, watcher: Watcher, sensor: Any, now_s: float) -> None:
        def watch_and_ask() -> Any:
            if (fresh := sensor.fresh(now_s)) is not None:
                watcher.watch(fresh, now_s)
            watcher.scene()
            is_paid_for = now_s >= self._looked_s.get(watcher.modality, now_s - _LOOK_EVERY_S) + _LOOK_EVERY_S
            return watcher.next_look(now_s, Urgency.KNOWN if is_paid_for else Urgency.COMMAND)

        step = f"watch_{watcher.modality}"
        if (look := self._time(step, watch_and_ask)) and look.network in self._networks.identities:
            self._looked_s[watcher.modality] = now_s
            output = self._networks.run(look.network, look.sample)
            self._stopwatches[step].time(lambda: watcher.answer(look, output, now_s))

    def costs(self) -> dict[str, StepCost]:
        return {
            step: StepCost(
                time_s=sum(stopwatch.times_s) / self._calls[step],
                cpu_s=sum(stopwatch.cpu_s) / self._calls[step],
                payload_bytes=statistics.fmean(self._payload_bytes) if step == "encode_detector" else None,
            )
            for step, stopwatch in self._stopwatches.items()
        }

    def _time(self, step: str, work: Any) -> Any:
        results = []
        self._stopwatches[step].time(lambda: results.append(work()))
        self._calls[step] += 1
        return results[0]
