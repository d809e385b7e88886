"""The parts that a run works with. `open_node` makes the real ones; simulations bring their own."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.sink import Sink
from maoi.agent.sensors import open_sensors
from maoi.agent.sensors.sensor import Paced, Sensor
from maoi.agent.timed_steps import timed_steps
from maoi.core.clock import Clock, MonotonicClock, SkippingClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.edge.client.interface import Edge
from maoi.models.runtime.loading import Networks
from maoi.profiling.meters import Meter, open_meter
from maoi.profiling.meters.cpu_clock import cpu_time_s
from maoi.profiling.store import current_calibration

_DECODING_SHARE = 0.5  # of the budget, after the other sensors


@dataclass(frozen=True)
class Node:
    settings: Settings
    clock: Clock
    sensors: Mapping[Modality, Sensor]
    networks: Networks
    calibration: Calibration
    meter: Meter
    edge: Edge | None = None
    sinks: Sequence[Sink] = ()
    cpu_time_s: Callable[[], float] = cpu_time_s


@contextlib.contextmanager
def open_node(
    settings: Settings, *, loop: bool, fast: bool = False, sinks: Sequence[Sink] = ()
) -> Iterator[Node]:
    """What can refuse the user's input is opened before the networks, whose first export takes minutes."""
    if settings.plan.place == "edge" and settings.edge.url is None:
        raise InputError("plan.place: 'edge' needs a server. Name one with --edge URL")
    with contextlib.ExitStack() as stack:
        sensors = open_sensors(settings.sensors, loop=loop)
        for sensor in sensors.values():
            stack.callback(sensor.close)
        _refuse_fast_live(sensors, fast)
        sinks = [*sinks, *open_sinks(settings)]
        for sink in sinks:
            stack.callback(sink.close)
        names = network_names(sensors)
        calibration = current_calibration(settings, names, lambda: timed_steps(settings))
        meter = open_meter(settings.power, calibration.power)
        stack.callback(meter.close)
        _pace_cameras(sensors, settings, calibration.power.core_w)
        clock = SkippingClock() if fast else MonotonicClock()
        networks = Networks.load(settings.models, names, calibration.choices)
        edge = None
        if settings.edge.url is not None and settings.plan.place != "local":
            edge = stack.enter_context(_connected(settings, networks, clock))
        yield Node(settings, clock, sensors, networks, calibration, meter, edge, sinks)


def network_names(sensors: Mapping[Modality, object]) -> list[NetworkName]:
    names = [NETWORK_OF[modality] for modality in sensors]
    return [*names, "detector"] if "image" in sensors else names


def sensor_power_w(modality: Modality, settings: Settings) -> float:
    """While it senses. A camera is charged by the frame."""
    return {"audio": settings.power.mic_w, "signal": settings.power.radar_w}.get(modality, 0.0)


def _pace_cameras(sensors: Mapping[Modality, Sensor], settings: Settings, core_w: float) -> None:
    budget_w = settings.plan.power_budget_w
    left_w = max(budget_w - sum(sensor_power_w(modality, settings) for modality in sensors), 0.1 * budget_w)
    for sensor in sensors.values():
        if isinstance(sensor, Paced):
            sensor.allow(_DECODING_SHARE * left_w / core_w)


def _refuse_fast_live(sensors: Mapping[Modality, Sensor], fast: bool) -> None:
    for sensor in sensors.values():
        if fast and sensor.is_live:
            raise InputError(f"--fast replays recordings only, and {sensor.description} is live")


@contextlib.contextmanager
def _connected(settings: Settings, networks: Networks, clock: Clock) -> Iterator[Edge]:
    """Waits for the server's first word, up to its deadline, so that the first update can go there."""
    from maoi.edge.client.offloading import EdgeClient

    with contextlib.closing(EdgeClient(settings, networks.identities, clock)) as edge:
        edge.start()
        edge.wait_for_contact(settings.edge.deadline_s)
        yield edge
