"""Exceptional circumstances: do the newest observations lie within what a rule was tested against?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.errors import InputError

COLUMNS = ("series", "year", "observed", "lower", "median", "upper", "finding")
# A run without implementation error has one catch a year, which no real fleet would match exactly.
_CATCH_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Circumstances:
    """A row of `table` for each new observation, with the central `interval` of the simulated ones.

    Its `finding` is "within", "below", "above", "missing" (simulated, but not collected) or "not simulated".
    `chance` is the share of simulated replicates that have at least as many values outside.
    """

    table: pd.DataFrame
    interval: float
    chance: float
    notes: tuple[str, ...] = ()

    @property
    def exceptional(self) -> bool:
        return not self._flagged.empty

    @property
    def _flagged(self) -> pd.DataFrame:
        return self.table[self.table.finding.isin(["below", "above", "missing"])]

    def __str__(self) -> str:
        compared, span = int(self.table.finding.isin(["within", "below", "above"]).sum()), f"{self.interval:.0%}"
        if self.exceptional:
            groups = self._flagged.groupby(["series", "finding"], sort=False).year
            listed = "; ".join(f"{name} {how} in {', '.join(map(str, years))}" for (name, how), years in groups)
            verdict = f"Exceptional circumstances, against the simulated {span} range: {listed}."
            if (self._flagged.finding != "missing").any():
                verdict += f" In the simulations, {self.chance:.0%} of futures had as many values outside."
            verdict += " Review the rule before using its TAC."
        elif compared:
            verdict = f"No exceptional circumstances: the {compared} new values lie within the simulated {span} range."
        else:
            verdict = "There are no observations from the simulated years to check yet."
        return " ".join([verdict, *self.notes])


def check_circumstances(data: Fishery, run: xr.Dataset, interval: float = 0.95) -> Circumstances:
    """Compare the catches and indices since a rule took over with a `run` of that rule, pooled over its scenarios.

    The range of the catch is at least ±10% about its median. An index whose past has been rescaled, as happens when
    it is standardised again, is put back on the scale of the run first.
    """
    require_run(run)
    if not 0 < interval < 1:
        raise InputError(f"interval must lie between 0 and 1, such as 0.95, not {interval}.")
    if run.sizes.get("rule", 1) > 1:
        raise InputError(f"The run holds several rules; choose one, as run.sel(rule={str(run.rule.values[0])!r}).")
    record = data.to_frame().reindex(range(data.first_year, data.newest_year + 1))
    years, columns = record.index.to_numpy(), record.to_numpy().T
    variables = ["reported_catch", *(f"index_{name}" for name in data.indices), f"observed_{MEAN_LENGTH}"]
    series = {
        name: (variable, values, data.lag(name))
        for name, variable, values in zip(record, variables, columns, strict=False)
        if name != MEAN_LENGTH or variable in run
    }
    if not any(variable in run for variable, _, _ in series.values()):
        raise InputError(f"The run has none of the variables to check: {', '.join(v for v, _, _ in series.values())}.")
    takeover, end = run.attrs["first_managed_year"], int(run.year[-1])
    notes = [f"The simulation ends in {end}, so the rule is due to be tested again."] if data.last_year >= end else []
    notes += [
        f"Index {str(variable)[6:]!r} was simulated, but is not in the data."
        for variable in run.data_vars
        if str(variable).startswith("index_") and str(variable)[6:] not in data.indices
    ]
    rows, outside_by_replicate = [], np.zeros(1)
    for name, (variable, observed, lag) in series.items():
        if variable not in run:
            notes.append(f"{name!r} is not in the run, so it was not checked.")
            continue
        simulated = run[variable].reindex(year=years).transpose(..., "year").to_numpy().reshape(-1, len(observed))
        scale, note = _revision(name, observed[years < takeover], simulated[:, years < takeover])
        notes += [note] if note else []
        observed = observed / scale if variable.startswith("index_") else observed
        needs_catch = name == MEAN_LENGTH or (name in data.indices and data.is_catch_rate(name))
        for position in np.flatnonzero(years >= takeover):
            year, value = int(years[position]), observed[position]
            levels = [0.5 - interval / 2, 0.5, 0.5 + interval / 2]
            lower, median, upper = pd.Series(simulated[:, position]).quantile(levels)  # closed futures have no value
            if variable == "reported_catch":
                lower, upper = min(lower, median * (1 - _CATCH_TOLERANCE)), max(upper, median * (1 + _CATCH_TOLERANCE))
            excused = year > data.last_year + 1 - lag or (needs_catch and columns[0, position] == 0)
            if np.isnan(value) and (np.isnan(median) or excused):
                continue
            rows.append((name, year, value, lower, median, upper, _finding(value, lower, upper)))
            if not np.isnan(value):
                outside = (simulated[:, position] < lower) | (simulated[:, position] > upper)
                outside_by_replicate = outside_by_replicate + outside
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    chance = float(np.mean(outside_by_replicate >= table.finding.isin(["below", "above"]).sum()))
    return Circumstances(table, interval, chance, tuple(notes))


def require_run(run: xr.Dataset) -> None:
    if not (isinstance(run, xr.Dataset) and "first_managed_year" in run.attrs and "year" in run.dims):
        raise InputError("The check of exceptional circumstances needs a run, as `simulate` gives; this is not one.")


def _finding(value: float, lower: float, upper: float) -> str:
    if np.isnan(value) or np.isnan(lower):
        return "missing" if np.isnan(value) else "not simulated"
    return "below" if value < lower else "above" if value > upper else "within"


def _revision(name: str, observed: Array, simulated: Array) -> tuple[float, str]:
    """The factor by which the real past differs from that in the run, and a note if it differs at all."""
    real = (simulated == simulated[0]).all(axis=0) & (simulated[0] > 0) & (observed > 0)
    ratios = np.log(observed[real] / simulated[0, real])
    if not real.any() or np.abs(ratios).max() < 0.005:
        return 1.0, ""
    scale = float(np.exp(ratios.mean()))
    return scale, (
        f"The past values of {name!r} are not those that were simulated from: they are {scale:.3g} times as large on "
        f"average, and single years differ from that by up to {np.expm1(np.abs(ratios - ratios.mean()).max()):.0%}."
    )
