"""The files here have the kernel's and the firmware's formats. Their values are made up."""

import itertools
import os
import platform
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from maoi.core.errors import InputError
from maoi.core.settings.load import load_settings
from maoi.core.settings.power import METERS, PowerSettings
from maoi.core.types.calibration import PowerModel
from maoi.profiling.measure.power import assumed_power, measure_power
from maoi.profiling.meters import cpu_clock, find_source, open_meter, survey
from maoi.profiling.meters.interface import Integrated, MeterUnavailable
from maoi.profiling.meters.meter import HardwareMeter
from maoi.profiling.meters.pmic import rails_w
from support.machine_files import fake_vcgencmd, write_files
from support.waiting import wait_until

FULL_UJ = 262_143_328_850
PMIC = """\
 3V7_WL_SW_A current(0)=0.10000000A
   3V3_SYS_A current(1)=0.05000000A
  VDD_CORE_A current(7)=2.00000000A
 3V7_WL_SW_V volt(8)=3.70000000V
   3V3_SYS_V volt(9)=3.30000000V
  VDD_CORE_V volt(15)=0.85000000V
     EXT5V_V volt(24)=5.10000000V
      BATT_V volt(25)=0.00000000V
"""
PMIC_W = 0.37 + 0.165 + 1.7
ESTIMATE = PowerModel(meter="estimate", estimated=True, core_w=4)


@pytest.fixture(autouse=True)
def no_vcgencmd(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))


def zone(sysfs, folder, name, energy_uj):
    write_files(
        sysfs / "class/powercap" / folder, name=name, energy_uj=energy_uj, max_energy_range_uj=FULL_UJ
    )


def test_rapl_adds_packages_and_memory_once_each(tmp_path):
    zones = {
        "intel-rapl:0": "package-0",
        "intel-rapl:0:0": "core",
        "intel-rapl:0:2": "dram",
        "intel-rapl:1": "package-1",
        "intel-rapl:2": "psys",
        "intel-rapl-mmio:0": "package-0",
    }
    for folder, name in zones.items():
        zone(tmp_path, folder, name, 5_000_000)
    source = find_source("auto", tmp_path)
    for index, (folder, name) in enumerate(zones.items()):
        zone(tmp_path, folder, name, 5_000_000 + 10**index * 1_000_000)
    assert (source.name, source.joules(), source.joules()) == ("rapl", 1 + 100 + 1000, 0)


@pytest.mark.parametrize(("before_uj", "joules"), [(FULL_UJ - 2_000_000, 5), (9_000_000, 3)])
def test_rapl_tells_a_wrap_from_a_reset(tmp_path, before_uj, joules):
    zone(tmp_path, "intel-rapl:0", "package-0", before_uj)
    source = find_source("rapl", tmp_path)
    zone(tmp_path, "intel-rapl:0", "package-0", 3_000_000)
    assert source.joules() == joules


def test_rapl_that_only_root_may_read_says_how_to_grant_access(tmp_path, monkeypatch):
    zone(tmp_path, "intel-rapl:0", "package-0", 1)
    (tmp_path / "class/powercap/intel-rapl:0/energy_uj").chmod(0)
    if os.geteuid() == 0:  # no mode keeps root out
        read_text = Path.read_text

        def as_a_user(path, **options):
            if not path.stat().st_mode & 0o444:
                raise PermissionError
            return read_text(path, **options)

        monkeypatch.setattr(Path, "read_text", as_a_user)
    reason = survey(tmp_path)["rapl"]
    assert "sudo chmod a+r /sys/class/powercap/intel-rapl:*/energy_uj" in reason and "udev" in reason
    assert find_source("auto", tmp_path) is None
    with pytest.raises(InputError, match=r"power\.meter: rapl .* no permission"):
        find_source("rapl", tmp_path)


