"""Judging rules across trials: pass-or-fail criteria, and the paper's test for a substantial difference."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.metrics import Statistic, performance
from mse_lib.errors import InputError, unknown
from mse_lib.studies.sbt_2003_august.paper import OCCURRENCES, STATISTICS
from mse_lib.studies.sbt_2003_august.trials import TRIALS, Trial

# From the caption of the paper's Figure 5.
MEDIAN_CHANGE, RANGE_CHANGE, OCCURRENCE_CHANGE = 0.1, 0.2, 0.1


@dataclass(frozen=True)
class Criterion:
    """Met if a `summary` of `performance` ("lower", "median" or "upper") is no worse than `threshold`.

    With a `highest_steepness`, it applies only to trials whose steepness is known and no higher.
    """

    description: str
    statistic: Statistic
    summary: str
    threshold: float
    highest_steepness: float | None = None

    def applies_to(self, trial: Trial) -> bool:
        return self.highest_steepness is None or (trial.steepness or np.inf) <= self.highest_steepness


def _ratio(name: str, year: int, base: int, higher_is_better: bool = True) -> Statistic:
    def formula(run: xr.Dataset) -> xr.DataArray:
        return run[name].sel(year=year, drop=True) / run[name].sel(year=base, drop=True)

    return Statistic(
        f"{name}_{year}_{base}", f"{name.upper()} {year} / {name.upper()} {base}", formula, higher_is_better
    )


_BY_NAME = {statistic.name: statistic for statistic in STATISTICS}
# The paper uses six criteria, not all at every steepness, but does not state them. These are ours.
CRITERIA = {
    "no collapse": Criterion(
        "In 90% of runs SSB stays above half of 2002's", _BY_NAME["lowest_ssb_2002"], "lower", 0.5
    ),
    "decline ends": Criterion("Median SSB is not falling over 2019–22", _ratio("ssb", 2022, 2019), "median", 1),
    "steady TAC": Criterion("In 90% of runs the TAC changes by under 10% a year", _BY_NAME["aav"], "upper", 0.1),
    "stays open": Criterion(
        "In 90% of runs the TAC stays above a tenth of 2001's", _BY_NAME["lowest_tac_2001"], "lower", 0.1
    ),
    "no net loss": Criterion("Median SSB in 2022 is at least 2002's", _BY_NAME["ssb_2022_2002"], "median", 1, 0.55),
    "cuts in time": Criterion(
        "The median TAC is down by a third by 2011", _ratio("tac", 2011, 2001, False), "median", 2 / 3, 0.3
    ),
}


def verdicts(run: xr.Dataset) -> pd.DataFrame:
    """Whether each rule meets each of `CRITERIA` in each trial of a run; NA where one does not apply."""
    found = {}
    for name, criterion in CRITERIA.items():
        values = performance(run, criterion.statistic).set_index(["rule", "scenario"])[criterion.summary]
        met = values >= criterion.threshold if criterion.statistic.higher_is_better else values <= criterion.threshold
        applies = [criterion.applies_to(_trial(trial)) for trial in values.index.get_level_values("scenario")]
        found[name] = met.astype("boolean").where(applies)
    return pd.DataFrame(found)


def substantially_different(run: xr.Dataset) -> pd.DataFrame:
    """By rule and robustness trial, whether each measure differs substantially from the trial's reference.

    For `STATISTICS` that is over 10% in the median or 20% in the 10–90% range; for `OCCURRENCES`, over 0.1 in the
    mean; and for `CRITERIA`, another verdict, or NA if the criterion does not apply. The run must hold both trials.
    """
    names = run.scenario.to_numpy().tolist()
    pairs = {name: _trial(name).reference for name in names if _trial(name).reference}
    if not pairs or not set(pairs.values()) <= set(names):
        lacking = ", ".join(sorted(map(str, set(pairs.values()) - set(names)))) or "robustness trials"
        raise InputError(f"A comparison needs robustness trials with their references, and the run has no {lacking}.")
    trials = pd.MultiIndex.from_product([run.rule.to_numpy(), list(pairs)], names=["rule", "scenario"])
    references = pd.MultiIndex.from_tuples([(rule, pairs[name]) for rule, name in trials])

    def change(values: pd.Series) -> tuple[pd.Series, pd.Series]:
        """The size of the difference from the reference, and the reference's own size."""
        base = values.reindex(references).set_axis(trials)
        return abs(values.reindex(trials) - base), abs(base)

    table = performance(run, STATISTICS + OCCURRENCES).set_index(["statistic", "rule", "scenario"]).sort_index()
    found = {}
    for statistic in STATISTICS:
        rows = table.loc[statistic.name]
        (shift, median), (widening, width) = change(rows["median"]), change(rows.upper - rows.lower)
        found[statistic.name] = (shift > MEDIAN_CHANGE * median) | (widening > RANGE_CHANGE * width)
    for statistic in OCCURRENCES:
        found[statistic.name] = change(table.loc[statistic.name]["mean"])[0] > OCCURRENCE_CHANGE
    for name, met in verdicts(run).items():
        found[str(name)] = change(met.astype("Float64"))[0] > 0
    return pd.DataFrame(found).astype("boolean")


def _trial(name: str) -> Trial:
    if name not in TRIALS:
        raise unknown("trial", name, TRIALS)
    return TRIALS[name]
