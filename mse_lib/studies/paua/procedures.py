"""The stakeholders' rules, the eleven metrics, the candidate rules, and the utilities that choose among them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.engine.changes import require
from mse_lib.engine.metrics import Statistic, managed
from mse_lib.errors import InputError, unknown
from mse_lib.rules.plateau import LEVELS, THRESHOLDS, Plateau
from mse_lib.studies.paua.areas import CONSTANTS


def _rule(settings: list[float]) -> Plateau:
    return Plateau(**dict(zip((*THRESHOLDS, *LEVELS), map(float, settings), strict=True)), relative=False)  # type: ignore[arg-type]


RULES = {stock: _rule(spec["rule"]) for stock, spec in CONSTANTS["stocks"].items()}
ALTERNATIVES = {name: _rule(settings) for name, settings in CONSTANTS["alternatives_5D"].items()}
# What the statistics need of a run.
VARIABLES = ("available_biomass", "midseason_ssb", "catch", "cpue", "tac")
_Formula = Callable[[xr.Dataset], xr.DataArray]


def _projected(run: xr.Dataset, name: str, years_before: int = 0) -> np.ndarray:
    """Table 1's years: the one with an agreed catch, and the twenty under the rule."""
    return managed(run, name, 1 + years_before).transpose(..., "year").to_numpy()


def _by_replicate(run: xr.Dataset, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, dims=[name for name in run.tac.dims if name != "year"])


def _over_years(name: str, reduce: Callable[..., np.ndarray]) -> _Formula:
    return lambda run: _by_replicate(run, reduce(_projected(run, name), axis=-1))


def _relative_biomass(reduce: Callable[..., np.ndarray]) -> _Formula:
    def formula(run: xr.Dataset) -> xr.DataArray:
        biomass = _projected(run, "available_biomass", years_before=1)
        return _by_replicate(run, reduce(biomass[..., 1:], axis=-1) / biomass[..., 0])

    return formula


def _depletion(run: xr.Dataset) -> np.ndarray:
    return _projected(run, "midseason_ssb") / run.ssb0.to_numpy()[..., None]


def _share_below(limit: float) -> _Formula:
    return lambda run: _by_replicate(run, (_depletion(run) < limit).mean(axis=-1))


def _depletion_after(years: int) -> _Formula:
    return lambda run: _by_replicate(run, _depletion(run)[..., years])


def _changes(tac: np.ndarray, axis: int) -> np.ndarray:
    return (np.diff(tac, axis=axis) != 0).sum(axis=axis)


STATISTICS = (
    Statistic("mean_available_biomass", "Mean available biomass / 2015's", _relative_biomass(np.mean)),
    Statistic("min_available_biomass", "Least available biomass / 2015's", _relative_biomass(np.min)),
    Statistic("p_below_soft_limit", "Share of years below 0.2 SSB0", _share_below(0.2), False),
    Statistic("p_below_hard_limit", "Share of years below 0.1 SSB0", _share_below(0.1), False),
    Statistic("ssb_2026_ssb0", "SSB / SSB0 after 10 years", _depletion_after(10)),
    Statistic("ssb_2021_ssb0", "SSB / SSB0 after 5 years", _depletion_after(5)),
    Statistic("min_catch", "Least catch ({unit})", _over_years("catch", np.min)),
    Statistic("mean_catch", "Mean catch ({unit})", _over_years("catch", np.mean)),
    Statistic("min_cpue", "Least CPUE (kg/h)", _over_years("cpue", np.min)),
    Statistic("mean_cpue", "Mean CPUE (kg/h)", _over_years("cpue", np.mean)),
    Statistic("tacc_changes", "TACC changes (count)", _over_years("tac", _changes), False),
)
# Assumed. The report says only that stakeholders put high weight on biomass and CPUE, and low weight on catch.
WEIGHTS = {statistic.name: 8 for statistic in STATISTICS} | {"min_catch": 3, "mean_catch": 3, "tacc_changes": 1}
_HIGHER_IS_BETTER = pd.Series({statistic.name: statistic.higher_is_better for statistic in STATISTICS})
# The worst that each less-is-better metric can be.
_WORST = {"p_below_soft_limit": 1.0, "p_below_hard_limit": 1.0, "tacc_changes": 20.0}


