"""The entrants of `maoi compare`. Each is a choice of settings for the one agent. None tells events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from maoi.core.settings import Settings
from maoi.core.types.names import Place

TORCH = "fixed interval, plain PyTorch"
LOCAL = "fixed interval, our engines"
OFFLOAD = "always offload"
PAPER = "paper's JSO"
CALIBRATED = "calibrated JSO"
STEADY = "ours, steady pacing"
OURS = "ours"

_UNLIMITED_W = 1e9


@dataclass(frozen=True)
class Entrant:
    policy: str
    place: Place | Literal["auto"] = "auto"
    interval_s: float | None = None  # of the policy `fixed`
    power_budget_w: float = _UNLIMITED_W
    pacing: Literal["steady", "content"] = "steady"
    plain_pytorch: bool = False
    reuse: bool = False

    def applied_to(self, settings: Settings) -> Settings:
        keys = ("policy", "place", "interval_s", "power_budget_w", "pacing")
        plan = {key: getattr(self, key) for key in keys} | {"file": None}
        return changed(
            settings, {"plan": plan, "watch": {"enabled": True, "events": False, "reuse": self.reuse}}
        )


def changed(settings: Settings, tables: Mapping[str, Mapping[str, Any]]) -> Settings:
    """With these keys of these tables replaced. The values are not checked."""
    return settings.model_copy(
        update={name: getattr(settings, name).model_copy(update=keys) for name, keys in tables.items()}
    )
