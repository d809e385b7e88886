"""`maoi export`: the networks in one file, for a machine without the internet."""

from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, out, print_json, settings_from
from maoi.core.errors import InputError

_DEFAULT_FILE = Path("networks.maoi")


def export(
    file: Annotated[Path | None, typer.Argument(help=f"The bundle. Default: {_DEFAULT_FILE}.")] = None,
    target: Annotated[Path | None, typer.Option("--out", help="The same as FILE.")] = None,
    detector: Annotated[
        str | None, typer.Option(help="yolox-nano, detr, ssdlite, a YOLO .onnx file, or none. Default: auto.")
    ] = None,
    preset: Annotated[
        str | None, typer.Option(help="'paper' takes the three networks at the paper's sizes.")
    ] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the networks to a checksummed bundle, which runs offline and without PyTorch."""
    from maoi.models.store.packing import export_bundle

    if file and target:
        raise InputError("name the bundle once: as FILE or with --out")
    path = file or target or _DEFAULT_FILE
    settings = settings_from(config, assignments, {"models": {"preset": preset, "detector": detector}})
    manifest = export_bundle(settings.models, path)
    size_bytes = path.stat().st_size
    if as_json:
        print_json({"file": str(path), "size_bytes": size_bytes, **manifest.model_dump(mode="json")})
        return
    for name, entry in manifest.networks.items():
        size_mb = sum(member.size_bytes for member in entry.files.values()) / 1e6
        out.print(f"{name:9}{entry.model:24}{size_mb:7.1f} MB{'' if entry.trained else '  untrained'}")
    out.print(
        f"Wrote {path} ({size_bytes / 1e6:.0f} MB). To use it: maoi run --set models.bundle={path.name}"
    )
