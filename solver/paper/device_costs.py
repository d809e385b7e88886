"""The paper's size, time and energy of one device's update, from its constants or from a calibration."""

from typing import NamedTuple

from maoi.core.types.calibration import Calibration
from maoi.core.types.names import MODALITIES, NETWORK_OF, NetworkName
from maoi.solver.age import Floats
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
_NONE: Triple = (0.0, 0.0, 0.0)
_RESNET_BASE_PIXELS = 224 * 224
_NETWORKS = tuple(NETWORK_OF[modality] for modality in MODALITIES)


class Computing(NamedTuple):
    local_s: Triple
    edge_s: Triple
    local_j: float


class UpdateCosts(NamedTuple):
    """What each modality takes of one update. The last axis of each array is the modality."""

    sensing_s: Floats  # until the networks can start
    local_s: Floats
    edge_s: Floats  # all but the transfer
    bits: Floats
    sensing_j: Floats  # in either place
    local_j: Floats
    encode_j: Floats
    local_busy_s: Floats  # of the device's processor
    edge_busy_s: Floats


def sensing_s(device: DeviceSpec) -> Triple:
    return (0.0, device.audio_s, device.signal_s)


def payload_bits(device: DeviceSpec) -> float:
    """S = S^img + S^aud + S^sig."""
    return sum(_raw_bits(device)) if device.payload_bits is None else device.payload_bits


def sensing_j(device: DeviceSpec) -> float:
    """E^sens = E^img + E^aud + E^sig."""
    return sum(_sensors_j(device))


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
    local_s, edge_s, local_j = _networks(device, edge, on_device, on_edge)
    return Computing(local_s, edge_s, sum(local_j))


def update_costs(
    device: DeviceSpec, edge: EdgeSpec, on_device: Calibration | None, on_edge: Calibration | None
) -> tuple[Triple, ...]:
    """The fields of `UpdateCosts` for one device. A calibration adds the work that the paper leaves out."""
    local_s, edge_s, local_j = _networks(device, edge, on_device, on_edge)
    bits = _sent_bits(device, on_device)
    if on_device is None:
        return sensing_s(device), local_s, edge_s, bits, _sensors_j(device), local_j, _NONE, local_s, _NONE
    features_s, features_j = _features(device, on_device)
    encode_s, encode_j = _encoding(device, on_device)
    detector_s, detector_j = _detector(device, on_device)
    return (
        _added(sensing_s(device), (sum(features_s),) * 3),
        local_s,
        _added(edge_s, (sum(encode_s),) * 3),
        bits,
        _added(_sensors_j(device), features_j),
        _added(local_j, detector_j),
        encode_j,
        _added(features_s, local_s, detector_s),
        _added(features_s, encode_s),
    )


def has_payload(calibration: Calibration) -> bool:
    """False for a file from before the payload was measured."""
    return all(calibration.step(f"encode_{modality}").payload_bytes for modality in MODALITIES)


def channel_gain(device: DeviceSpec, edge: EdgeSpec) -> float:
    """g = h^−δ."""
    return device.channel_gain or device.distance_m**-edge.path_loss_exponent


def noise_w(edge: EdgeSpec) -> float:
    return 10 ** (edge.noise_dbm / 10) / 1000


def _networks(
    device: DeviceSpec, edge: EdgeSpec, on_device: Calibration | None, on_edge: Calibration | None
) -> tuple[Triple, Triple, Triple]:
    """Each network's time here, its time at the edge, and its energy here."""
    counts = flops(device, on_device)
    sizes = tuple(zip(_NETWORKS, _input_sizes(device), strict=True))

    def times_s(spec: DeviceSpec | EdgeSpec, measured: Calibration | None) -> Triple:
        if measured is None or "flops_per_s" in spec.model_fields_set:
            return tuple(spec.slowdown * count / spec.flops_per_s for count in counts)
        return tuple(spec.slowdown * measured.networks[name].time_s.at(n) if n else 0.0 for name, n in sizes)

    if on_device is None or "joules_per_flop" in device.model_fields_set:
        energies_j = tuple(device.joules_per_flop * count for count in counts)
    else:
        energies_j = tuple(on_device.energy_j(name, size) if size else 0.0 for name, size in sizes)
    return times_s(device, on_device), times_s(edge, on_edge), _scaled(energies_j, device.slowdown)


