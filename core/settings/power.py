"""How energy is measured or estimated."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from maoi.core.types.schema import Typed

# Each meter is a module of profiling/meters. `auto` tries them in this order.
METERS = ("auto", "estimate", "hwmon", "pmic", "rapl", "battery")


class PowerSettings(Typed):
    meter: str = Field(
        "auto", description=f"`{'`, `'.join(METERS)}` or `hwmon:NAME`. `estimate` goes by CPU time"
    )
    core_w: float | None = Field(
        None, gt=0, le=1000, description="Watts above idle for each busy core. Default: measured, or assumed"
    )
    idle_w: float | None = Field(
        None, ge=0, le=100_000, description="Watts at rest. Default: measured, or unknown"
    )
    include_idle: bool = Field(False, description="Whether idle power counts against the budget")
    battery_wh: float | None = Field(
        None, ge=0.001, le=1e7, description="The battery's usable charge at the start: mAh × volts / 1000"
    )
    battery_hours: float | None = Field(None, ge=0.001, le=1e5, description="How long it must last")
    # The paper's figures: no meter here sees the sensors or the radio apart.
    camera_j: float = Field(0.005, ge=0, le=1000, description="The camera's energy for one frame")
    mic_w: float = Field(0.01056, ge=0, le=1000, description="The microphone's power while it senses")
    radar_w: float = Field(0.05, ge=0, le=1000, description="The radar's power while it senses")
    radio_w: float = Field(0.1, ge=0, le=1000, description="The radio's power while it sends")

    @field_validator("meter")
    @classmethod
    def _known_meter(cls, meter: str) -> str:
        if meter not in METERS and not (meter.startswith("hwmon:") and meter != "hwmon:"):
            raise ValueError(f"must be one of {', '.join(METERS)} or hwmon:NAME")
        return meter

    @model_validator(mode="after")
    def _whole_battery(self) -> Self:
        if (self.battery_wh is None) != (self.battery_hours is None):
            raise ValueError("a battery needs both battery_wh and battery_hours")
        return self
