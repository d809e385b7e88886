"""Opens the parts of a node, as its settings say."""

import contextlib
from collections.abc import Collection, Iterator, Sequence

import cv2

from maoi.agent.battery import check_idle_power, on_battery
from maoi.agent.node import Node
from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.sink import Sink
from maoi.agent.repeatable import repeatable_node
from maoi.agent.sensors.sensor import Paced
from maoi.agent.streams import NamedSensor, open_streams
from maoi.agent.timed_steps import timed_steps
from maoi.core.clock import Clock, MonotonicClock, SkippingClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.edge.client.interface import Edge
from maoi.models.runtime.loading import Networks
from maoi.profiling.meters import open_meter
from maoi.profiling.store import current_calibration

_DECODING_SHARE = 0.5  # of the budget, after the other sensors


@contextlib.contextmanager
def open_node(
    settings: Settings,
    *,
    loop: bool,
    fast: bool = False,
    repeatable: bool = False,
    sinks: Sequence[Sink] = (),
) -> Iterator[Node]:
    """What can refuse the user's input is opened before the networks, whose first export takes minutes."""
    settings = on_battery(settings)
    _refuse_contradictions(settings, repeatable)
    with contextlib.ExitStack() as stack:
        streams = open_streams(settings, loop=loop)
        for stream in streams:
            stack.callback(stream.sensor.close)
        if (fast or repeatable) and (live := [each.sensor for each in streams if each.sensor.is_live]):
            flag = "--repeatable" if repeatable else "--fast"
            raise InputError(f"{flag} replays recordings only, and {live[0].description} is live")
        sinks = open_sinks(settings, sinks)
        for sink in sinks:
            stack.callback(sink.close)
            sink.starting("Preparing and calibrating the networks")
        cv2.setNumThreads(0)  # its pool spins between calls, which costs more than it saves on small pictures
        modalities = list(dict.fromkeys(stream.modality for stream in streams))
        names = network_names(modalities)
        calibration = calibration_for(settings, modalities, repeatable=repeatable)
        for sink in sinks:
            sink.starting("Loading the networks")
        if repeatable:
            networks = Networks.load(settings.models, names, calibration.choices)
            node = repeatable_node(settings, streams, networks, calibration, sinks=sinks)
            check_idle_power(settings, node.meter.idle_w)
            yield node
            return
        meter = open_meter(settings.power, calibration.power)
        stack.callback(meter.close)
        check_idle_power(settings, meter.idle_w)
        _pace_cameras(streams, settings.plan.power_budget_w, calibration.power.core_w)
        clock = SkippingClock() if fast else MonotonicClock()
        networks = Networks.load(settings.models, names, calibration.choices)
        edge = None
        if settings.edge.url is not None and settings.plan.place != "local":
            edge = stack.enter_context(_connected(settings, networks, clock))
        yield Node(settings, clock, streams, networks, calibration, meter, edge, sinks)


def calibration_for(settings: Settings, modalities: Collection[Modality], *, repeatable: bool) -> Calibration:
    """A repeatable run also needs the watchers' costs, which take some seconds to measure."""
    if repeatable and settings.plan.calibration is not None:
        # Steps that the file lacks follow from those it has. Measured here, they would differ each time.
        return current_calibration(settings, network_names(modalities), stands_in=True)
    watched = modalities if repeatable else ()
    return current_calibration(
        settings, network_names(modalities), lambda: timed_steps(settings, watched=watched)
    )


def network_names(modalities: Collection[Modality]) -> list[NetworkName]:
    names = [NETWORK_OF[modality] for modality in modalities]
    return [*names, "detector"] if "image" in modalities else names


def _refuse_contradictions(settings: Settings, repeatable: bool) -> None:
    if settings.plan.place == "edge" and settings.edge.url is None:
        raise InputError("plan.place: 'edge' needs a server. Name one with --edge URL")
    if repeatable and settings.edge.url is not None and settings.plan.place != "local":
        raise InputError(
            "--repeatable cannot use a real server, whose times vary. `maoi experiment` replays a link"
        )
    if settings.plan.slowdown != 1 and not repeatable:
        raise InputError("plan.slowdown needs --repeatable: a real run takes the time that it takes")


def _pace_cameras(streams: Sequence[NamedSensor], budget_w: float, core_w: float) -> None:
    left_w = max(budget_w - sum(stream.sensor_w for stream in streams), 0.1 * budget_w)
    cameras = [(stream.sensor, stream.weight) for stream in streams if isinstance(stream.sensor, Paced)]
    for camera, weight in cameras:
        camera.allow(_DECODING_SHARE * left_w / core_w * weight / sum(weight for _, weight in cameras))


@contextlib.contextmanager
def _connected(settings: Settings, networks: Networks, clock: Clock) -> Iterator[Edge]:
    """Waits for the server's first word, up to its deadline, so that the first update can go there."""
    from maoi.edge.client.offloading import EdgeClient

    with contextlib.closing(EdgeClient(settings, networks.identities, clock)) as edge:
        edge.start()
        edge.wait_for_contact(settings.edge.deadline_s)
        yield edge
