"""`mse advise`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from mse_lib.cli import options
from mse_lib.errors import InputError


def advise(
    file: options.Files,
    rule: Annotated[str, typer.Option(help="A name such as ButterworthMori, or your own as file.py:function.")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter of the rule; may be repeated.")
    ] = None,
    tac: Annotated[float | None, typer.Option(help="The TAC in force; by default the last catch.")] = None,
    max_change: Annotated[float | None, typer.Option(help="Largest change, as a share of the TAC.")] = None,
    min_change: Annotated[float | None, typer.Option(help="Smallest change, as a share of the TAC.")] = None,
    max_change_amount: Annotated[float | None, typer.Option(help="Largest change, in the unit of catch.")] = None,
    min_change_amount: Annotated[float | None, typer.Option(help="Smallest change, in the unit of catch.")] = None,
    interval: Annotated[int | None, typer.Option(help="Years between decisions.")] = None,
    implementation_lag: Annotated[int | None, typer.Option(help="Years from a decision to its TAC.")] = None,
    reopening_tac: Annotated[float | None, typer.Option(help="The TAC at which a closed fishery reopens.")] = None,
    for_year: Annotated[
        int | None, typer.Option(help="The year of the TAC; by default the one after the newest data.")
    ] = None,
    first_year: Annotated[int | None, typer.Option(help="The first year whose TAC the rule set.")] = None,
    initial_tac: Annotated[float | None, typer.Option(help="The TAC before that year.")] = None,
    run: Annotated[
        Path | None, typer.Option(help="A saved run of the rule, to check the data for exceptional circumstances.")
    ] = None,
    as_json: options.AsJson = False,
    index_lag: Annotated[
        list[str] | None,
        typer.Option(metavar="[INDEX=]YEARS", help="Age of an index's newest value when the TAC applies; else 1."),
    ] = None,
    year: options.YearColumn = None,
    catch: options.CatchColumns = None,
    index: options.IndexColumns = None,
    stock: options.Stock = None,
    mean_length: options.MeanLength = None,
    reference_length: options.ReferenceLength = None,
    catch_unit: options.CatchUnit = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Apply a rule to real data, and show each step to next year's TAC."""
    from mse_lib import advice
    from mse_lib.advice import procedures
    from mse_lib.formats import netcdf
    from mse_lib.rules.limits import Limited

    limits: dict[str, Any] = {
        "max_change": max_change,
        "min_change": min_change,
        "max_change_amount": max_change_amount,
        "min_change_amount": min_change_amount,
        "interval": interval,
        "lag": implementation_lag,
        "reopening_tac": reopening_tac,
    }
    data = options.read(
        file, as_json, year=year, catch=catch, indices=index, lags=_lags(index_lag), stock=stock,
        mean_length=mean_length, reference_length=reference_length, catch_unit=catch_unit, sheet=sheet,
        encoding=encoding, decimal=decimal,
    )  # fmt: skip
    tested = None if run is None else netcdf.load(run)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's rule may print
        chosen = procedures.find_rule(rule, _pairs("--set", settings))
        if given := {name: value for name, value in limits.items() if value is not None}:
            chosen = Limited(chosen, **given)
        found = advice.advise(
            data, chosen, tac=tac, first_year=first_year, initial_tac=initial_tac, run=tested, year=for_year
        )
    typer.echo(json.dumps(found.to_dict()) if as_json else str(found))


def _lags(given: list[str] | None) -> int | dict[str, Any]:
    return int(given[0]) if given and len(given) == 1 and given[0].isdecimal() else _pairs("--index-lag", given)


def _pairs(option: str, pairs: list[str] | None) -> dict[str, Any]:
    from mse_lib.advice.procedures import read_value

    values = {}
    for pair in pairs or ():
        # An index's name may hold "=", and so may a parameter's value.
        name, equals, text = pair.partition("=") if option == "--set" else pair.rpartition("=")
        if not (name and equals and text):
            raise InputError(f"{option} takes NAME=VALUE, not {pair!r}.")
        values[name] = read_value(text)
    return values
