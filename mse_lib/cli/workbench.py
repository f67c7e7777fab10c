"""`mse report`, `mse init` and `mse lab`: the commands that work on notebooks."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mse_lib.cli.compiling import compile_ahead
from mse_lib.errors import InputError
from mse_lib.files import figure_formats
from mse_lib.reports import notebooks as library


class WithParameterPairs(TyperCommand):
    """Takes `-p NAME VALUE`, as papermill does. Typer has no repeatable option with two values."""

    def parse_args(self, context: Any, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest:
            joined.append(rest.pop(0))
            if joined[-1] in ("-p", "--parameter") and rest and "=" not in rest[0]:
                if len(rest) < 2:
                    raise InputError(f"-p takes a name and a value; {rest[0]} has no value.")
                joined.append(f"{rest.pop(0)}={rest.pop(0)}")
        return super().parse_args(context, joined)


def report(
    notebooks: Annotated[
        list[str] | None, typer.Argument(help='Numbers such as "11", names or paths; else all.')
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Few replicates, written to reports-quick.")] = False,
    parameter: Annotated[
        list[str] | None, typer.Option("--parameter", "-p", metavar="NAME VALUE", help="Set a notebook parameter.")
    ] = None,
    output: Annotated[Path | None, typer.Option(help="The folder to write to; by default reports.")] = None,
    formats: Annotated[str | None, typer.Option(help='Figures also as "pdf", "svg" or "pdf,svg".')] = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler to simulate on.")] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Notebooks to run at a time.")] = min(2, os.cpu_count() or 1),
) -> None:
    """Run notebooks through papermill, and write their figures, tables and HTML pages."""
    from mse_lib.reports import batch

    chosen, given = library.find(notebooks or ()), dict(pair.partition("=")[::2] for pair in parameter or ())
    if "output_dir" in given:
        output = Path(given.pop("output_dir"))
    for name, value in (("figure_formats", formats), ("scheduler", scheduler)):
        if value and any(name in notebook.defaults for notebook in chosen):
            given[name] = value
    folder, parameters = batch.output_folder(output, quick), batch.parameters_for(chosen, given, quick)
    figure_formats(given.get("figure_formats", ""))
    if scheduler:
        from mse_lib.runtime.execution import connect

        connect(scheduler).close()

    # Being told to stop, or losing the terminal, then cleans up as Ctrl-C does. Under nohup it carries on.
    for stop in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, signal.default_int_handler)
    typer.echo(f"Running {len(chosen)} notebook{'s' * (len(chosen) > 1)} into {folder}")
    failed = []
    waiting = partial(typer.echo, f"Another `mse report` is writing to {folder}; waiting for it to finish.")
    with closing(batch.run_notebooks(chosen, parameters, folder, jobs, waiting)) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            result = "FAILED" if outcome.failure else f"{outcome.seconds:5.0f} s {outcome.peak_memory_mb:6,.0f} MB"
            typer.echo(f"[{done:>2}/{len(chosen)}] {outcome.notebook.name:<32}{result}")
            failed += [outcome] if outcome.failure else []
    for outcome in failed:
        typer.echo(f"{outcome.notebook.name} failed; any earlier report of it is kept. {outcome.failure}", err=True)
    if failed:
        raise typer.Exit(1)
    typer.echo(f"Open {folder / 'index.html'}")


def init(
    folder: Annotated[Path, typer.Argument(help="The folder to work in; it may exist.")] = Path(),
    ahead: Annotated[bool, typer.Option("--compile/--no-compile", help="Compile now, so that no cell stalls.")] = True,
) -> None:
    """Lay out the notebooks in a folder, without overwriting anything."""
    written, kept = library.lay_out(folder)
    typer.echo(f"Wrote {len(written)} notebooks to {folder / 'notebooks'}.")
    for path in kept:
        typer.echo(f"Left {path} as it was.")
    if ahead:
        compile_ahead()
    typer.echo("In that folder, run `mse lab` or `mse report 11`.")


def lab(context: typer.Context) -> None:
    """Open JupyterLab at the first notebook. Further options go to JupyterLab."""
    if library.local_folder() is None:
        raise InputError("There are no notebooks here. Run `mse init DIR`, and then `mse lab` in DIR.")
    compile_ahead()
    first = library.find()[0].path.as_posix()
    command = [sys.executable, "-m", "jupyterlab", f"--LabApp.default_url=/lab/tree/{first}", *context.args]
    # Ctrl-C is for JupyterLab, which asks before it shuts down.
    signal.signal(signal.SIGINT, lambda *_: None)
    # This install's kernel then comes before a user's own "python3".
    raise typer.Exit(subprocess.call(command, env={"JUPYTER_PREFER_ENV_PATH": "1", **os.environ}))
