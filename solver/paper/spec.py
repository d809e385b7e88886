"""What a fleet file may say. Every default is the paper's value, or our choice where it gives none."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from maoi.core.types.schema import Typed

__all__ = ["FORMAT_VERSION", "MAX_DEVICES", "DeviceSpec", "EdgeSpec", "FleetSpec"]

FORMAT_VERSION = 1
MAX_DEVICES = 100_000


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_switch)]
# The bounds are far beyond any device. They keep every product and quotient of the model finite.
Amount = Annotated[Number, Field(ge=0, le=1e18)]
Positive = Annotated[Number, Field(ge=1e-9, le=1e18)]
Slowdown = Annotated[Number, Field(ge=1e-3, le=1e6)]


def _three(value: Any) -> Any:
    if isinstance(value, int | float | str):
        return (value,) * 3
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("expected one number, or three: [image, audio, signal]")
    return value


PerModality = Annotated[tuple[Amount, Amount, Amount], BeforeValidator(_three)]


class EdgeSpec(Typed):
    """The server and the radio channel: the keys of a fleet file's [edge]."""

    capacity_bits: Amount | None = None  # S_th
    bandwidth_hz: Positive = 1e6  # B
    noise_dbm: Number = Field(-100.0, ge=-200, le=100)  # ω_0
    path_loss_exponent: Number = Field(2.0, ge=0, le=8)  # δ
    flops_per_s: Positive = 10e9  # f_edge
    calibration: str | None = None
    slowdown: Slowdown = 1.0


class DeviceSpec(Typed):
    """One device: the keys of a fleet file's [[device]]."""

    name: str | None = Field(None, min_length=1, max_length=128)
    place: Literal["auto", "local", "edge"] = "auto"
    psi: PerModality = (1.0, 1.0, 1.0)  # the middle of the experiments' range
    event_rate_per_s: PerModality = (0.8, 0.8, 0.8)  # λ
    power_budget_w: Positive = 1.0  # E^max
    min_interval_s: Positive = 2.0  # τ_min

    distance_m: Number = Field(15.3, ge=0.001, le=1e6)  # the mean over the paper's square
    channel_gain: Number | None = Field(None, ge=1e-30, le=1)  # replaces distance_m
    transmit_w: Positive = 0.1  # P
    payload_bits: Amount | None = None  # replaces the raw size, as for a compressed update

    image_width_px: Amount = 224
    image_height_px: Amount = 224
    image_channels: Amount = 3
    audio_s: Amount = 2.0
    audio_rate_hz: Amount = 16_000
    audio_bits: Amount = 16
    audio_channels: Amount = 1
    signal_s: Amount = 3.0
    signal_rate_hz: Amount = 80
    signal_points: Amount = 10
    signal_features: Amount = 4
    signal_bits: Amount = 16

    camera_j: Amount = 5e-3  # κ^cam
    pixel_j: Amount = 15e-12  # e^pix
    mic_w: Amount = 8e-3  # P^aud
    adc_j_per_bit: Amount = 1e-8  # α
    radar_w: Amount = 50e-3  # P^sig

    # A calibration replaces those of the next five that are left out.
    resnet_flops: Amount = 4e9  # at 224 × 224 pixels
    ds2_flops: Amount = 5e9  # for a second of audio
    tft_flops: Amount = 0.45e9  # at tft_base_frames
    flops_per_s: Positive = 1e9  # f_local
    joules_per_flop: Amount = 1e-9  # γ
    tft_base_frames: Positive = 200  # L_base
    calibration: str | None = None
    slowdown: Slowdown = 1.0  # multiplies the time and the energy of all computing
    detector_share: Number = Field(1.0, ge=0, le=1)  # of the updates; only a calibration has a detector


class FleetSpec(Typed):
    """A fleet, as a fleet file has it. `defaults` fills in what a device leaves out."""

    version: Literal[1] = 1
    sustainable: bool = True
    edge: EdgeSpec = EdgeSpec()
    defaults: DeviceSpec = DeviceSpec()
    device: tuple[DeviceSpec, ...] = ()

    @field_validator("defaults")
    @classmethod
    def _refuse_a_name(cls, defaults: DeviceSpec) -> DeviceSpec:
        if defaults.name is not None:
            raise ValueError("the defaults cannot have a name, since each device needs its own")
        return defaults

    def devices_with_defaults(self) -> tuple[DeviceSpec, ...]:
        if not (defaults := self.defaults.model_dump(exclude_unset=True)):
            return self.device
        return tuple(
            DeviceSpec(**over_defaults(device.model_dump(exclude_unset=True), defaults))
            for device in self.device
        )


def over_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A device's own distance also replaces a default gain, which would otherwise win over it."""
    full = {**defaults, **values}
    if "distance_m" in values and "channel_gain" not in values:
        full.pop("channel_gain", None)
    return full
