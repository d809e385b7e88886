"""What the plan must keep to."""

from typing import Annotated, Literal

from pydantic import Field

from maoi.core.types.schema import Typed

# Answers always get this much of the budget: a background that uses it all up must not silence the node.
MIN_FREE_SHARE = 0.1


class PlanSettings(Typed):
    power_budget_w: float = Field(1.0, ge=1e-6, description="The mean power that the node may use")
    min_interval_s: float = Field(2.0, ge=0.01, le=86_400, description="The shortest time between updates")
    place: Literal["auto", "local", "edge"] = Field("auto", description="Where the networks run")
    calibration: str | None = Field(
        None, description="A file from `maoi calibrate`, in place of the cached one"
    )
    pacing: Literal["steady", "content"] = Field(
        "content", description="`content` renews an answer sooner while its stream is busy"
    )
    store_s: float = Field(300.0, gt=0, description="The energy store holds this many seconds of the budget")
    policy: str = Field("maoi", description="What decides which networks run")
    interval_s: float | None = Field(
        None, ge=0.01, le=86_400, description="The interval of the policy `fixed`. Default: `min_interval_s`"
    )
    file: str | None = Field(None, description="A plan from `maoi solve`, which `fixed` follows")
    device: str | None = Field(
        None, description="This node's row in that plan. Default: its `name`, or the only row"
    )
    weights: dict[str, Annotated[float, Field(ge=0.01, le=100)]] = Field(
        {}, description="By stream, what its answers and events are worth. Default: 1 each"
    )
    slowdown: float = Field(
        1.0,
        ge=0.01,
        le=1000,
        description="A repeatable run takes this many times its calibration's time and energy",
    )
    switch_margin: float = Field(
        0.015, ge=0, lt=1, description="The share of an answer's cost that a change of place must save"
    )
    switch_updates: int = Field(2, ge=1, description="For how many updates in a row it must do so")
