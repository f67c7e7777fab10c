"""The options of every command that reads a fishery's file, and the reading of it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mse_lib.errors import InputError

if TYPE_CHECKING:
    from mse_lib.engine.fishery import Fishery

Files = Annotated[
    list[Path],
    typer.Argument(help="CSV, text or Excel file of years, catches and indices; or JABBA's files or folder."),
]
YearColumn = Annotated[str | None, typer.Option("--year", help="Column of years.")]
CatchColumns = Annotated[list[str] | None, typer.Option("--catch", help="Column of catches; several are added up.")]
IndexColumns = Annotated[list[str] | None, typer.Option("--index", help="Column of an index; may be repeated.")]
Stock = Annotated[str | None, typer.Option("--stock", help="The stock to read, where the file holds several.")]
MeanLength = Annotated[str | None, typer.Option("--mean-length", help="Column of the catch's mean length.")]
ReferenceLength = Annotated[float | None, typer.Option("--reference-length", help="The mean length at F = M.")]
CatchUnit = Annotated[str | None, typer.Option("--catch-unit", help="The unit of the catches, as a label.")]
Sheet = Annotated[str | None, typer.Option("--sheet", help="Sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option("--encoding", help="Encoding of a text file, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option("--decimal", help='Decimal mark: "." or ",".')]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_ARGUMENT = re.compile(r"`(year|catch|indices|stock|mean_length|reference_length|catch_unit|sheet|encoding|decimal)`")


def read(files: list[Path], as_json: bool, **arguments: Any) -> Fishery:
    """Call `read_fishery` and show what it read: on standard error, if standard output is for JSON."""
    from mse_lib.formats.spreadsheets import read_fishery

    given: dict[str, Any] = {name: value for name, value in arguments.items() if value is not None}
    try:
        data = read_fishery(files[0] if len(files) == 1 else files, **given)
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    columns = data.what_was_read().to_numpy().tolist()
    width = min(max(len(column) for column, _ in columns), 40)
    lines = [f"  {column:<{width}}  {_with_flags(role)}" for column, role in columns]
    typer.echo("\n".join(["What was read", *lines, ""]), err=as_json)
    for note in data.notes:
        typer.echo(f"Note: {_with_flags(note)}", err=True)
    return data


def _with_flags(message: str) -> str:
    return _ARGUMENT.sub(lambda name: "--" + name[1].replace("indices", "index").replace("_", "-"), message)
