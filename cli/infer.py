"""`maoi infer`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from maoi.cli import wording
from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_error, print_json, settings_from
from maoi.core.errors import InputError
from maoi.core.types.results import AudioOutput, Box, ImageOutput, SignalOutput


def infer(
    files: Annotated[list[Path], typer.Argument(help="Images, videos, sounds, radar recordings or series.")],
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the fitting network on each file. A bad file is reported, and the others still run."""
    from maoi.agent.file_answers import FileInference

    inference, is_any_bad = FileInference(settings_from(config, assignments)), False
    for path in files:
        try:
            answer = inference(path)
        except InputError as error:
            print_error(str(error))
            is_any_bad = True
            continue
        if as_json:
            print_json(answer)
        else:
            out.print(wording.printable(f"{path}: {_describe(answer)}"))
    if is_any_bad:
        raise typer.Exit(2)


def _describe(answer: dict[str, Any]) -> str:
    if "text" in answer:
        return wording.words(AudioOutput.model_validate(answer))
    if "forecast" in answer:
        return wording.forecast(SignalOutput.model_validate(answer))
    boxes = None if answer["boxes"] is None else [Box(**box) for box in answer["boxes"]]
    return f"{wording.label(ImageOutput.model_validate(answer), boxes)}; R {wording.number(answer['r_img'])}"
