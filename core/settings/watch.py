"""Watching the sensors between ticks, and the events that come of it."""

from typing import Literal

from pydantic import Field

from maoi.core.types.schema import Typed


class WatchSettings(Typed):
    enabled: bool = Field(
        True, description="`false` gives the paper's periodic agent: no events and no reuse"
    )
    events: bool = Field(True, description="Run networks between ticks, and tell events")
    reuse: bool = Field(True, description="An input that has not changed keeps its answer")
    reuse_max_age_s: float = Field(60.0, ge=0, description="A reused answer is computed again this often")
    tick_share: float = Field(
        0.25, gt=0, le=1, description="The share of the available power that is kept for answers"
    )
    wake_camera: tuple[Literal["radar", "sound"], ...] = Field(
        (), description="Cameras rest until one of these notices something: `radar`, `sound`"
    )
    camera_awake_s: float = Field(10.0, gt=0, description="How long they then watch")
    presence_hold_s: float = Field(
        3.0,
        gt=0,
        description="Presence ends after this long without a target. "
        "Unless you raise it, sooner for someone who walks out",
    )
    max_events_per_min: int = Field(
        120, ge=1, description="The most starts of one kind from one stream, and as many again in zones"
    )

    @property
    def tells(self) -> bool:
        return self.enabled and self.events

    @property
    def reuses(self) -> bool:
        return self.enabled and self.reuse
