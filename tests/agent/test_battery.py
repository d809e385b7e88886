import pytest

from maoi.agent.battery import battery_of, check_idle_power, on_battery
from maoi.core.errors import InputError
from maoi.core.settings.load import load_settings
from support.records import start_record

BATTERY = {"battery_wh": 36, "battery_hours": 12}


def test_the_budget_follows_from_the_battery_and_includes_idle_power():
    settings = on_battery(load_settings(overrides={"power": BATTERY}))
    assert (settings.plan.power_budget_w, settings.power.include_idle) == (3, True)
    assert on_battery(settings) == settings
    check_idle_power(settings, 2.7)


def test_the_time_left_is_the_charge_left_at_the_mean_power():
    start = start_record(settings={"power": BATTERY})
    assert battery_of(start, 2.0, 3600)["left_s"] == (36 - 2) / 2 * 3600
    assert [battery_of(start, power_w, 1e6)["left_s"] for power_w in (2.0, None)] == [0, None]
    assert battery_of(start_record(), 2.0, 3600) is None


@pytest.mark.parametrize(
    ("overrides", "idle_w", "message"),
    [
        ({"power": BATTERY}, None, "power.idle_w"),
        ({"power": BATTERY}, 4.0, "empties it in 9 h"),
        ({"power": BATTERY, "plan": {"power_budget_w": 1}}, 1.0, "not both"),
        ({"power": {"battery_wh": 36}}, 1.0, "needs both"),
        ({"power": {"radar_w": 1e308}}, 1.0, "power.radar_w"),
    ],
)
def test_what_cannot_work_is_refused(overrides, idle_w, message):
    with pytest.raises(InputError, match=message):
        check_idle_power(on_battery(load_settings(overrides=overrides)), idle_w)
