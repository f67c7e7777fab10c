"""Performance statistics: each is a name, a description and a formula."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.decision import Status
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError


@dataclass(frozen=True)
class Statistic:
    """`formula` turns a run into values by (rule, scenario, replicate).

    It may keep `year`, whose values are then pooled, or reduce `replicate` itself. The `description` labels
    plots; `{unit}` in it stands for the run's unit of catch. The mean of a yes-or-no formula is a probability;
    start its description with "P(", and plots show that mean.
    """

    name: str
    description: str
    formula: Callable[[xr.Dataset], xr.DataArray]
    higher_is_better: bool = True


def managed(run: xr.Dataset, name: str, years_before: int = 0) -> xr.DataArray:
    """A variable over the years in which the rule set the TAC."""
    return run[name].sel(year=slice(run.attrs["first_managed_year"] - years_before, None))


def relative_change(values: xr.DataArray) -> xr.DataArray:
    """(x[y] − x[y−1]) / x[y−1]. A rise from zero counts as 100%."""
    numbers = values.transpose(..., "year").to_numpy()
    before, after = numbers[..., :-1], numbers[..., 1:]
    change = np.divide(after - before, before, out=(after > 0).astype(float), where=before > 0)
    return values.transpose(..., "year").isel(year=slice(1, None)).copy(data=change)


def _over_years(
    name: str, reduce: Callable[[Array], Array], years_before: int = 0
) -> Callable[[xr.Dataset], xr.DataArray]:
    """A formula that reduces the managed years in NumPy. In xarray it would cost a slider as much as the loop."""

    def formula(run: xr.Dataset) -> xr.DataArray:
        values = managed(run, name, years_before).transpose(..., "year")
        return values.isel(year=0, drop=True).copy(data=reduce(values.to_numpy()))

    return formula


def _variability(tac: Array) -> Array:
    # Summed before dividing, so that reopening a closed fishery does not count as an infinite change.
    total = tac[..., :-1].sum(axis=-1)
    return np.abs(np.diff(tac)).sum(axis=-1) / np.where(total > 0, total, 1)


def _failed_share(status: Array) -> Array:
    return (status >= Status.NOT_CONVERGED).sum(axis=-1) / (status > Status.NO_DECISION).sum(axis=-1).clip(1)


MEAN_CATCH = Statistic("mean_catch", "Mean catch ({unit})", _over_years("reported_catch", lambda catch: catch.mean(-1)))
TAC_VARIABILITY = Statistic("tac_variability", "Yearly TAC change / TAC", _over_years("tac", _variability, 1), False)
FINAL_DEPLETION = Statistic("final_depletion", "Final SSB / SSB0", lambda run: run.ssb.isel(year=-1) / run.ssb0)
LOWEST_DEPLETION = Statistic(
    "lowest_depletion", "Lowest SSB / SSB0", lambda run: managed(run, "ssb").min("year") / run.ssb0
)
FAILED_FITS = Statistic(
    "failed_fits", "Share of decisions without a usable fit", _over_years("status", _failed_share), False
)
STANDARD = (MEAN_CATCH, TAC_VARIABILITY, FINAL_DEPLETION, LOWEST_DEPLETION, FAILED_FITS)


def ssb_above(level: float, year: int | None = None, reference: str | int = "ssb0") -> Statistic:
    """Whether SSB in `year` (by default the last) exceeds `level` × a reference point or an earlier year's SSB."""

    def formula(run: xr.Dataset) -> xr.DataArray:
        base = run[reference] if isinstance(reference, str) else run.ssb.sel(year=reference, drop=True)
        return (run.ssb.isel(year=-1) if year is None else run.ssb.sel(year=year)) > level * base

    label = reference.upper() if isinstance(reference, str) else f"SSB {reference}"
    when = "final SSB" if year is None else f"SSB {year}"
    return Statistic(f"p_{year or 'final'}_above_{level:g}_{reference}", f"P({when} > {level:g} {label})", formula)


def values_of(statistic: Statistic, run: xr.Dataset) -> Array:
    """A statistic as an array (rule, scenario, replicate, pooled values)."""
    try:
        values = statistic.formula(run)
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"Statistic {statistic.name!r} needs a variable or year that the run lacks: {error}"
        ) from error
    for name in ("rule", "scenario", "replicate"):
        if name not in values.dims:
            values = values.expand_dims({name: 1 if name == "replicate" else run.sizes[name]})
    numbers = values.transpose("rule", "scenario", "replicate", ...).to_numpy().astype(float)
    return np.ascontiguousarray(numbers.reshape(*numbers.shape[:3], -1))


def performance(
    run: xr.Dataset, statistics: Statistic | Iterable[Statistic] = STANDARD, interval: float = 0.8
) -> pd.DataFrame:
    """Summarise a run: one row per rule, scenario and statistic.

    The columns are the `mean` with its Monte Carlo `standard_error`, the `median`, and the `lower` and
    `upper` ends of the central `interval` (10% and 90% by default).
    """
    if not 0 <= interval <= 1:
        raise InputError(f"interval must lie between 0 and 1, such as 0.8 for 10–90%, not {interval}.")
    statistics = [statistics] if isinstance(statistics, Statistic) else list(statistics)
    if not statistics:
        raise InputError("There are no statistics to compute.")
    run = run.expand_dims([name for name in ("rule", "scenario") if name not in run.dims])
    summaries = np.stack([_summarise(values_of(statistic, run), interval) for statistic in statistics], axis=2)
    keys = [run.rule.to_numpy(), run.scenario.to_numpy(), [statistic.name for statistic in statistics]]
    index = pd.MultiIndex.from_product(keys, names=["rule", "scenario", "statistic"])
    table = pd.DataFrame(summaries.reshape(-1, 5), index, ["mean", "standard_error", "lower", "median", "upper"])
    unit = run.attrs.get("catch_unit", "t")
    descriptions = [statistic.description.replace("{unit}", unit) for statistic in statistics]
    table = table.reset_index().assign(description=descriptions * (len(table) // len(statistics)))
    table.attrs["parameters"] = run.attrs.get("parameters", "{}")
    return table


def _summarise(values: Array, interval: float) -> Array:
    replicates = values.shape[2]
    means = values.mean(axis=3)
    error = means.std(axis=2, ddof=1) / np.sqrt(replicates) if replicates > 1 else np.full(means.shape[:2], np.nan)
    levels = [0.5 - interval / 2, 0.5, 0.5 + interval / 2]
    quantiles = np.quantile(values.reshape(*values.shape[:2], -1), levels, axis=2)
    return np.stack([means.mean(axis=2), error, *quantiles], axis=-1)
