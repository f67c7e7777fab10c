"""What a Stock Synthesis report says, as arrays. A schedule runs through the ages of each morph in turn."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mse_lib.engine.observations import Array
from mse_lib.formats.stock_synthesis_text import ReportText

CATCH, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
_CURVES = {2: "Ricker", 4: "constant", 5: "hockey-stick", 6: "flat-topped Beverton–Holt", 7: "survival-based"}
_CURVES |= {8: "Shepherd", 9: "Ricker-power"}
_OLD_LABELS = {"spb_": "ssb_", "totyield_": "dead_catch_"}


@dataclass(frozen=True)
class ReportFleet:
    number: int
    name: str
    kind: int
    index_kind: int
    all_year: bool  # whether its index is a mean over the year, whatever the month of its values


class Report(ReportText):
    """A model with one season, one area, continuous F, Beverton–Holt recruitment and a forecast. Others are refused."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        series = self.table("TIME_SERIES", "area", "yr", "era", "seas")
        series = series[series.era.isin(["TIME", "FORE"])]
        stated = self.find(r"(?:SPAWN_RECRUIT.*|SR_)Function: *(\d+)") or self.find(r"(\d+) +#[ _]*SR_Function")
        curve = int(stated) if stated else 3 * (self.parameter("sr_bh_steep") > 0)
        unsupported = {
            f"{series.seas.nunique()} seasons": series.seas.nunique() > 1,
            f"{series.area.nunique()} areas": series.area.nunique() > 1,
            f"a {_CURVES.get(curve, f'type {curve}')} recruitment curve": curve != 3,
            "Pope's approximation for F": any(column.startswith("hrate") for column in series),
            "predators as fleets": any(fleet.kind == PREDATOR for fleet in self.fleets),
            "fish that change sex": self.parameters.index.str.startswith("herm").any(),
        }
        if any(unsupported.values()):
            raise self.refusal(
                f"the model has {' and '.join(name for name, found in unsupported.items() if found)}, which cannot "
                "be imported. It must have one season, one area, continuous F and Beverton–Holt recruitment"
            )
        self.years, self.forecast_years = (series.yr[series.era == era].to_numpy(int) for era in ("TIME", "FORE"))
        self.series = series.set_index(series.yr.astype(int))
        self.benchmark_year = int(self.years[0]) - 3  # where the tables keep the reference points' schedules
        for lacking, setting in (("forecast", self.forecast_years.size), ("reference points", self.answer("ssb_msy"))):
            if not setting > 0:
                raise self.refusal(
                    f"the report has no {lacking}, so the import cannot be checked. Run Stock Synthesis again with "
                    "the benchmarks and a forecast switched on in forecast.ss"
                )
        self._numbers = self.table("NUMBERS_AT_AGE", "morph", "yr", "beg/mid")
        self.ages = [column for column in self._numbers if column.isdigit()]
        self.morphs = self._numbers[["morph", "sex"]].dropna().drop_duplicates().sort_values("morph")
        self._selex = self.table("AGE_SELEX", "factor", "fleet", "yr", "morph").astype({"factor": object})
        self._biology = self.table("Biology_at_age_in_endyr", "morph", "int_age", "m")
        cells = pd.MultiIndex.from_product([self.morphs.morph, range(len(self.ages))])
        self._biology = self._biology.dropna(subset="int_age").set_index(["morph", "int_age"]).reindex(cells)
        self._mortality = self.table("Natural_Mortality", "morph", "yr", "era", required=False)
        self.recruitment = self.table("SPAWN_RECRUIT", "exp_recr", "pred_recr").dropna(subset="yr").set_index("yr")
        self.deviations = self.recruitment.dev[self.recruitment.era == "Main"].dropna().round(6)
        self.msy_basis = self.find(r"MSY_basis:_*(\S+)", "not stated")
        # Standard errors may have been asked for only up to the last year of the history.
        self.present_year = int(self.years[-1]) + (self.cv(f"ssb_{self.forecast_years[0]}") > 0)
        self.spawning_time = float(self.find(r"(?:Spawn_timing_in_season|spawntiming as frac. of year): *(\S+)", "0"))
        self.empirical_weights = bool(self.find(r"Empirical_wt_at_age\S*: *(1)")) or "from wtatage.ss" in self.text

    @cached_property
    def fleets(self) -> list[ReportFleet]:
        names = self.find(r"fleet_names: *(.*)").split()
        if self.version.startswith("3.24"):
            kinds = [BYCATCH if float(error) < 0 else CATCH for error in self.find(r"Catch_error\S* (.*)").split()]
            kinds += [SURVEY] * (len(names) - len(kinds))
            units = self.find(r"Survey_units\S* (.*)").split()
            rows: list[Any] = [(kind, 1, unit, name) for kind, unit, name in zip(kinds, units, names, strict=True)]
        elif names:  # early in 3.30
            rows = re.findall(r"\n *(\d) +(\S+) +(?:\S+ +){3}(\d+) +\S+ +# Fleet:\S* +(\S+)", self.text)
        else:
            block = self.find(r"Fleet fleet_type.*((?:\n *\d.*)+)")
            rows = [(*words[1:3], words[6], words[8]) for words in map(str.split, block.strip().split("\n"))]
        names = [name.replace("/", "_") for *_, name in rows]  # netCDF has no slash in a name
        names = [name if names.count(name) == 1 else f"{name}_{number}" for number, name in enumerate(names, 1)]
        return [
            ReportFleet(number, names[number - 1], int(kind), int(unit), float(timing) < 0)
            for number, (kind, timing, unit, _) in enumerate(rows, 1)
        ]

    @property
    def fishing_fleets(self) -> list[ReportFleet]:
        return [fleet for fleet in self.fleets if fleet.kind in (CATCH, BYCATCH)]

    @cached_property
    def parameters(self) -> pd.Series:
        table = self.table("PARAMETERS", "num", "label", "value").dropna(subset="num")
        return table.set_index(table.label.str.lower()).value

    def parameter(self, pattern: str, default: float = np.nan) -> float:
        """The first parameter whose label, in lower case, starts with the pattern."""
        return next(iter(self.parameters[self.parameters.index.str.match(pattern)]), default)

    @cached_property
    def _answers(self) -> pd.DataFrame:
        table = self.table("DERIVED_QUANTITIES", "label", "value", "stddev")
        return table.set_index(table.label.str.lower().replace(_OLD_LABELS, regex=True)).groupby(level=0).first()

    def answer(self, label: str) -> float:
        """A derived quantity, by its 3.30 label in lower case; NaN if absent."""
        return float(self._answers.value.get(label, np.nan))

    def cv(self, label: str) -> float:
        """A derived quantity's standard error over its value; 0 without one."""
        value = self.answer(label)
        return float(np.nan_to_num(self._answers.stddev[label] / value)) if value > 0 else 0.0

    def by_fleet(self, quantity: str, years: ArrayLike) -> Array:
        """A column of the time series, such as "f" or "dead(b)", by (year, fishing fleet)."""
        return self.series.loc[years, [f"{quantity}:_{fleet.number}" for fleet in self.fishing_fleets]].to_numpy(float)

    def _schedules(self, table: pd.DataFrame, rows: ArrayLike, years: ArrayLike, by: str = "morph") -> Array:
        """The sum of some `rows`, by (year, age). A year without any has those of the last that has, or else NaN."""
        positions = np.flatnonzero(rows)
        known, year = np.unique(table.yr.to_numpy()[positions], return_inverse=True)
        row, group = np.nonzero(table[by].to_numpy()[positions, None] == self.morphs[by].to_numpy())
        first = table.columns.get_loc("0")
        values = np.zeros((1 + len(known), len(self.morphs), len(self.ages)))
        np.add.at(values, (1 + year[row], group), table.iloc[positions[row], first:].to_numpy(float))
        values[0] = np.nan
        return values.reshape(len(values), -1)[np.searchsorted(known, years, "right")]

    def numbers(self, years: ArrayLike, when: str = "B") -> Array:
        """Thousands of fish at the beginning ("B") or middle ("M") of the years. Two before the first is unfished."""
        return self._schedules(self._numbers, self._numbers["beg/mid"] == when, years)

    def selex(self, factor: str, fleet: ReportFleet | None, years: ArrayLike) -> Array:
        """Rows of AGE_SELEX. Those that the report gives for the forecast alone are taken for any year."""
        rows = (self._selex.factor.to_numpy() == factor) & (not fleet or self._selex.fleet.to_numpy() == fleet.number)
        years = np.full(np.shape(years), np.inf) if factor.startswith(("sel", "dead")) else years
        return self._schedules(self._selex, rows, years, "sex" if factor == "Asel" else "morph")

    def biology(self, column: str) -> Array:
        """A column of the biology at age in the last year."""
        return self._biology[column].to_numpy(float)

    def natural_mortality(self, year: int) -> Array:
        """M in a year, where the version gives it by year, or else in the last."""
        table = self._mortality
        mortality = self._schedules(table, table.yr.notna(), year) if len(table) else np.zeros(1)
        return np.where(mortality > 0, mortality, self.biology("m"))

    def catch_at_age(self, fleets: list[ReportFleet]) -> Array:
        """The fleets' dead catch in thousands, by (year of history, age)."""
        table = self.table("CATCH_AT_AGE", "fleet", "morph", "yr")
        rows = table.fleet.isin([fleet.number for fleet in fleets]) & (table.get("type", "dead") == "dead")
        return self._schedules(table, rows, self.years)

    def selected_by_length(self, fleet: ReportFleet, when: str, power: float = 0) -> Array:
        """The share of each age that a fleet's last selectivity by length takes, at the "beg" or "mid" of the year.

        Lengths at age are normal. Each fish counts as its length to the `power`.
        """
        rows = self.table("LEN_SELEX", "factor", "fleet", "yr", "sex")
        rows = rows[(rows.factor == "Lsel") & (rows.fleet == fleet.number) & (rows.yr <= self.years[-1])]
        curves = rows.groupby("sex").last().loc[np.repeat(self.morphs.sex, len(self.ages)), "label":].iloc[:, 1:]
        lengths = curves.columns.to_numpy(float)
        edges = np.hstack([-np.inf, (lengths[1:] + lengths[:-1]) / 2, np.inf])
        below = ndtr((edges - self.biology(f"len_{when}")[:, None]) / self.biology(f"sd_{when}")[:, None])
        key = np.diff(below) * lengths**power
        return (key * curves.to_numpy(float)).sum(axis=1) / key.sum(axis=1)
