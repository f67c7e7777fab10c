"""The `mse` command."""

import sys
from typing import Annotated

import typer

from mse_lib import __version__
from mse_lib.cli.advise import advise
from mse_lib.cli.fit import fit
from mse_lib.cli.teach import teach
from mse_lib.cli.workbench import WithParameterPairs, init, lab, report
from mse_lib.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command(cls=WithParameterPairs)(report)
for command in (fit, advise, init, teach):
    app.command()(command)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(lab)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"mse-workbench {__version__}")
        raise typer.Exit


@app.callback()
def _workbench(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Test catch-setting rules against simulated fish stocks."""


def main() -> None:
    """Run a command. What the user can mend is one message, without a traceback."""
    for stream in (sys.stdout, sys.stderr):
        # A legacy console cannot show λ or ā, and should not crash on them.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        app(prog_name="mse")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}")
