"""`maoi profile`: what any ONNX file costs on this machine."""

import re
from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from
from maoi.cli.wording import printable
from maoi.core.errors import InputError


def profile(
    file: Annotated[Path, typer.Argument(help="An ONNX file.")],
    sizes: Annotated[
        list[str] | None,
        typer.Option(
            "--size",
            metavar="NAME=SIZE",
            help="A free axis, as in batch=4, or a whole input, as in pixels=1x3x320x320. May be repeated.",
        ),
    ] = None,
    device: Annotated[str | None, typer.Option(help="cpu (the default), cuda, coreml, gpu or npu.")] = None,
    threads: Annotated[int | None, typer.Option(help="Default: the usable cores, at most 4.")] = None,
    layers: Annotated[int, typer.Option(min=0, help="How many of the slowest layers to list.")] = 10,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Count an ONNX file's FLOPs and parameters, and measure its time, energy and memory."""
    settings = settings_from(config, assignments, {"models": {"device": device, "threads": threads}})
    given = dict(map(_parsed, sizes or ()))

    from maoi.profiling import profile_onnx
    from maoi.profiling.report.profile import profile_json, profile_text

    found = profile_onnx(file, settings=settings, sizes=given)
    if as_json:
        print_json(profile_json(found, layers))
    else:
        out.print("\n".join(map(printable, profile_text(found, layers).split("\n"))))


def _parsed(assignment: str) -> tuple[str, int | tuple[int, ...]]:
    name, _, size = assignment.rpartition("=")
    if not name or not re.fullmatch(r"[0-9]{1,10}([x,][0-9]{1,10})*", size):
        raise InputError(f"--size {assignment}: write it as batch=4 or pixels=1x3x320x320")
    shape = tuple(map(int, re.split("[x,]", size)))
    return name, shape if len(shape) > 1 else shape[0]
