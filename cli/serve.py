"""`maoi serve`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import ConfigOption, JsonFlag, SetOption, err, print_json, settings_from


def serve(
    host: Annotated[
        str | None, typer.Option(help="Default: 127.0.0.1. Any address but loopback needs a token.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Default: 8000. 0 takes a free one.")] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the networks on this Ray cluster.")
    ] = None,
    replicas: Annotated[int | None, typer.Option(help="Copies of the networks on Ray. Default: 2.")] = None,
    token_file: Annotated[Path | None, typer.Option(help="Holds the token. Default: MAOI_TOKEN.")] = None,
    no_token: Annotated[
        bool, typer.Option("--no-token", help="Listen beyond loopback with no token.")
    ] = False,
    tls_cert: Annotated[Path | None, typer.Option(help="A PEM certificate chain; turns HTTPS on.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="A file from `maoi calibrate`, in place of measuring.")
    ] = None,
    preset: Annotated[
        str | None, typer.Option(help="`paper` builds the networks at the paper's sizes.")
    ] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Run the networks for agents that offload, and plan for them jointly."""
    flags = {
        "server": {
            "host": host,
            "port": port,
            "ray": ray,
            "replicas": replicas,
            "token_file": token_file,
            "no_token": no_token or None,
            "tls_cert": tls_cert,
            "tls_key": tls_key,
        },
        "plan": {"calibration": calibration},
        "models": {"preset": preset},
    }
    settings = settings_from(config, assignments, flags)

    from maoi.edge.server.serving import serve
    from maoi.profiling.store import current_calibration

    def announce(url: str) -> None:
        err.print(f"Serving at {url}. The fleet page is {url}/fleet")
        if json:
            print_json({"type": "ready", "url": url})

    serve(settings, partial(current_calibration, budgeted=False), announce)
