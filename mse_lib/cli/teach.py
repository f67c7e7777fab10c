"""`mse teach`: the lessons as a web app."""

from typing import Annotated

import typer

from mse_lib.errors import InputError


def teach(
    host: Annotated[
        str, typer.Option(help="The address to listen on; 0.0.0.0 opens it to your network.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8866,
    visitors: Annotated[int, typer.Option(min=1, help="The most lessons that may be open at once.")] = 40,
    idle_minutes: Annotated[float, typer.Option(help="A lesson left alone for this long ends.")] = 20,
    browser: Annotated[bool, typer.Option(help="Open the front page in a browser.")] = True,
) -> None:
    """Serve the lessons, the game and the pāua explorer to browsers, without code."""
    if not 0 < idle_minutes <= 1e6:
        raise InputError(f"--idle-minutes must be above zero and at most a million, not {idle_minutes:g}.")
    if not host.strip():
        raise InputError("--host is empty. Give 127.0.0.1 for this computer alone, or 0.0.0.0 for your network.")
    from mse_lib.cli.classroom import serve

    serve(host, port, visitors, idle_minutes, browser)
