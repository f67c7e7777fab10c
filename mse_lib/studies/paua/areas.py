"""The four stocks: what is taken as known about each before any model is fitted."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.errors import unknown
from mse_lib.files import DATA
from mse_lib.stocks.length import LengthStructuredStock
from mse_lib.stocks.length_biology import LengthBiology

CONSTANTS = tomllib.loads((DATA / "parameters" / "paua.toml").read_text(encoding="utf-8"))
_BIOLOGY: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in CONSTANTS["biology"].items()}
BIOLOGY = LengthBiology(**_BIOLOGY)
# Non-commercial catch is assumed to have grown steadily to today's level by this year.
_NONCOMMERCIAL_LEVEL_FROM = 2000


@dataclass(frozen=True, eq=False)
class Area:
    """A pāua fishery. `history` holds its commercial catches since it was unfished, in tonnes.

    `agreed_catch` is that of the year after the history, before a rule takes over. `ssb0_guess` centres a wide
    prior. `mortality_prior` is the mean and CV of a log-normal, or None for a uniform prior.
    """

    history: Fishery
    agreed_catch: float
    ssb0_guess: float
    past_noncommercial_catch: Array | float = 0.0
    recreational_catch: float = 0.0
    other_catch: float = 0.0
    minimum_sizes: Mapping[int, float] = field(default_factory=dict)
    mortality_prior: tuple[float, float] | None = None
    biology: LengthBiology = BIOLOGY

    def stock(self, **parameters: Any) -> LengthStructuredStock:
        """The area's stock with these parameters, of which `ssb0` and `natural_mortality` are needed."""
        return LengthStructuredStock(
            self.biology,
            self.history.first_year,
            self.history.catch,
            minimum_sizes=self.minimum_sizes,
            past_noncommercial_catch=self.past_noncommercial_catch,
            recreational_catch=self.recreational_catch,
            other_catch=self.other_catch,
            **parameters,
        )


def _area(name: str, spec: Mapping[str, Any]) -> Area:
    years = np.arange(CONSTANTS["first_year"], CONSTANTS["last_assessed_year"] + 1)
    removals = np.interp(years, spec["removals_years"], spec["removals"])
    noncommercial = np.interp(years, [years[0], _NONCOMMERCIAL_LEVEL_FROM], [0, spec["recreational"] + spec["other"]])
    return Area(
        Fishery(years, removals - noncommercial, {}, name=name),
        spec["agreed_catch"],
        spec["assessed_ssb0"],
        noncommercial,
        spec["recreational"],
        spec["other"],
        {int(year): size for year, size in spec["minimum_sizes"].items()},
        tuple(spec["mortality_prior"]) or None,
    )


AREAS = {name: _area(name, spec) for name, spec in CONSTANTS["stocks"].items()}


def area_of(stock: str | Area) -> Area:
    """One of the four stocks by name, or an area as it is."""
    if isinstance(stock, Area):
        return stock
    if stock not in AREAS:
        raise unknown("stock", stock, AREAS)
    return AREAS[stock]
