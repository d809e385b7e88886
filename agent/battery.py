"""A battery and a time to last, in place of a budget in watts."""

from typing import Any

from maoi.core.errors import InputError
from maoi.core.phrases import significant
from maoi.core.settings import Settings
from maoi.core.types.records import StartRecord

_J_PER_WH = 3600


def on_battery(settings: Settings) -> Settings:
    """With the budget that the battery allows, if there is one. A battery also pays for the idle machine."""
    charge_wh, hours = settings.power.battery_wh, settings.power.battery_hours
    if charge_wh is None or hours is None:
        return settings
    budget_w = charge_wh / hours
    if "power_budget_w" in settings.plan.model_fields_set and settings.plan.power_budget_w != budget_w:
        raise InputError(
            f"plan.power_budget_w is {settings.plan.power_budget_w:g}, but {charge_wh:g} Wh for {hours:g} h "
            f"is {budget_w:.3g} W. Give a budget or a battery, not both"
        )
    plan = settings.plan.model_copy(update={"power_budget_w": budget_w})
    power = settings.power.model_copy(update={"include_idle": True})
    return settings.model_copy(update={"plan": plan, "power": power})


def check_idle_power(settings: Settings, idle_w: float | None) -> None:
    """Refuse a time that no plan could reach."""
    charge_wh, hours = settings.power.battery_wh, settings.power.battery_hours
    if charge_wh is None or hours is None:
        return
    if idle_w is None:
        raise InputError(
            "a battery also pays for the idle machine, and no meter here has measured that. "
            "Give it in watts, with --set power.idle_w=W"
        )
    if idle_w * hours >= charge_wh:
        raise InputError(
            f"{charge_wh:g} Wh cannot last {hours:g} h: at rest this machine draws {idle_w:.3g} W, "
            f"which empties it in {significant(charge_wh / idle_w, 3)} h"
        )


def battery_wh(start: StartRecord) -> float | None:
    """The charge with which a run began."""
    return start.settings.get("power", {}).get("battery_wh")


def battery_of(start: StartRecord, power_w: float | None, run_s: float | None) -> dict[str, Any] | None:
    """None without a battery. `left_s` is an estimate from the mean power so far: no gauge is read."""
    if (charge_wh := battery_wh(start)) is None:
        return None
    left_s = max(0.0, charge_wh * _J_PER_WH / power_w - (run_s or 0.0)) if power_w else None
    return {"charge_wh": charge_wh, "left_s": left_s}
