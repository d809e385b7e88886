"""`maoi solve`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from maoi.cli.common import JsonFlag, err, out, print_json
from maoi.cli.wording import number, printable
from maoi.core.files import user_path
from maoi.core.types.names import MODALITIES

CalibrationOption = Annotated[
    Path | None, typer.Option(help="A file from `maoi calibrate`, in place of the paper's device constants.")
]
EdgeCalibrationOption = Annotated[Path | None, typer.Option(help="The same for the edge server.")]
_CSV_KEYS = ("name", "offload", "interval_s", "order", "maoi", "aoi", "power_w", "power_budget_w")


def solve(
    fleet_file: Annotated[Path, typer.Argument(metavar="FLEET", help="A TOML file, or a CSV of devices.")],
    method: Annotated[
        str, typer.Option(help="jso-plus, jso, jso-a, fmi, flc, gmo, idd, dbro or exhaustive.")
    ] = "jso-plus",
    calibration: CalibrationOption = None,
    edge_calibration: EdgeCalibrationOption = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key of `edge` or `defaults`."),
    ] = None,
    sustainable: Annotated[
        bool | None, typer.Option(help="Keep each interval above the time that one update takes.")
    ] = None,
    max_iterations: Annotated[
        int | None, typer.Option(min=1, help="Where the paper's methods give up. Default: 50,000.")
    ] = None,
    per_modality: Annotated[
        bool, typer.Option("--per-modality", help="Give image, audio and signal an interval each.")
    ] = False,
    csv: Annotated[Path | None, typer.Option(help="Also write the plan to this CSV file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose each device's interval, place and order, for the least MAoI within the power budgets."""
    from maoi.core.errors import InputError
    from maoi.core.files import check_writable
    from maoi.core.settings.load import merged, parse_assignments
    from maoi.core.tables.writing import write_csv
    from maoi.solver.paper import methods
    from maoi.solver.paper.fleet_file import load_fleet
    from maoi.solver.paper.plan_file import INTERVAL_COLUMNS
    from maoi.solver.paper.summary import cautions, summarise

    overrides = parse_assignments(assignments or ())
    for table, file in (("defaults", calibration), ("edge", edge_calibration)):
        if file is not None:
            overrides = merged(overrides, {table: {"calibration": str(file)}})
    if sustainable is not None:
        overrides["sustainable"] = sustainable
    fleet = load_fleet(fleet_file, overrides)
    if csv is not None:
        check_writable(csv)
        if csv.exists() and csv.samefile(user_path(fleet_file)):
            raise InputError(f"--csv would overwrite the fleet file {fleet_file}")
    solution = methods.solve(
        fleet,
        method.lower(),
        max_iterations=max_iterations or methods.MAX_ITERATIONS,
        per_modality=per_modality,
    )
    summary = summarise(solution)
    if csv is not None:
        rows = (device | {"order": " ".join(device["order"])} for device in summary["devices"])
        own_keys = INTERVAL_COLUMNS if per_modality else ()
        cells = ([*(row[key] for key in _CSV_KEYS), *row["intervals_s"][: len(own_keys)]] for row in rows)
        write_csv(csv, [*_CSV_KEYS, *own_keys], cells)
    for caution in cautions(solution):
        err.print(printable(caution))
    if as_json:
        print_json(summary)
    else:
        out.print("\n".join(_lines(summary, per_modality)))


def _lines(summary: dict[str, Any], per_modality: bool) -> Iterator[str]:
    devices = summary["devices"]
    names = [printable(device["name"]) for device in devices]
    width = max(map(len, ["device", *names]))
    titles = [f"{modality} s" for modality in MODALITIES] if per_modality else ["interval s"]
    yield f"{'device':{width}}  place  {_columns(titles)}      MAoI  power W  budget W  order"
    for name, device in zip(names, devices, strict=True):
        place, order = (
            ("edge", "side by side") if device["offload"] else ("local", ", ".join(device["order"]))
        )
        intervals_s = device["intervals_s"] if per_modality else [device["interval_s"]]
        yield (
            f"{name:{width}}  {place:5}  {_columns(map(number, intervals_s))}  {number(device['maoi']):>8}  "
            f"{number(device['power_w']):>7}  {number(device['power_budget_w']):>8}  {order}"
        )
    offloaders = sum(device["offload"] for device in devices)
    yield (
        f"{summary['method']}: total MAoI {number(summary['total_maoi'])}, "
        f"with {offloaders:,} of {len(devices):,} at the edge"
    )


def _columns(cells: Iterable[str]) -> str:
    return "  ".join(f"{cell:>10}" for cell in cells)
