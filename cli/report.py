"""`maoi report`."""

from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import JsonFlag, err, out, print_json
from maoi.core.errors import InputError


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Folders given to `maoi run --out`, or log files.")
    ],
    every: Annotated[
        bool, typer.Option("--all", help="Take every run in and below a folder, not just the newest.")
    ] = False,
    page: Annotated[
        Path | None, typer.Option("--out", help="The HTML file. Default: in the first run's folder.")
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            help="Also write every update to this CSV file. Several cameras get columns like yard.label."
        ),
    ] = None,
    as_json: JsonFlag = False,
    events_csv: Annotated[Path | None, typer.Option(help="Also write every event to this CSV file.")] = None,
) -> None:
    """Write one self-contained HTML page about a run, or a comparison of several."""
    from maoi.agent.outputs.runlog import read_run, read_runs
    from maoi.agent.outputs.runlog.reader import files_by_run
    from maoi.agent.report import write_report, write_table
    from maoi.agent.report.table import write_event_table

    chosen = []
    for path in runs:
        chosen += read_runs(path) if every else [read_run(path)]
        if not every and (count := len(files_by_run(path))) > 1:
            err.print(f"{path} holds {count} runs. Taking the newest; --all compares them.")
    written = write_report(chosen, page)
    files = [written.path]
    for flag, table, write in ("--csv", csv, write_table), ("--events-csv", events_csv, write_event_table):
        if table:
            if table.exists() and (taken := next(filter(table.samefile, files), None)):
                raise InputError(
                    f"{flag} would overwrite the {'report' if taken == written.path else 'table'} {taken}"
                )
            write(chosen, table)
            files.append(table)

    for run in written.runs:
        if not run["complete"]:
            err.print(f"{run['log']} has no summary: the run was cut short, or is still going.")
        if run["damaged_lines"]:
            err.print(f"{run['log']}: damaged lines skipped: {run['damaged_lines']}")
    if as_json:
        print_json(
            {
                "report": str(written.path),
                "csv": csv and str(csv),
                "events_csv": events_csv and str(events_csv),
                "runs": written.runs,
            }
        )
    else:
        for path in files:
            out.print(f"Wrote {path}")
