"""A policy is a choice of settings for the one agent, so all sense and account alike. None tells events."""

from dataclasses import dataclass
from typing import Literal

from maoi.core.settings import Settings
from maoi.core.types.names import Place

TORCH = "fixed interval, plain PyTorch"
LOCAL = "fixed interval, our engines"
OFFLOAD = "always offload"
PAPER = "paper's JSO"
STEADY = "ours, steady pacing"
OURS = "ours"

_UNLIMITED_W = 1e9


@dataclass(frozen=True)
class Policy:
    place: Place | Literal["auto"]
    interval_s: float | None = None  # None: the planner sets it, within `power_budget_w`
    power_budget_w: float = _UNLIMITED_W
    pacing: Literal["steady", "content"] = "steady"
    plain_pytorch: bool = False
    reuse: bool = False

    def applied_to(self, settings: Settings) -> Settings:
        chosen = {
            "place": self.place,
            "min_interval_s": self.interval_s or settings.plan.min_interval_s,
            "power_budget_w": self.power_budget_w,
            "pacing": self.pacing,
        }
        watch = settings.watch.model_copy(update={"enabled": True, "events": False, "reuse": self.reuse})
        return settings.model_copy(update={"plan": settings.plan.model_copy(update=chosen), "watch": watch})
