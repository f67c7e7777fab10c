"""`mse fit`."""

import json
from typing import Annotated

import typer

from mse_lib.cli import options


def fit(
    file: options.Files,
    model: Annotated[str, typer.Option(help="fox or schaefer.")] = "fox",
    index_timing: Annotated[str, typer.Option(help="The biomass that the index follows: mid or start.")] = "mid",
    decay: Annotated[float, typer.Option(help="Down-weighting of older index values, per year (λ).")] = 0.0,
    delta: Annotated[float, typer.Option(help="The index follows biomass to this power (δ).")] = 1.0,
    initial_depletion: Annotated[float, typer.Option(help="Biomass in the first year, as a share of K.")] = 1.0,
    as_json: options.AsJson = False,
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
    """Fit a Fox or Schaefer production model to catches and indices."""
    data = options.read(
        file, as_json, year=year, catch=catch, indices=index, stock=stock, mean_length=mean_length,
        reference_length=reference_length, catch_unit=catch_unit, sheet=sheet, encoding=encoding, decimal=decimal,
    )  # fmt: skip

    from mse_lib.advice import flags
    from mse_lib.advice.steps import number
    from mse_lib.estimators.production import fit_production

    found = fit_production(
        data, model, index_timing=index_timing, decay=decay, delta=delta, initial_depletion=initial_depletion
    )
    notes = [*flags.too_short(data, tuple(data.indices)).values(), *flags.of_indices(data, found.indices)]
    notes += [
        f"The values of {name!r} from years without a catch are not fitted."
        for name in found.indices
        if name in data.without_catch
    ]
    if not found.converged:
        notes.append("The fit did not converge: these data cannot tell r from K, so do not rely on these values.")
    elif not found.plausible:
        notes.append(
            "The fit is implausible: these data do not determine the stock's size, since a stock too large to feel "
            "the catches explains the index as well. Do not rely on these values."
        )
    estimates = {name: getattr(found, name) for name in ("r", "fmsy", "K", "msy", "bmsy", "sigma")}
    estimates["depletion"] = float(found.biomass[-1] / found.K)
    if as_json:
        verdict = {"converged": found.converged, "plausible": found.plausible, "notes": notes}
        typer.echo(json.dumps({"model": model, **estimates, **verdict}))
        return
    unit = data.catch_unit
    units = {"r": "per year", "fmsy": "per year", "K": unit, "msy": f"{unit} a year", "bmsy": unit}
    units |= {"sigma": f"in ln {found.indices[0]}", "depletion": f"of K, at the start of {data.last_year + 1}"}
    typer.echo(f"{model.capitalize()} model fitted to {', '.join(found.indices)}, {data.first_year}–{data.last_year}")
    for name, value in estimates.items():
        if (model, name) != ("fox", "r"):  # Fox's r changes with the unit of catch, even in sign
            typer.echo(f"  {name:<10}{number(value, 6)} {units[name]}")
    for note in notes:
        typer.echo(note)
