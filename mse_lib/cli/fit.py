"""`mse fit`."""

import json
from typing import Annotated

import typer

from mse_lib.cli import options


def fit(
    file: options.File,
    model: Annotated[str, typer.Option(help="fox or schaefer.")] = "fox",
    index_timing: Annotated[str, typer.Option(help="The biomass that the index follows: mid or start.")] = "mid",
    decay: Annotated[float, typer.Option(help="Down-weighting of older index values, per year (λ).")] = 0.0,
    delta: Annotated[float, typer.Option(help="The index follows biomass to this power (δ).")] = 1.0,
    initial_depletion: Annotated[float, typer.Option(help="Biomass in the first year, as a share of K.")] = 1.0,
    as_json: options.AsJson = False,
    year: options.YearColumn = None,
    catch: options.CatchColumn = None,
    index: options.IndexColumns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Fit a Fox or Schaefer production model to catches and indices."""
    from mse_lib.formats.spreadsheets import read_fishery

    data = read_fishery(file, year=year, catch=catch, indices=index, sheet=sheet, encoding=encoding, decimal=decimal)
    for note in data.notes:
        typer.echo(f"Note: {note}", err=True)

    from mse_lib.estimators.production import fit_production

    found = fit_production(
        data, model, index_timing=index_timing, decay=decay, delta=delta, initial_depletion=initial_depletion
    )
    estimates = {name: getattr(found, name) for name in ("r", "K", "msy", "bmsy", "sigma")}
    estimates["depletion"] = float(found.biomass[-1] / found.K)
    if as_json:
        typer.echo(json.dumps({"model": model, **estimates, "converged": found.converged}))
        return
    typer.echo(f"{model.capitalize()} model fitted to {', '.join(found.indices)}, {data.first_year}–{data.last_year}")
    for name, value in estimates.items():
        typer.echo(f"  {name:<10}{value:,.6g}" if value < 1e6 else f"  {name:<10}{value:,.0f}")
    if not found.converged:
        typer.echo("The fit did not converge: these data cannot tell r from K, so do not rely on these values.")
