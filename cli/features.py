"""`maoi features`."""

from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from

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
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure how much happens in whole recordings."""
    from maoi.agent.features.whole_files import file_features

    found = file_features(video=video, audio=audio, radar=radar, settings=settings_from(config, assignments))
    for option, path in {"video": video, "audio": audio, "radar": radar}.items():
        if path is not None:
            typer.echo(f"{path}: {found.understood[option]}", err=True)
    if as_json:
        print_json(found)
        return
    for key, label in _LABELS.items():
        if key in found.model_fields_set:
            value = getattr(found, key)
            out.print(f"{label:42}{'unknown' if value is None else f'{value:,.7g}'}")
