"""An assessment's indices: what each follows in our stock, and how it strays from what the assessment expects."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse_lib.conditioning.assessment_stock import Model, ratio
from mse_lib.engine.observations import Array
from mse_lib.formats.stock_synthesis import CATCH, Report, ReportFleet
from mse_lib.stocks.age import Abundance

_NOT_ABUNDANCE = {2: "fishing effort", 31: "recruitment deviations", 32: "spawners times recruitment deviations"}
_NOT_ABUNDANCE |= {34: "depletion", 35: "a parameter's deviations", 36: "recruitment deviations"}
# Our index must follow the assessment's expected one this closely, over its last ten values.
_TOLERANCE = 0.1
FEWEST_RESIDUALS = 5


class UnusableIndexError(Exception):
    """An index cannot be simulated; the message completes "It is left out, as …"."""


@dataclass(frozen=True, eq=False)
class AssessedIndex:
    """I = `catchability` × A^`power`. A is the quantity named by `follows`, and `history` has it by year."""

    fleet: ReportFleet
    values: pd.DataFrame  # by year: obs, exp, se, time
    follows: str
    abundance: Abundance | None
    history: Array
    power: float
    catchability: float
    mismatch: float

    @property
    def residuals(self) -> pd.Series:
        return np.log(self.values.obs / self.values.exp)

    @property
    def sigma(self) -> float:
        """The root mean square of the log residuals; if there are few, at least the standard error given to them."""
        spread = float(np.sqrt((self.residuals**2).mean()))
        return spread if len(self.values) >= FEWEST_RESIDUALS else max(spread, self.values.se.fillna(0).mean())


def autocorrelation(residuals: pd.Series) -> float:
    """At a lag of one year, from the pairs of consecutive years, if there are enough.

    It is held from 0 to 0.9. Fitting makes residuals alternate, and a negative value would flatter a rule.
    """
    products = (residuals * residuals.rename(lambda year: year + 1)).dropna()
    if len(products) < FEWEST_RESIDUALS - 1 or not residuals.any():
        return 0.0
    return float(np.clip(products.mean() / (residuals**2).mean(), 0, 0.9))


def read_index(model: Model, fleet: ReportFleet, rows: pd.DataFrame) -> AssessedIndex:
    """The index of a fleet, from its rows of INDEX_2."""
    report = model.report
    if fleet.index_kind not in (0, 1, 30, 33):
        raise UnusableIndexError(f"it measures {_NOT_ABUNDANCE.get(fleet.index_kind, 'something else')}, not abundance")
    rows = rows[(rows.get("use", 1) > 0) & (rows.yr >= report.years[0])]
    rows = rows.drop_duplicates("yr", keep="last").astype({"yr": int}).set_index("yr").sort_index()
    past = rows.loc[: report.years[-1]]
    if past.empty:
        raise UnusableIndexError("the assessment uses none of its values in the years of the catches")
    if not np.isfinite(np.log(rows[["obs", "exp", "calc_q"]])).all(axis=None):
        raise UnusableIndexError("not all its values are positive")
    times = (past.time - past.index).where(lambda time: (time >= 0) & (time <= 1), 0.5)
    # The fish grow in a step at mid-year, so only values from the same half of the year as the last are alike.
    times = times[(times < 0.5) == (times.iloc[-1] < 0.5)].tail(10)
    past, times = past.loc[times.index], times.to_numpy()
    sizes = (False, True) if times[-1] < 0.5 and not report.empirical_weights else (False,)
    times = np.full(len(times), 0.5) if fleet.all_year else times
    rows = rows.assign(time=times[-1])
    name = re.escape(fleet.name.lower())
    power = 1 + report.parameter(rf"q_power_({name}\({fleet.number}\)|{fleet.number}_{name})$", 0)

    series = report.series.loc[report.years]
    totals = {
        30: ("ssb", series.spawnbio.to_numpy()),
        33: ("recruits", report.recruitment.pred_recr.loc[report.years].to_numpy()),
    }
    positions = past.index - report.years[0]
    candidates: list[tuple[str, Abundance | None, Array, Array]] = []
    start = report.numbers(report.years)
    survival = ratio(report.numbers(report.years, "M"), start) ** 2
    for early in sizes if fleet.index_kind in (0, 1) else ():
        selected = _selected(report, fleet, np.append(report.years, model.year), early) * model.present
        history = (start * selected[:-1] * survival ** times[-1]).sum(axis=1)
        when_taken = ((start * selected[:-1])[positions] * survival[positions] ** times[:, None]).sum(axis=1)
        candidates.append((f"abundance_{fleet.name}", Abundance(selected[-1], time=times[-1]), history, when_taken))
    # 3.24 does not say in the report which indices are of spawners or of recruits.
    kinds = totals if report.version.startswith("3.24") else {fleet.index_kind} & set(totals)
    candidates += [(totals[kind][0], None, totals[kind][1], totals[kind][1][positions]) for kind in kinds]

    indices = []
    for follows, abundance, history, when_taken in candidates:
        errors = np.log(past.exp / past.calc_q).to_numpy() - power * np.log(when_taken)
        catchability, mismatch = past.calc_q.iloc[-1] * np.exp(errors.mean()), np.abs(errors - errors.mean()).max()
        if abs(errors.mean()) < np.log(2):
            index = AssessedIndex(fleet, rows, follows, abundance, history, power, catchability, mismatch)
            indices.append((np.abs(errors).max(), index))
    best = min(indices, key=lambda pair: pair[0], default=(0, None))[1]
    if best is None or best.mismatch > _TOLERANCE or power <= 0:
        raise UnusableIndexError(f"our stock does not give the values expected of it to within {_TOLERANCE:.0%}")
    return best


def _selected(report: Report, fleet: ReportFleet, years: Array, early: bool) -> Array:
    """What one fish adds to the index, by (year, age), at its `early` or mid-year size.

    A fishery's index counts only the fish that it keeps.
    """
    selected, weight = (report.selex(factor, fleet, years) for factor in ("Asel2", "bodywt"))
    if early:
        selected = report.selex("Asel", fleet, years) * report.selected_by_length(fleet, "beg", 3 * fleet.index_kind)
        weight = report.biology("wt_beg")
    elif np.isnan(selected).any():  # 3.24 gives these for the fishing fleets alone
        selected = report.selex("Asel", fleet, years) * report.selected_by_length(fleet, "mid")
        weight = report.biology(f"selwt:_{fleet.number}")
    selected = selected * weight if fleet.index_kind else selected
    if fleet.kind == CATCH:
        # The report has the share kept by age for the forecast, and for the past in total.
        kept, met = ("sel*ret*wt", "sel*wt") if fleet.index_kind else ("sel*ret_nums", "sel_nums")
        selected[-1] *= ratio(report.selex(kept, fleet, years[-1]), report.selex(met, fleet, years[-1]))
        unit = f"({'b' if fleet.index_kind else 'n'}):_{fleet.number}"
        share = (report.series[f"retain{unit}"] / report.series[f"sel{unit}"]).ffill().bfill().fillna(1)
        selected[:-1] *= share.loc[report.years].to_numpy()[:, None]
    if not selected[-1].max() > 0:  # Some versions leave the forecast's rows unset.
        selected[-1] = selected[-2]
    return selected
