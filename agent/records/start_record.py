"""The first record of a run."""

from typing import Any

from maoi.agent.node import Node
from maoi.agent.streams import NamedSensor
from maoi.core.clock import MonotonicClock, date_of
from maoi.core.redact import redact
from maoi.core.types.events import EventKind
from maoi.core.types.records import CalibrationInfo, StartRecord, StreamInfo


def start_record(
    node: Node, policy: str, watched: tuple[EventKind, ...], commands: tuple[str, ...]
) -> StartRecord:
    settings, calibration, networks = node.settings, node.calibration, node.networks.identities
    first = {stream.modality: stream.sensor for stream in node.streams if stream.is_first}
    return StartRecord(
        name=settings.name,
        started_at=date_of(node.clock, node.clock.now_s()).isoformat(timespec="seconds"),
        sources={modality: sensor.description for modality, sensor in first.items()},
        networks=networks,
        power_budget_w=settings.plan.power_budget_w,
        power_meter=node.meter.name,
        power_estimated=node.is_power_estimated,
        idle_in_budget=settings.power.include_idle,
        simulated_clock=not isinstance(node.clock, MonotonicClock),
        settings=_redacted(settings.model_dump(mode="json")),
        understood={
            modality: line
            for modality, sensor in first.items()
            if (line := getattr(sensor, "understood", None))
        },
        commands=commands,
        watched=watched,
        streams={stream.name: _stream_info(stream) for stream in node.streams},
        policy=policy,
        o_base={name: flops for name, flops in calibration.o_base.items() if name in networks},
        calibration=CalibrationInfo(
            file=settings.plan.calibration,
            processor=calibration.machine.processor if calibration.machine else None,
            created=calibration.created.isoformat(timespec="seconds") if calibration.created else None,
            quick=calibration.quick,
        ),
    )


def _stream_info(stream: NamedSensor) -> StreamInfo:
    objects, is_camera = stream.settings.objects, stream.modality == "image"
    return StreamInfo(
        modality=stream.modality,
        description=stream.sensor.description,
        weight=stream.weight,
        zones=objects.zones if is_camera else {},
        masks=objects.masks if is_camera else (),
    )


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _redacted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_redacted(item) for item in value]
    return redact(value) if isinstance(value, str) else value
