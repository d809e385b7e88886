"""`maoi bench`: how fast this machine runs the networks, against the usual ways."""

import functools
from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from
from maoi.core.errors import MaoiError


def bench(
    rounds: Annotated[int, typer.Option(min=2, max=1000, help="Turns that each contender gets.")] = 15,
    agent_updates: Annotated[
        int, typer.Option(min=0, max=1000, help="Updates that a whole agent is watched for. 0 leaves it out.")
    ] = 10,
    threads: Annotated[int | None, typer.Option(help="Hold every contender to this many threads.")] = None,
    preset: Annotated[
        str | None, typer.Option(help="'paper' takes the three networks at the paper's sizes.")
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Exit with code 1 if a figure is past its limit, or the machine was too noisy to tell.",
        ),
    ] = False,
    against: Annotated[
        Path | None, typer.Option(help="Also measure the agent of another maoi: its clone, or its Python.")
    ] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Time the networks in plain PyTorch, in OpenVINO at its defaults and in maoi, and then a whole agent."""
    from maoi.agent.timed_steps import timed_steps
    from maoi.profiling.bench.run import run_benchmark
    from maoi.profiling.bench.summary import summary

    settings = settings_from(config, assignments, {"models": {"preset": preset, "threads": threads}})
    steps = functools.partial(timed_steps, settings)
    found = run_benchmark(settings, steps=steps, rounds=rounds, agent_updates=agent_updates, against=against)
    if as_json:
        print_json(found)
    else:
        out.print(summary(found))
    past = [
        f"{one.name}: {one.measured:.3g}, not {one.bound} {one.limit:g}"
        for one in found.targets
        if one.met is False
    ]
    if check and past:
        raise MaoiError(f"past the limits: {'; '.join(past)}")
    if check and any(target.met is None and target.measured is not None for target in found.targets):
        raise MaoiError("the machine was too noisy to judge the times")
