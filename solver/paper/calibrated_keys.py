"""Warnings about keys of a fleet that do not do what they seem to beside a calibration."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from maoi.core.types.calibration import Calibration
from maoi.solver.paper.device_costs import has_payload
from maoi.solver.paper.spec import DeviceSpec

_FLOPS_KEYS = ("resnet_flops", "ds2_flops", "tft_flops")
_RAW_SIZE_KEYS = ("signal_points", "signal_features", "signal_bits")


def key_warnings(devices: Sequence[DeviceSpec], calibrations: Mapping[str, Calibration]) -> list[str]:
    """Each warning once, however many devices it concerns."""
    names = defaultdict(list)
    for number, device in enumerate(devices, start=1):
        for warning in _warnings(device, calibrations[device.calibration] if device.calibration else None):
            names[warning].append(device.name or f"device-{number}")
    return [
        f"device {first!r:.60}{f' and {len(others):,} more' if others else ''}: {warning}"
        for warning, (first, *others) in names.items()
    ]


def _warnings(device: DeviceSpec, calibration: Calibration | None) -> Iterator[str]:
    stated = device.model_fields_set
    if "detector_share" in stated and (calibration is None or "detector" not in calibration.networks):
        yield "detector_share has no effect without a calibration that has a detector"
    if calibration is None:
        return
    laws = {"time": "flops_per_s", "energy": "joules_per_flop"}
    measured = [cost for cost, key in laws.items() if key not in stated]
    for key in _FLOPS_KEYS:
        if key in stated and measured:
            yield f"the calibration overrides {key}: the device takes the measured {' and '.join(measured)}"
    if "tft_base_frames" in stated and "tft_flops" not in stated:
        yield "the calibration overrides tft_base_frames"
    if measured == ["energy"]:
        yield (
            "flops_per_s changes the networks' time and leaves their measured energy. "
            "For a slower device, set slowdown"
        )
    if device.payload_bits is not None:
        return
    if has_payload(calibration):
        yield from (f"the calibration's payload overrides {key}" for key in _RAW_SIZE_KEYS if key in stated)
    elif device.place != "local":
        yield (
            f"{device.calibration} has no measured payload, so the plan assumes the raw size, which is "
            "several times what the agent sends. Run `maoi calibrate` again, or set payload_bits"
        )
