"""The options of every command that reads a fishery's file."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[Path, typer.Argument(help="CSV, TSV, text or Excel file with year, catch and index columns.")]
YearColumn = Annotated[str | None, typer.Option("--year", help="Column of years.")]
CatchColumn = Annotated[str | None, typer.Option("--catch", help="Column of catches.")]
IndexColumns = Annotated[list[str] | None, typer.Option("--index", help="Column of an index; may be repeated.")]
Sheet = Annotated[str | None, typer.Option("--sheet", help="Sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option("--encoding", help="Encoding of a text file, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option("--decimal", help='Decimal mark: "." or ",".')]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
