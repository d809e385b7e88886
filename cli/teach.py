"""`maoi teach`."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from
from maoi.cli.wording import printable
from maoi.core.errors import InputError
from maoi.core.files import user_path

if TYPE_CHECKING:
    from maoi.agent.watching.states.teaching import Lesson
    from maoi.models.taught.region import Region

_GOOD_ACCURACY = 0.9
_MISTAKES_SHOWN = 10


def teach(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Holds a folder of photos for each class.")],
    region: Annotated[
        str | None,
        typer.Option(
            metavar="LEFT,TOP,RIGHT,BOTTOM",
            help="The part of the picture that matters, in fractions of its size. Default: all of it.",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="Of the set, in its events. Default: that of DIR.")] = None,
    file: Annotated[Path | None, typer.Option("--out", help="Default: DIR's name with .taught.json.")] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Teach classes of your own, such as "open" and "shut", from about ten photos of each."""
    from maoi.agent.watching.states import teaching
    from maoi.core.files import check_writable
    from maoi.models.taught.taught_set import save_set

    settings, folder = settings_from(config, assignments), user_path(folder)
    stem = folder.resolve().name
    file = user_path(file or f"{stem}.taught.json")
    check_writable(file)
    lesson = teaching.teach(folder, stem if name is None else name, _region(region), settings.models)
    save_set(lesson.taught, file)
    summary = _summary(lesson, file)
    if as_json:
        print_json(summary)
    else:
        out.print("\n".join(map(printable, _lines(summary))))


def _region(text: str | None) -> "Region":
    from maoi.models.taught.region import Region

    if text is None:
        return Region()
    try:
        left, top, right, bottom = map(float, text.strip("[]() ").replace(",", " ").split())
        return Region(left=left, top=top, right=right, bottom=bottom)
    except ValueError:
        raise InputError(
            "--region takes LEFT,TOP,RIGHT,BOTTOM as fractions from 0 to 1, such as 0.5,0,1,0.5 "
            f"for the top right quarter (got {text!r:.60})"
        ) from None


def _summary(lesson: "Lesson", file: Path) -> dict[str, Any]:
    return {
        "type": "taught",
        "name": lesson.taught.name,
        "file": str(file),
        "accuracy": lesson.accuracy,
        "classes": {
            label: {"photos": len(found), "right": list(found.values()).count(label)}
            for label, found in lesson.answers.items()
        },
        "mistakes": [
            {"photo": str(path), "taken_for": answer}
            for label, found in lesson.answers.items()
            for path, answer in found.items()
            if answer != label
        ],
    }


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    yield f"Cross-validated accuracy: {summary['accuracy']:.0%}"
    for label, counts in summary["classes"].items():
        yield f"  {label}: {counts['right']} of {counts['photos']} photos right"
    for mistake in summary["mistakes"][:_MISTAKES_SHOWN]:
        yield f"  {mistake['photo']} was taken for {mistake['taken_for']}"
    if len(summary["mistakes"]) > _MISTAKES_SHOWN:
        yield "  --json lists the other mistakes"
    if summary["accuracy"] < _GOOD_ACCURACY:
        yield "Expect wrong states. A --region close around what changes helps most, then more photos."
    setting = shlex.quote(f"states.files={json.dumps([summary['file']], ensure_ascii=False)}")
    yield f"Wrote {summary['file']}. Use it with: maoi run --set {setting}"