def _features(device: DeviceSpec, calibration: Calibration) -> tuple[Triple, Triple]:
    """Their time and energy. They are measured together, so each modality gets a third."""
    step, thirds = calibration.step("features"), (device.slowdown / 3,) * 3
    return _scaled(thirds, step.time_s), _scaled(thirds, step.cpu_s * calibration.power.core_w)


def _encoding(device: DeviceSpec, calibration: Calibration) -> tuple[Triple, Triple]:
    times_s, cpu_s, _ = _encoding_steps(device, calibration)
    return _scaled(times_s, device.slowdown), _scaled(cpu_s, device.slowdown * calibration.power.core_w)


def _encoding_steps(device: DeviceSpec, calibration: Calibration) -> tuple[Triple, ...]:
    """Time, CPU time and bits. The picture is larger when the detector is to see it too."""

    def figures(name: str) -> Triple:
        step = calibration.step(f"encode_{name}")
        return step.time_s, step.cpu_s, 8 * (step.payload_bytes or 0.0)

    share = device.detector_share if "encode_detector" in calibration.steps else 0.0
    image = _added(_scaled(figures("image"), 1 - share), _scaled(figures("detector"), share))
    return tuple(zip(image, figures("audio"), figures("signal"), strict=True))


def _detector(device: DeviceSpec, calibration: Calibration) -> tuple[Triple, Triple]:
    """Its mean time and energy for an update, all of it the image's. It runs last, so it delays no answer."""
    if "detector" not in calibration.networks or not _input_sizes(device)[0]:
        return _NONE, _NONE
    size, runs = _working_size(calibration, "detector"), device.slowdown * device.detector_share
    time_s = calibration.networks["detector"].time_s.at(size)
    return (runs * time_s, 0.0, 0.0), (runs * calibration.energy_j("detector", size), 0.0, 0.0)


def _sent_bits(device: DeviceSpec, calibration: Calibration | None) -> Triple:
    """The raw size, or the measured one in proportion to the input. A stated size is split likewise."""
    bits = _raw_bits(device)
    if calibration and has_payload(calibration):
        *_, measured = _encoding_steps(device, calibration)
        inputs = zip(measured, _input_sizes(device), _NETWORKS, strict=True)
        bits = tuple(each * size / _working_size(calibration, name) for each, size, name in inputs)
    if device.payload_bits is None:
        return bits
    return _scaled(bits, device.payload_bits / sum(bits)) if sum(bits) else (device.payload_bits / 3,) * 3


def _raw_bits(device: DeviceSpec) -> Triple:
    pixels, _, frames = _input_sizes(device)
    signal_bits = frames * device.signal_points * device.signal_features * device.signal_bits
    return pixels * device.image_channels * 8, _audio_bits(device), signal_bits


def _sensors_j(device: DeviceSpec) -> Triple:
    image_j = device.camera_j + device.pixel_j * _input_sizes(device)[0] * device.image_channels
    audio_j = device.mic_w * device.audio_s + device.adc_j_per_bit * _audio_bits(device)
    return image_j, audio_j, device.radar_w * device.signal_s


def _working_size(calibration: Calibration, name: NetworkName) -> float:
    cost = calibration.networks[name]
    return cost.sweep.paced.size if cost.sweep else cost.base_size


def _added(*triples: Triple) -> Triple:
    return tuple(map(sum, zip(*triples, strict=True)))


def _scaled(triple: Triple, factor: float) -> Triple:
    return tuple(factor * value for value in triple)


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
