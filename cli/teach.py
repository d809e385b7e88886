"""`maoi teach`."""

import json
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from
from maoi.cli.shell import command_line
from maoi.cli.wording import printable
from maoi.core.errors import InputError
from maoi.core.files import user_path

if TYPE_CHECKING:
    from maoi.agent.watching.sound.teaching import SoundLesson
    from maoi.agent.watching.states.teaching import Lesson
    from maoi.models.taught.region import Region

_GOOD_ACCURACY = 0.9
_MISTAKES_SHOWN = 10
_GOOD_CATCH = 0.8


class SoundKind(StrEnum):
    PHRASE = "phrase"
    SOUND = "sound"


def teach(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Holds a folder of photos or recordings for each class.")
    ],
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
    kind: Annotated[
        SoundKind | None, typer.Option(help="What the recordings hold. Default: found for each class.")
    ] = None,
) -> None:
    """Teach classes of your own from a few photos or recordings of each: "gate open", "hey workshop"."""
    from maoi.agent.watching.sound.teaching import holds_sound, teach_sounds
    from maoi.agent.watching.states import teaching
    from maoi.core.files import check_writable
    from maoi.models.taught.taught_set import save_set

    settings, folder = settings_from(config, assignments), user_path(folder)
    stem = folder.resolve().name
    file = user_path(file or f"{stem}.taught.json")
    check_writable(file)
    name = stem if name is None else name
    if holds_sound(folder):
        if region is not None:
            raise InputError(f"--region is for photos, and {folder} holds recordings")
        heard = teach_sounds(folder, name, settings, kind.value if kind else None)
        save_set(heard.taught, file)
        lines = _sound_lines(summary := _sound_summary(heard, file))
    else:
        if kind is not None:
            raise InputError(f"--kind is for recordings, and {folder} holds none")
        lesson = teaching.teach(folder, name, _region(region), settings.models)
        save_set(lesson.taught, file)
        lines = _lines(summary := _summary(lesson, file))
    if as_json:
        print_json(summary)
        return
    use = command_line("maoi", "run", "--set", f"states.files={json.dumps([str(file)], ensure_ascii=False)}")
    out.print("\n".join(map(printable, [*lines, f"Wrote {file}. Use it with: {use}"])))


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


def _sound_summary(lesson: "SoundLesson", file: Path) -> dict[str, Any]:
    classes = {}
    for sound in lesson.taught.classes:
        estimate, paths = lesson.estimates[sound.label], lesson.paths[sound.label]
        classes[sound.label] = {
            "kind": sound.kind,
            "recordings": len(paths),
            "missed": [
                str(path) for path, is_caught in zip(paths, estimate.caught, strict=True) if not is_caught
            ],
            "caught_in_rooms": round(estimate.caught_in_rooms, 3),
            "false_per_hour": round(estimate.false_per_hour, 2),
            "other_phrases_taken": round(estimate.other_phrases, 3),
            "other_sounds_taken": round(estimate.other_sounds, 3),
        }
    return {
        "type": "taught",
        "name": lesson.taught.name,
        "file": str(file),
        "classes": classes,
        "alike": lesson.alike,
    }


def _sound_lines(summary: dict[str, Any]) -> Iterator[str]:
    for label, found in summary["classes"].items():
        count, missed, rate = found["recordings"], found["missed"], found["false_per_hour"]
        yield f"{label}: a {found['kind']}"
        yield (
            f"  caught: {count - len(missed)} of {count} recordings when left out, "
            f"and {found['caught_in_rooms']:.0%} of their copies with echo and noise"
        )
        yield (
            f"  false: {'under 1' if rate < 1 else f'about {rate:.0f}'} an hour in talk, "
            f"{found['other_phrases_taken']:.1%} of other phrases, "
            f"{found['other_sounds_taken']:.1%} of other sounds"
        )
        yield from (f"  {path} is unlike the others" for path in missed[:_MISTAKES_SHOWN])
        if found["caught_in_rooms"] < _GOOD_CATCH:
            cure = "a longer phrase" if found["kind"] == "phrase" else "a folder for each source of the sound"
            yield f"  Expect misses. More recordings help, and so does {cure}."
    for one, other in summary["alike"]:
        yield f"Warning: '{one}' and '{other}' are alike, and may be taken for each other."
    yield "These are estimates. Voices and sounds unlike the recordings do worse. This is no safety device."
