"""The `maoi` command. Each command imports its heavy libraries only when it runs."""

import io
import logging
import sys
from typing import Annotated, NoReturn

import typer

from maoi import __version__
from maoi.cli.bench import bench
from maoi.cli.calibrate import calibrate
from maoi.cli.common import out, print_error
from maoi.cli.compare import compare
from maoi.cli.doctor import doctor
from maoi.cli.experiment import experiment
from maoi.cli.experiments import experiments
from maoi.cli.export import export
from maoi.cli.features import features
from maoi.cli.history import history
from maoi.cli.infer import infer
from maoi.cli.profile import profile
from maoi.cli.record import record
from maoi.cli.report import report
from maoi.cli.run import run
from maoi.cli.score import score
from maoi.cli.serve import serve
from maoi.cli.solve import solve
from maoi.cli.teach import teach
from maoi.cli.train_signal import train_signal
from maoi.cli.train_speech import train_speech
from maoi.core.errors import MaoiError
from maoi.core.installation import explain_missing

_COMMANDS = {
    "Running": (run, serve, report, history, record, doctor),
    "Files": (features, infer),
    "Planning": (profile, calibrate, solve, experiment, compare, score, experiments),
    "Networks": (teach, bench, export),
}

app = typer.Typer(
    help="Keep a sensor node's results as fresh as its power budget allows.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)

_train = typer.Typer(help="Train a network on your own recordings.", no_args_is_help=True)
_train.command("speech")(train_speech)
_train.command("signal")(train_signal)
app.add_typer(_train, name="train", rich_help_panel="Networks")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        out.print(f"maoi {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal or pipe has Ψ
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("maoi").addHandler(logging.StreamHandler())
    logging.getLogger("maoi").setLevel(logging.INFO)
    try:
        app()
    except MaoiError as error:
        _fail(str(error), error.exit_code)
    except OSError as error:  # a full disk or a lost permission is no fault of the program
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except ImportError as error:
        _fail(explain_missing(error), 1)


def _fail(message: str, exit_code: int) -> NoReturn:
    print_error(message)
    sys.exit(exit_code)
