"""The real lengths and ages of the catch, which are not shipped, and what a stock predicts of them."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mse_lib.engine.changes import Years
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.studies import sbt
from mse_lib.studies.sbt_2003.model import HISTORY

FILES = ("length_frequency.csv", "age_frequency.csv", "mean_length_at_age.csv", "sd_length_at_age.csv")
# Our fleet, the CCSBT's numbers for it, the first year used, and the lower edges of the classes after the first.
_LENGTHS = {
    "Longline lengths": ("longline", [1], 1957, range(100, 181, 10)),
    "Juvenile longline lengths": ("juvenile_longline", [2], 1952, range(90, 141, 10)),
    "Spawning-ground lengths": ("spawning_ground", [3, 4], 1952, range(140, 181, 10)),
}
_AGES = {
    "Indonesian ages": ("spawning_ground", [5], 1952, (12, 15, 18, 21, 25)),
    "Surface ages": ("surface", [6], 1952, (2, 3, 4, 5)),
}


@dataclass(frozen=True, eq=False)
class Composition:
    """One fleet's real `shares` by (year, class). `key` is the chance of each class, by (year, age, class)."""

    fleet: str
    years: Years
    edges: tuple[int, ...]
    shares: Array
    sample_sizes: Array
    key: Array

    def expected(self, caught: dict[str, Array]) -> Array:
        """The shares in `catch_by_fleet`'s result, by (parameter set, year, class)."""
        numbers = (caught[self.fleet][:, self.years - sbt.FIRST_YEAR].swapaxes(0, 1) @ self.key).swapaxes(0, 1) + 1e-9
        return numbers / numbers.sum(axis=2, keepdims=True)

    def residuals(self, caught: dict[str, Array]) -> Array:
        """By parameter set. The square root of a count has variance 1/4, however rare its class."""
        misses = 2 * np.sqrt(self.sample_sizes[:, None]) * (np.sqrt(self.shares) - np.sqrt(self.expected(caught)))
        return misses.reshape(len(misses), -1)


def read_compositions(reference_data: str | Path | None = None) -> dict[str, Composition]:
    """The CCSBT's compositions to 2001, from the folder `sbt` in `reference_data`, or else in MSE_REFERENCE_DATA."""
    root = reference_data or os.environ.get("MSE_REFERENCE_DATA")
    missing = [name for name in FILES if not (root and (Path(root) / "sbt" / name).is_file())]
    if missing or not root:
        raise InputError(
            "Fitting the 2003 models needs the CCSBT's compositions of the catch, which are not shipped. Give "
            f"`reference_data`, or set MSE_REFERENCE_DATA, to a folder with {', '.join(f'sbt/{n}' for n in missing)}"
            f"{f'; {root} is not one' if root else ''}. See docs/sbt_2003_models.md."
        )
    try:
        return _compositions(*(pd.read_csv(Path(root) / "sbt" / name) for name in FILES))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{root}: the files in sbt/ are not as docs/sbt_2003_models.md describes ({error})."
        ) from error


def _compositions(
    lengths: pd.DataFrame, ages: pd.DataFrame, growth: pd.DataFrame, spread: pd.DataFrame
) -> dict[str, Composition]:
    found = {}
    for name, (fleet, numbers, first, edges) in (_LENGTHS | _AGES).items():
        table = lengths if name in _LENGTHS else ages
        rows = table[table.Fishery.isin(numbers) & table.Year.between(first, HISTORY.last_year) & (table.N > 0)]
        counts = rows.filter(regex=r"^\d+$").mul(rows.N, axis=0).groupby(rows.Year).sum()
        counts = counts.T.groupby(np.searchsorted(edges, counts.columns.astype(int), "right")).sum().T
        if counts.empty or (counts < 0).any(axis=None):
            raise ValueError(f"{name} are missing or negative")
        years, bounds = counts.index.to_numpy(), np.array([-np.inf, *edges, np.inf])
        if name in _LENGTHS:
            season = growth[growth.Season == sbt.CONSTANTS["fleets"][fleet]["season"]].set_index("Year")
            means = season.loc[years, sbt.AGES.astype(str)].to_numpy()
            below = ndtr((bounds - means[..., None]) / spread.SD.to_numpy()[:, None])
        else:
            below = np.tile(sbt.AGES[:, None] < bounds, (len(years), 1, 1)).astype(float)
        sizes = counts.sum(axis=1).to_numpy()
        shares = counts.to_numpy() / sizes[:, None]
        found[name] = Composition(fleet, years, tuple(edges), shares, sizes, np.diff(below))
    return found


def catch_by_fleet(scenario: Scenario) -> dict[str, Array]:
    """Each fleet's past catch in numbers, by (parameter set, year, age)."""
    stock = cast(AgeStructuredStock, scenario.stock)
    truth, caught = stock.history, {}
    numbers = truth["numbers_at_age"]
    for season in (2, 1):
        for fleet in (fleet for fleet in stock.fleets if fleet.season == season):
            selected = numbers * np.stack([fleet.selectivity_in(year) for year in stock.past_years.tolist()], axis=1)
            caught[fleet.name] = selected * (truth[f"catch_{fleet.name}"] / (selected @ fleet.weight))[..., None]
        if season == 2:
            # Back from mid-year to its start: the fish that died, and those caught in the first season.
            numbers = (
                numbers * np.exp(stock.natural_mortality[:, None] / 2) + truth["catch_at_age"] - sum(caught.values())
            )
    return caught
