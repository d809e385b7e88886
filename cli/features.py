"""`maoi features`."""

import csv
import sys
from collections import deque
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, err, out, print_json, settings_from
from maoi.core.errors import InputError
from maoi.core.files import check_writable
from maoi.core.settings import Settings

if TYPE_CHECKING:
    from maoi.agent.features.over_time import FeatureRow

_EVERY_S = 2.0
_LABELS = {
    "i_img": "I^img, change between frames (0..255)",
    "r_img": "R^img, share of the picture in boxes",
    "video_frames": "video frames",
    "width": "width",
    "height": "height",
    "v_sem": "V^sem, change of the MFCCs",
    "q_aud": "Q^aud, rate × bit depth",
    "d_sig": "D^sig, change of the frame descriptors",
    "q_sig": "Q^sig, rate × bit depth",
    "radar_frames": "radar frames",
    "radar_points": "radar points",
}


def features(
    video: Annotated[Path | None, typer.Option(help="A video, an image or a folder of images.")] = None,
    audio: Annotated[Path | None, typer.Option(help="A sound file, or a video with sound.")] = None,
    radar: Annotated[Path | None, typer.Option(help="A radar recording or a time series.")] = None,
    every: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Give a row this often, in place of the means. With --csv or --plot: 2."
        ),
    ] = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Write the rows here. Default: print them.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the rows here: .png, .svg or .pdf.")] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure how much happens in recordings: as a whole, or as a table over time."""
    from maoi.agent.features.whole_files import file_features

    settings, paths = settings_from(config, assignments), {"video": video, "audio": audio, "radar": radar}
    if every is not None or table or plot:
        _over_time(paths, _EVERY_S if every is None else every, table, plot, settings, as_json)
        return
    found = file_features(**paths, settings=settings)
    _tell_understood(paths, found.understood)
    if as_json:
        print_json(found)
        return
    for key, label in _LABELS.items():
        if key in found.model_fields_set:
            value = getattr(found, key)
            out.print(f"{label:42}{'unknown' if value is None else f'{value:,.7g}'}")


def _over_time(
    paths: dict[str, Path | None],
    every_s: float,
    table: Path | None,
    plot: Path | None,
    settings: Settings,
    as_json: bool,
) -> None:
    from maoi.agent.features.over_time import FeatureRow, rows_of
    from maoi.agent.features.plot import FeaturePlot
    from maoi.agent.features.whole_files import open_recordings
    from maoi.core.tables.writing import write_csv

    taken = [path.resolve() for path in paths.values() if path]
    for target in filter(None, (table, plot)):
        check_writable(target)
        if target.resolve() in taken:
            raise InputError(f"{target} is named twice, and would be overwritten")
        taken.append(target.resolve())
    picture = FeaturePlot(plot) if plot else None
    files = open_recordings(**paths, settings=settings)
    _tell_understood(paths, {option: file.understood for option, file in files.items()})
    rows = rows_of(files, every_s, settings)
    rows = picture.passing(rows) if picture else rows
    rows = map(_printed_as_json, rows) if as_json else rows
    if table:
        write_csv(table, FeatureRow._fields, rows)
        err.print(f"Wrote {table}")
    elif as_json:
        deque(rows, maxlen=0)
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows(chain([FeatureRow._fields], rows))
    if picture:
        picture.save()
        err.print(f"Drew {plot}")


def _printed_as_json(row: "FeatureRow") -> "FeatureRow":
    print_json(row._asdict())
    return row


def _tell_understood(paths: dict[str, Path | None], understood: dict[str, str]) -> None:
    for option, path in paths.items():
        if path is not None:
            typer.echo(f"{path}: {understood[option]}", err=True)