def candidates(rule: Plateau) -> dict[str, Plateau]:
    """The 30 rules searched for a best one: `rule` with its catch levels scaled, C3–C5 moved, and its steps halved.

    The report does not give its grid, so this one is assumed. The first is `rule` itself, named "proposed".
    """
    rules = {}
    for scale, shift, flatter in product((1, 0.6, 0.8, 1.2, 1.4), (0, -4, 8), (False, True)):
        limits = {name: getattr(rule, name) + shift for name in ("middle_from", "high_from", "rising_from")}
        levels = {name: (getattr(rule, name) + rule.middle_catch) / 2 for name in LEVELS if flatter}
        parts = [f"levels ×{scale:g}"] * (scale != 1) + [f"limits {shift:+}"] * (shift != 0) + ["half steps"] * flatter
        rules[", ".join(parts) or "proposed"] = replace(rule, scale=scale * rule.scale, **limits, **levels)
    return rules


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """One scenario's `performance` table as rules by metrics: medians, but means for the two risks.

    A risk's median is zero for most rules, and would not tell them apart.
    """
    if table.scenario.nunique() != 1:
        raise InputError(f"Rules are scored in one scenario at a time; the table has {table.scenario.nunique()}.")
    values = table["median"].where(~table.statistic.str.startswith("p_"), table["mean"])
    return table.assign(score=values).pivot_table("score", "rule", "statistic", sort=False)


def shortfall(metrics: pd.DataFrame) -> pd.DataFrame:
    """(m − m_best) / m_best for a table of rules by metrics, such as `scores` gives: 0 for the best, else negative.

    A risk enters as the share of safe years, and TACC changes as the count of years without one. Then more is
    always better, and a best value of zero means that the rules are all alike.
    """
    merit = pd.DataFrame({name: _WORST[name] - metrics[name] if name in _WORST else metrics[name] for name in metrics})
    best = merit.max()
    return (merit - best) / best.where(best > 0, 1)


def utility(metrics: pd.DataFrame, weights: Mapping[str, float], method: str = "difference") -> pd.Series:
    """Each rule's utility, from a table of rules by metrics such as `scores` gives. A metric not weighted counts 0.

    By "difference" it is Σ w × `shortfall`. By "rank" it is Σ w (1 + rules − rank), where the best has rank 1 and
    ties share their mean rank.
    """
    if method not in ("difference", "rank"):
        raise unknown("utility", method, ("difference", "rank"))
    for name, weight in weights.items():
        if name not in metrics:
            raise unknown("metric", name, metrics)
        require(f"The weight of {name}", weight, 0)
    if not any(weights.values()):
        raise InputError("Give at least one metric a weight above zero.")
    terms = shortfall(metrics[list(weights)])
    terms = terms if method == "difference" else terms.round(12).rank()
    return (terms @ pd.Series(weights, dtype=float)).rename("utility")


def best_by_metric(table: pd.DataFrame) -> pd.DataFrame:
    """The row of the best rule for each scenario and metric of a `performance` table, as in Table C-2.

    The best has the best median, then the best mean, and then comes first in the table.
    """
    sign = np.where(table.statistic.map(_HIGHER_IS_BETTER), -1, 1)
    order = np.lexsort([(sign * table[name]).round(9) for name in ("mean", "median")])
    best = table.iloc[order].drop_duplicates(["scenario", "statistic"]).set_index(["scenario", "statistic"])
    return best.loc[pd.MultiIndex.from_frame(table[["scenario", "statistic"]].drop_duplicates())].reset_index()


def outcomes(table: pd.DataFrame) -> pd.DataFrame:
    """A `performance` table with `interval=0.9` in the layout of the published ones: a row per quantile."""
    quantiles = {"median": 0.5, "lower": 0.05, "upper": 0.95}
    keys = [name for name in ("stock", "scenario", "statistic") if name in table]
    cells = table.melt(keys, list(quantiles), "quantile", "reproduced")
    return cells.assign(quantile=cells["quantile"].map(quantiles))


def envelopes(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """The three series that the report plots, by axis label, for `plots.trajectories`."""
    return {
        "SSB / SSB0": run.midseason_ssb / run.ssb0,
        "Observed offset CPUE (kg/h)": run.index_cpue,
        "TACC (t)": run.tac,
    }