@pytest.mark.parametrize(
    ("folder", "files", "name", "watts"),
    [
        (
            "hwmon/hwmon2",
            {"name": "ina219", "power1_input": 2_460_000, "in1_input": 5100},
            "hwmon:ina219",
            2.46,
        ),
        ("hwmon/hwmon2", {"name": "ina3221", "in1_input": 5000, "curr1_input": 1200}, "hwmon:ina3221", 6),
        (
            "power_supply/BAT0",
            {"type": "Battery", "status": "Discharging", "power_now": 7_500_000},
            "battery",
            7.5,
        ),
        (
            "power_supply/axp20x-battery",
            {"type": "Battery", "status": "Discharging", "current_now": -500_000, "voltage_now": 3_800_000},
            "battery",
            1.9,
        ),
    ],
)
def test_power_is_read_in_the_kernels_units(tmp_path, folder, files, name, watts):
    write_files(tmp_path / "class/hwmon/hwmon0", name="amdgpu", power1_input=30_000_000)
    write_files(
        tmp_path / "class/power_supply/hidpp_battery_0", type="Battery", scope="Device", status="Discharging"
    )
    write_files(tmp_path / "class/power_supply/AC", type="Mains", online=0)
    write_files(tmp_path / "class" / folder, **files)
    source = find_source("auto", tmp_path)
    assert (source.name, source.watts()) == (name, pytest.approx(watts))


def test_one_of_several_chips_must_be_named(tmp_path):
    for index, address in enumerate(("1-0040", "1-0041")):
        write_files(tmp_path / f"class/hwmon/hwmon{index}", name="ina226", power1_input=(index + 1) * 10**6)
        (tmp_path / address).mkdir()
        (tmp_path / f"class/hwmon/hwmon{index}/device").symlink_to(tmp_path / address)
    assert "hwmon:1-0040, hwmon:1-0041" in survey(tmp_path)["hwmon"]
    assert find_source("hwmon:1-0041", tmp_path).watts() == 2


def test_each_meter_says_why_it_cannot_be_read(tmp_path):
    write_files(tmp_path / "class/power_supply/BAT0", type="Battery", status="Charging", power_now=9)
    write_files(tmp_path / "class/hwmon/hwmon0", name="ina219", power1_input="")
    reasons = survey(tmp_path)
    assert "not running on its battery" in reasons["battery"]
    assert "holds no number" in reasons["hwmon"]
    assert "not installed" in reasons["pmic"]
    assert "no package zone" in reasons["rapl"]


def test_pmic_sums_the_rails_that_have_a_current(tmp_path):
    fake_vcgencmd(tmp_path / "bin", PMIC)
    source = find_source("auto", tmp_path)
    assert (source.name, source.watts()) == ("pmic", pytest.approx(PMIC_W))


@pytest.mark.parametrize("listing", ["", 'error=1 error_msg="Command not registered"', PMIC[:190]])
def test_an_older_pi_or_half_a_listing_is_no_reading(listing):
    with pytest.raises(MeterUnavailable):
        rails_w(listing)


def test_readings_of_power_are_integrated():
    source = Integrated("x", iter([2.0, 4.0, 4.0]).__next__, 1, now_s=iter([0.0, 1.0, 3.0]).__next__)
    assert [source.joules(), source.joules()] == [3, 8]


def test_without_a_meter_energy_is_cpu_time_at_the_stated_power(tmp_path):
    start_s = time.process_time()
    meter = open_meter(PowerSettings(core_w=100), ESTIMATE, sysfs=tmp_path)
    while time.process_time() < start_s + 0.1:
        pass
    assert meter.energy_j() == pytest.approx(100 * (time.process_time() - start_s), rel=0.1)
    assert meter.estimated and meter.idle_w is None


def test_a_meter_gives_energy_above_idle_and_never_falls(tmp_path):
    zone(tmp_path, "intel-rapl:0", "package-0", 0)
    start_s = time.monotonic()
    meter = open_meter(
        PowerSettings(), PowerModel(meter="rapl", estimated=False, core_w=4, idle_w=10), sysfs=tmp_path
    )
    time.sleep(0.1)
    assert meter.energy_j() == 0
    zone(tmp_path, "intel-rapl:0", "package-0", 10**10)
    wait_until(lambda: meter.energy_j() > 0)
    seen_j = meter.energy_j()
    assert 10_000 - 10 * (time.monotonic() - start_s) <= seen_j <= 10_000 - 10 * 0.1
    meter.close()
    assert meter.energy_j() == seen_j and not meter.estimated


