"""One file's profile as text for people, and as JSON."""

from dataclasses import asdict
from typing import Any

from maoi.profiling.measure.made_up_inputs import written
from maoi.profiling.one_network import Profile
from maoi.profiling.report.summary import number, table

_MAX_NAME = 60


def profile_text(profile: Profile, layers: int) -> str:
    flops = "unknown"
    if profile.flops is not None:
        flops = f"{profile.flops:,.0f} ({number(profile.flops, 1e-9)} G; a multiply-add counts two)"
    energy = "unknown" if profile.energy_j is None else f"{number(profile.energy_j, 1e3)} mJ"
    if profile.energy_j is not None and profile.energy_estimated:
        on_gpu = "" if profile.choice.device == "cpu" else "the GPU's share is measured, the rest "
        energy += f" ({on_gpu}estimated from CPU time)"
    totals = [
        ("inputs", ", ".join(f"{name}={written(shape)}" for name, shape in profile.inputs.items())),
        ("ran in", f"{profile.choice.engine} on {profile.choice.device}; threads: {profile.threads}"),
        ("FLOPs", flops),
        ("parameters", f"{profile.parameters:,}"),
        ("time", f"{number(profile.time_s, 1e3)} ms; CPU time: {number(profile.cpu_s, 1e3)} ms"),
        ("energy", energy),
        ("memory", f"{number(profile.memory_mb, 1)} MB"),
    ]
    slowest = [
        (
            layer.name if len(layer.name) <= _MAX_NAME else f"...{layer.name[-_MAX_NAME:]}",
            layer.operator,
            f"{layer.time_share:.1%}",
            "unknown" if layer.flops is None else f"{layer.flops:,}",
        )
        for layer in profile.layers[:layers]
    ]
    parts = [table(("file", profile.model), totals)]
    if slowest:
        parts.append(table(("slowest layers", "operator", "of the time", "FLOPs"), slowest))
    return "\n\n".join(parts)


def profile_json(profile: Profile, layers: int) -> dict[str, Any]:
    """`choice` is left out: its precision is that of maoi's own exports, and a file has its own."""
    values = asdict(profile)
    choice = values.pop("choice")
    return values | {"engine": choice.engine, "device": choice.device, "layers": values["layers"][:layers]}
