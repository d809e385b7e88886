"""A calibration as text for people."""

from collections.abc import Sequence

from maoi.core.settings.power import PowerSettings
from maoi.core.types.calibration import Calibration, Fit, NetworkCost, Trial
from maoi.core.types.names import NetworkName
from maoi.profiling.measure.cases import UNITS
from maoi.profiling.measure.disturbance import TOLERANCE
from maoi.profiling.measure.laws import PAPER_FLOPS

__all__ = ["summary"]


def summary(calibration: Calibration, power: PowerSettings) -> str:
    networks = calibration.networks.items()
    estimated = " (estimated)" if calibration.power.estimated else ""
    parts = [
        table(
            ("network", "model", "at", "O_base, GFLOPs", "paper's", "GFLOP/s"),
            [_flops_row(name, cost, calibration.o_base.get(name)) for name, cost in networks],
        ),
        table(
            (
                "one call",
                "size",
                "paced ms",
                "hot ms",
                "CPU ms",
                f"mJ{estimated}",
                "on one thread: ms",
                "CPU ms",
            ),
            _update_rows(calibration),
        ),
        table(
            (
                "held-out sizes",
                f"our law: within {TOLERANCE:.0%}",
                "worst",
                f"paper's: within {TOLERANCE:.0%}",
                "worst",
            ),
            [
                (name, *_judged(cost.sweep.fit), *_judged(cost.sweep.paper_fit))
                for name, cost in networks
                if cost.sweep
            ],
        ),
        table(
            ("engines tried", "", "ms", "CPU ms", "MB", "load s", ""),
            [_trial_row(name, trial, cost) for name, cost in networks for trial in cost.trials],
        ),
        _power(calibration, power),
    ]
    if machine := calibration.machine:
        engines = ", ".join(f"{engine} {version}" for engine, version in machine.engines.items())
        threads = max((cost.identity.threads for _, cost in networks), default=1)
        parts.insert(0, f"{machine.processor}; cores: {machine.cores}; threads: {threads}; {engines}")
    return "\n\n".join(parts)


def _flops_row(name: NetworkName, cost: NetworkCost, flops: float | None) -> tuple[str, ...]:
    model = cost.identity.model + ("" if cost.identity.trained else " (untrained)")
    billions = [number(value, 1e-9) for value in (flops, PAPER_FLOPS.get(name), cost.flops_per_s)]
    return name, model, _size(name, cost.base_size), *billions


def _update_rows(calibration: Calibration) -> list[list[str]]:
    def thousandths(*figures: float | None) -> list[str]:
        return [number(figure, 1e3) for figure in figures]

    rows = []
    for name, cost in calibration.networks.items():
        if sweep := cost.sweep:
            paced, one = sweep.paced, sweep.paced_one_thread
            energy = (
                number(calibration.energy_j(name, paced.size), 1e3) if cost.is_energy_known else "unknown"
            )
            times = thousandths(paced.time_s, sweep.hot.time_s, paced.cpu_s)
            alone = thousandths(one.time_s, one.cpu_s) if one else ["-", "-"]
            rows.append([name, _size(name, paced.size), *times, energy, *alone])
    for step, spent in calibration.steps.items():
        size = f"{spent.payload_bytes / 1000:.3g} kB" if spent.payload_bytes else ""
        energy_j = spent.cpu_s * calibration.power.core_w
        rows.append([step, size, *thousandths(spent.time_s, None, spent.cpu_s, energy_j, None, None)])
    return rows


def _judged(fit: Fit) -> tuple[str, str]:
    errors = [abs(error) for error in fit.held_out_errors]
    if not errors:
        return "-", "-"
    return f"{sum(error <= TOLERANCE for error in errors)} of {len(errors)}", f"{max(errors):.0%}"


def _trial_row(name: NetworkName, trial: Trial, cost: NetworkCost) -> tuple[str, ...]:
    verdict = ""
    if trial.choice == cost.identity.choice:
        verdict = "picked"
    elif trial.time_s is None or trial.accurate is False:
        verdict = f"refused: {trial.note}"
    memory = "-" if trial.memory_mb is None else f"{trial.memory_mb:.0f}"
    load = "-" if trial.load_s is None else f"{trial.load_s:.2f}"
    return (
        name,
        trial.choice.label,
        number(trial.time_s, 1e3),
        number(trial.cpu_s, 1e3),
        memory,
        load,
        verdict,
    )


def _power(calibration: Calibration, settings: PowerSettings) -> str:
    power = calibration.power
    if not power.estimated:
        core = f"measured with {power.meter}"
    elif settings.core_w:
        core = "from power.core_w, so energy is estimated"
    else:
        core = "assumed, so energy is estimated. Set power.core_w to your machine's figure"
    idle = "is unknown" if power.idle_w is None else f"is {power.idle_w:.3g} W"
    budget = "counts" if settings.include_idle and power.idle_w is not None else "does not count"
    return (
        f"A busy core draws {power.core_w:.3g} W: {core}.\n"
        f"Idle power {idle}, and {budget} against the budget."
    )


def _size(name: NetworkName, size: float) -> str:
    if UNITS[name] == "pixels" and (side := round(size**0.5)) ** 2 == size:
        return f"{side}x{side}"
    return f"{size:g} s" if UNITS[name] == "seconds" else f"{size:g} {UNITS[name]}"


def number(value: float | None, factor: float) -> str:
    if value is None:
        return "-"
    return f"{value * factor:.0f}" if value * factor >= 100 else f"{value * factor:.3g}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = (
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        for row in (header, *rows)
    )
    return "\n".join(line.rstrip() for line in lines)
