"""From a conditioned model to a scenario, and the statistics that suit any stock."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from mse_lib.conditioning.diagnostics import ConditioningWarning
from mse_lib.conditioning.judgement import verdict
from mse_lib.conditioning.models import LifeHistory
from mse_lib.conditioning.stored import (
    FIRST_LAYOUT,
    Fitted,
    fishery_of,
    intervals_of,
    life_history_of,
    opened,
    stock_of,
)
from mse_lib.engine.error_models import Implementation, Index
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.metrics import MEAN_CATCH, TAC_VARIABILITY, Statistic, managed
from mse_lib.engine.observations import MEAN_LENGTH
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, unknown
from mse_lib.stocks.catch_lengths import with_mean_length


def index_schedules(
    data: Fishery, years: int, index_intervals: Mapping[str, int] | None = None
) -> dict[str, dict[str, Any]]:
    """For each index, the arguments of `Index` that say in which of the next `years` it has a value."""
    if not isinstance(years, Integral) or not 1 <= years <= 500:
        raise InputError(f"The years to project must be a whole number from 1 to 500, not {years!r}.")
    usual, schedules = {name: 0 if data.has_ended(name) else data.interval(name) for name in data.indices}, {}
    for name, interval in (usual | dict(index_intervals or {})).items():
        if name not in data.indices:
            raise unknown("index", name, data.indices)
        if not isinstance(interval, Integral) or interval < 0:
            raise InputError(f"The interval of index {name!r} must be a whole number of years, not {interval!r}.")
        latest = max(data.observed(name), default=data.first_year)
        first = max(min(latest, data.last_year) + 1, data.last_year + 2 - data.lag(name))
        gaps = tuple(y for y in range(first, data.last_year + years + 1) if not interval or (y - latest) % interval)
        schedules[name] = {"first_simulated": first, "gaps": gaps, "needs_catch": data.is_catch_rate(name)}
    return schedules


def scenario(
    fitted: Fitted,
    years: int = 20,
    *,
    tac: float | None = None,
    implementation: Implementation | None = None,
    index_intervals: Mapping[str, int] | None = None,
    name: str = "reference",
) -> Scenario:
    """Project a conditioned model, or a saved one, for `years`. The `tac` in force defaults to the last catch.

    `index_intervals` gives the years between an index's future values, or 0 for none. By default each goes on at its
    recent interval, unless it has ended, and a catch rate only while there is fishing. Gaps in the history stay gaps.
    A model with ages also yields the mean length of the catch. One that is not usable gives a `ConditioningWarning`.
    """
    fit = opened(fitted)
    data, (stock, follows), is_old = fishery_of(fit), stock_of(fit), fit.attrs["layout"] == FIRST_LAYOUT
    indices = []
    for series, schedule in index_schedules(data, years, intervals_of(fit) | dict(index_intervals or {})).items():
        own = fit.sel(series=series)
        schedule["needs_catch"] &= not is_old
        indices.append(
            Index(series, follows[series], own.index_sigma.to_numpy(), float(own.index_autocorrelation), **schedule)
        )
    found = Scenario(
        name, stock, data, tuple(indices), data.last_year + years, (), implementation or Implementation(), tac
    )
    if not (judged := verdict(fit)).usable:
        warnings.warn(str(judged), ConditioningWarning, stacklevel=2)
    life = life_history_of(fit)
    return found if life is None or is_old else _with_lengths(found, life)


def _with_lengths(plain: Scenario, life: LifeHistory) -> Scenario:
    if life.asymptotic_length:
        return with_mean_length(plain, life.asymptotic_length, life.asymptotic_length * life.length(0.5))
    # Lengths are then in percent of the largest, unless real ones set their unit.
    real = plain.history
    found: Any = with_mean_length(
        plain.replace(history=replace(real, reference_length=None)), 100, 100 * life.length(0.5)
    )
    if real.mean_length is None or np.isnan(real.mean_length).all():
        return found
    unit = np.exp(np.nanmean(np.log(real.mean_length / found.stock.history[MEAN_LENGTH])))
    reference = real.reference_length or float(unit * found.history.reference_length)
    return found.replace(history=replace(real, reference_length=reference))


def on_target(level: float = 1.0) -> Statistic:
    """Whether the stock ends above `level` × its size at MSY."""
    size = "its size at MSY" if level == 1 else f"{level:g} × its size at MSY"
    return Statistic(
        "on_target", f"P(stock ends above {size})", lambda run: run.ssb.isel(year=-1) > level * run.ssb_msy
    )


def below_limit(level: float = 0.4) -> Statistic:
    """The share of managed years in which the stock is below `level` × its size at MSY."""
    return Statistic(
        "below_limit",
        f"P(a year is below {level:g} × the size at MSY)",
        lambda run: (managed(run, "ssb") < level * run.ssb_msy).mean("year"),
        higher_is_better=False,
    )


FINAL_STATUS = Statistic("final_status", "Final stock / size at MSY", lambda run: run.ssb.isel(year=-1) / run.ssb_msy)


def statistics(target_level: float = 1.0, limit_level: float = 0.4) -> tuple[Statistic, ...]:
    """Status, risk, catch and stability, with the target and the limit as multiples of the stock's size at MSY."""
    return on_target(target_level), below_limit(limit_level), FINAL_STATUS, MEAN_CATCH, TAC_VARIABILITY
