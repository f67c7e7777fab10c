"""Southern bluefin tuna biology and fleets, shared by the 2003 and 2010 studies. Weights are in tonnes."""

import tomllib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mse_lib.engine.changes import Parameter, Years, column
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.errors import unknown
from mse_lib.files import DATA
from mse_lib.stocks.age import Abundance, Fleet

CONSTANTS = tomllib.loads((DATA / "parameters" / "sbt.toml").read_text(encoding="utf-8"))
FIRST_YEAR: int = CONSTANTS["first_year"]
AGES = np.arange(CONSTANTS["oldest_age"] + 1)
MATURITY = (CONSTANTS["maturity_age"] <= AGES).astype(float)
FLEETS = tuple(CONSTANTS["fleets"])
CPUE_LAG = 2
YOUNGEST_CPUE_AGE = 4


def history(paper: str = "april") -> Fishery:
    """Table 1 of Butterworth and Mori's "april" or "august" 2003 paper: catches to 2001 and CPUE to 2000."""
    if paper not in ("april", "august"):
        raise unknown("paper", paper, ("april", "august"))
    table = pd.read_csv(DATA / "published" / f"history_2003_{paper}.csv")
    return Fishery(table.year, table.catch_t, {"cpue": table.cpue}, {"cpue": CPUE_LAG}, "Southern bluefin tuna")


def weight_at_age(curve: str = "spawning", season: int = 1) -> Array:
    """Weight at the start of a season, by one of the CCSBT's length–weight curves."""
    growth, pairs = CONSTANTS["growth"], CONSTANTS["weight"][curve]
    age = AGES + (season - 1) / 2 - growth["age_at_zero_length"]
    length = growth["asymptotic_length_cm"] * (1 - np.exp(-growth["rate"] * age))
    small, large = (a * length**b for a, b in (pairs[0], pairs[-1]))
    return np.where(length > CONSTANTS["weight"]["large_cm"], large, small) / 1000


def natural_mortality(at_age_0: Parameter, at_age_10: Parameter) -> Array:
    """M by (parameter set, age): it falls as age^0.7 to age 10, and then stays."""
    return column(at_age_0) + (column(at_age_10) - column(at_age_0)) * np.minimum(AGES / 10, 1) ** 0.7


def selectivity(fleet: str) -> Array:
    spec = CONSTANTS["fleets"][fleet]
    return np.interp(AGES, spec["selectivity_ages"], spec["selectivity"])


def split_catch(years: Years, catch: Array) -> dict[str, Array]:
    """Share a total catch among the fleets as they shared it in each decade."""
    shares = np.array([CONSTANTS["fleets"][name]["decade_shares"] for name in FLEETS])
    shares = shares[:, np.minimum((years - 1950) // 10, shares.shape[1] - 1)]
    return dict(zip(FLEETS, catch * shares / shares.sum(axis=0), strict=True))


def fleets(
    past_catch: Mapping[str, Array],
    shares: Mapping[str, Parameter],
    longline_selectivity: Array | None = None,
) -> tuple[Fleet, ...]:
    """The four fleets, with their past catches and their shares of future ones."""
    selectivities = {name: selectivity(name) for name in FLEETS}
    if longline_selectivity is not None:
        selectivities["longline"] = longline_selectivity
    return tuple(
        Fleet(
            name,
            selectivities[name],
            weight_at_age(spec["weight"], spec["season"]),
            past_catch[name],
            shares[name],
            spec["season"],
        )
        for name, spec in CONSTANTS["fleets"].items()
    )


def longline_numbers(longline_selectivity: Array | None = None) -> Abundance:
    """What CPUE follows: the numbers aged 4 and over that are available to the main longline fleet."""
    available = selectivity("longline") if longline_selectivity is None else longline_selectivity
    return Abundance(available * (AGES >= YOUNGEST_CPUE_AGE), season=2)