def test_cpu_time_fills_in_while_a_battery_is_charging(tmp_path, caplog):
    battery = tmp_path / "class/power_supply/BAT0"
    write_files(battery, type="Battery", status="Discharging", power_now=1)
    meter = HardwareMeter(find_source("battery", tmp_path), core_w=4, idle_w=0)
    write_files(battery, status="Charging")
    wait_until(lambda: sum(range(10**5)) and meter.energy_j() > 0.05)
    assert meter.estimated
    write_files(battery, power_now=10**12, status="Discharging")
    wait_until(lambda: meter.energy_j() > 1000)
    meter.close()
    assert caplog.text.count("not running on its battery") == 1


@pytest.mark.parametrize(
    ("settings", "calibrated", "name", "warning"),
    [
        ({}, {"meter": "estimate"}, "estimate", ""),
        ({"meter": "estimate"}, {"meter": "rapl", "idle_w": 3}, "estimate", ""),
        ({}, {"meter": "battery", "idle_w": 3}, "estimate", "battery cannot be read"),
        ({"meter": "rapl"}, {"meter": "battery", "idle_w": 3}, "estimate", "idle power on rapl is unknown"),
        ({"meter": "rapl", "idle_w": 2}, {"meter": "estimate"}, "rapl", ""),
    ],
)
def test_hardware_is_used_only_with_its_own_idle_power(tmp_path, caplog, settings, calibrated, name, warning):
    zone(tmp_path, "intel-rapl:0", "package-0", 0)
    meter = open_meter(PowerSettings(**settings), ESTIMATE.model_copy(update=calibrated), sysfs=tmp_path)
    meter.close()
    assert (meter.name, meter.estimated) == (name, name == "estimate")
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


class SimulatedBoard:
    name, period_s, lag_s = "board", 0.01, 0.0

    def __init__(self, idle_w, core_w):
        self.total_j = lambda: idle_w * time.monotonic() + core_w * time.process_time()
        self.last_j = self.total_j()

    def joules(self):
        before_j, self.last_j = self.last_j, self.total_j()
        return self.last_j - before_j


def test_idle_and_core_power_are_recovered_from_a_simulated_board():
    power = measure_power(SimulatedBoard(idle_w=2.7, core_w=1.3), lambda: sum(range(1000)), 0.4)
    assert (power.meter, power.estimated) == ("board", False)
    assert (power.idle_w, power.core_w) == (pytest.approx(2.7, rel=0.1), pytest.approx(1.3, rel=0.25))


def test_a_meter_on_something_else_is_not_believed():
    falling_w = itertools.chain([9.0] * 3, itertools.repeat(1.0))
    with pytest.raises(MeterUnavailable, match="measures something else"):
        measure_power(Integrated("solar panel", falling_w.__next__, 0.01), lambda: sum(range(1000)), 0.1)


def test_an_unknown_meter_is_refused():
    with pytest.raises(InputError, match=r"power\.meter: must be one of"):
        load_settings(None, {"power": {"meter": "ina219"}})


@pytest.mark.parametrize("kind", METERS[2:])
def test_each_registered_meter_is_a_module_that_says_why_it_is_absent(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=f"power.meter: {kind} cannot be read: ."):
        find_source(PowerSettings(meter=kind).meter, tmp_path)


def test_cycles_become_seconds_at_the_rate_of_an_undisturbed_spin(monkeypatch):
    now_s, rates_hz = [0.0], itertools.cycle([1e9, 1e9, 3e9, 3e9, 2e9, 2e9])  # two readings a spin

    def tick():
        now_s[0] += 1e-6
        return now_s[0]

    monkeypatch.setattr(cpu_clock, "time", SimpleNamespace(perf_counter=tick, process_time=time.process_time))
    clock = cpu_clock.cycle_clock(lambda: 6_000_000, lambda: round(now_s[0] * next(rates_hz)))
    assert clock() == pytest.approx(0.002, rel=0.01)
    assert cpu_clock.cycle_clock(lambda: 0, lambda: 0) is time.process_time


@pytest.mark.parametrize(
    ("system", "machine", "core_w"),
    [("Linux", "aarch64", 1.5), ("Darwin", "arm64", 5), ("Windows", "ARM64", 5), ("Linux", "x86_64", 5)],
)
def test_only_an_arm_under_linux_is_taken_for_a_small_board(monkeypatch, system, machine, core_w):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert assumed_power().core_w == core_w
