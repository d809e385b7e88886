"""Writes the report's page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from maoi.agent.outputs.runlog import Run
from maoi.agent.report.digest import Digest
from maoi.agent.report.target import refuse_unfit_target
from maoi.core.errors import InputError
from maoi.core.files import write_atomically
from maoi.web.page import render_page

MAX_RUNS = 24
MAX_ROWS = 50_000  # over all runs. A day at the default interval has 43,200
MAX_PICTURE_BYTES = 10_000_000  # over all runs: about 150 pictures


@dataclass(frozen=True)
class Report:
    path: Path
    runs: list[dict[str, Any]]  # the headline figures of each


def write_report(runs: Sequence[Run], path: Path | None = None) -> Report:
    """One page for one run, or a comparison of several. By default it goes beside the first run's log."""
    if not 1 <= len(runs) <= MAX_RUNS:
        raise InputError(
            f"a report takes 1 to {MAX_RUNS} runs (got {len(runs)}); name the logs that you want"
        )
    path = path or runs[0].files[0].with_name("report.html" if len(runs) == 1 else "comparison.html")
    refuse_unfit_target(path, runs)
    headlines, data = [], []
    for run in runs:
        digest = Digest(run)
        headlines.append(digest.headline())
        data.append(digest.page_data(MAX_ROWS // len(runs), MAX_PICTURE_BYTES // len(runs)))
    write_atomically(path, render_page("report", data).encode())
    return Report(path, headlines)
