"""The paper's size, time and energy of one device's update, from its constants or from a calibration."""

from typing import NamedTuple

from maoi.core.types.calibration import Calibration
from maoi.core.types.names import MODALITIES, NETWORK_OF, NetworkName
from maoi.solver.paper.spec import DeviceSpec, EdgeSpec

__all__ = [
    "Computing",
    "channel_gain",
    "computing",
    "flops",
    "noise_w",
    "payload_bits",
    "sensing_j",
    "sensing_s",
]

Triple = tuple[float, ...]  # image, audio, signal
_RESNET_BASE_PIXELS = 224 * 224
_NETWORKS = tuple(NETWORK_OF[modality] for modality in MODALITIES)


class Computing(NamedTuple):
    local_s: Triple
    edge_s: Triple
    local_j: float


def sensing_s(device: DeviceSpec) -> Triple:
    return (0.0, device.audio_s, device.signal_s)


def payload_bits(device: DeviceSpec) -> float:
    """S = S^img + S^aud + S^sig."""
    if device.payload_bits is not None:
        return device.payload_bits
    pixels, _, frames = _input_sizes(device)
    signal_bits = frames * device.signal_points * device.signal_features * device.signal_bits
    return pixels * device.image_channels * 8 + _audio_bits(device) + signal_bits


def sensing_j(device: DeviceSpec) -> float:
    """E^sens = E^img + E^aud + E^sig."""
    image_j = device.camera_j + device.pixel_j * _input_sizes(device)[0] * device.image_channels
    audio_j = device.mic_w * device.audio_s + device.adc_j_per_bit * _audio_bits(device)
    return image_j + audio_j + device.radar_w * device.signal_s


def flops(device: DeviceSpec, calibration: Calibration | None = None) -> Triple:
    """O_ResNet, O_DS2 and O_TFT. A calibration brings its own counts, and how they scale."""
    pixels, seconds, frames = sizes = _input_sizes(device)
    stated = (
        device.resnet_flops * pixels / _RESNET_BASE_PIXELS,
        device.ds2_flops * seconds,
        device.tft_flops * (frames / device.tft_base_frames) ** 2,
    )
    if calibration is None:
        return stated
    return tuple(
        own if f"{name}_flops" in device.model_fields_set else _counted_flops(calibration, name, size)
        for name, size, own in zip(_NETWORKS, sizes, stated, strict=True)
    )


def computing(
    device: DeviceSpec, edge: EdgeSpec, on_device: Calibration | None, on_edge: Calibration | None
) -> Computing:
    """T^comp = O / f in both places and E^comp = γ ΣO, or what was measured where no f or γ is given."""
    counts = flops(device, on_device)
    sizes = tuple(zip(_NETWORKS, _input_sizes(device), strict=True))

    def times_s(spec: DeviceSpec | EdgeSpec, measured: Calibration | None) -> Triple:
        if measured is None or "flops_per_s" in spec.model_fields_set:
            return tuple(count / spec.flops_per_s for count in counts)
        return tuple(measured.networks[name].time_s.at(size) if size else 0.0 for name, size in sizes)

    if on_device is None or "joules_per_flop" in device.model_fields_set:
        local_j = device.joules_per_flop * sum(counts)
    else:
        cpu_s = sum(on_device.networks[name].cpu_s.at(size) for name, size in sizes if size)
        local_j = on_device.power.core_w * cpu_s
    return Computing(times_s(device, on_device), times_s(edge, on_edge), local_j)


def channel_gain(device: DeviceSpec, edge: EdgeSpec) -> float:
    """g = h^−δ."""
    return device.channel_gain or device.distance_m**-edge.path_loss_exponent


def noise_w(edge: EdgeSpec) -> float:
    return 10 ** (edge.noise_dbm / 10) / 1000


def _counted_flops(calibration: Calibration, name: NetworkName, size: float) -> float:
    cost = calibration.networks[name]
    return cost.flops.at(size) if cost.flops and size else calibration.o_base[name] * size / cost.base_size


def _input_sizes(device: DeviceSpec) -> Triple:
    """Pixels, seconds of audio, and signal frames L."""
    return (
        device.image_width_px * device.image_height_px,
        device.audio_s,
        device.signal_rate_hz * device.signal_s,
    )


def _audio_bits(device: DeviceSpec) -> float:
    return device.audio_s * device.audio_rate_hz * device.audio_channels * device.audio_bits
