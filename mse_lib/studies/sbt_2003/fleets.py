"""The fleets of the 2003 models: their shares of past catches, and a selectivity for each era of their fishing."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.stocks.age import Fleet
from mse_lib.studies import sbt

# The surface fleet's share is Table 2's; the rest is split as in the 2000s.
FUTURE_SHARES = {"longline": 0.55, "juvenile_longline": 0.08, "spawning_ground": 0.096, "surface": 0.274}
# By fleet and the last year of an era, the ages at which the assumed selectivity has a fitted ln multiplier.
KNOTS: dict[str, dict[int, tuple[int, ...]]] = {
    "longline": {1966: (3, 5, 8, 12, 18), 1988: (3, 5, 8, 12, 18), 2001: (3, 5, 8, 12, 18)},
    "juvenile_longline": {2001: (2, 4, 7)},
    "spawning_ground": {1968: (7, 9, 12, 18), 1990: (7, 9, 12, 18), 2001: (9, 12, 18, 25)},
    "surface": dict.fromkeys((1968, 1984, 1990, 2001), (1, 2, 3, 4, 6)),
}
_ERAS = {(fleet, year): ages for fleet, eras in KNOTS.items() for year, ages in eras.items()}
KNOT_NAMES = tuple(f"{fleet}_to_{year}_age_{age}" for (fleet, year), ages in _ERAS.items() for age in ages)
# Linear interpolation, from all the knots to each era's ages in turn.
_BETWEEN_KNOTS = block_diag(
    *([np.interp(sbt.AGES, ages, unit) for unit in np.eye(len(ages))] for ages in _ERAS.values())
)


def fleets(history: Fishery, old_age_selectivity: Array, surface_tilt: Array, knots: Array) -> tuple[Fleet, ...]:
    """The four fleets, by parameter set. `knots` is by (set, `KNOT_NAMES`).

    A conditioning of release 0.1.0 has no knots: its fleets keep one selectivity, and share the catch by decade.
    """
    in_all_eras = {
        "longline": old_age_selectivity[:, None] * np.clip((sbt.AGES - 7) / 7, 0, 1),
        "surface": surface_tilt[:, None] * sbt.AGES.clip(max=7),
    }
    catches = _split_catch(history) if knots.size else sbt.split_catch(history.years, history.catch)
    by_age = knots @ _BETWEEN_KNOTS[: knots.shape[1]]
    shifts = dict(zip(_ERAS, np.split(by_age, len(_ERAS), axis=1), strict=True))
    found = []
    for fleet in sbt.fleets(catches, FUTURE_SHARES):
        by_era = {}
        for year in KNOTS[fleet.name]:
            shape = fleet.selectivity * np.exp(shifts[fleet.name, year] + in_all_eras.get(fleet.name, 0))
            by_era[year] = shape / shape.max(axis=1, keepdims=True)
        latest = by_era.pop(max(by_era))
        found.append(replace(fleet, selectivity=latest, earlier_selectivity=by_era if knots.size else {}))
    return tuple(found)


def _split_catch(history: Fishery) -> dict[str, Array]:
    periods = sbt.CONSTANTS["periods"]
    shares = np.array([periods[name] for name in sbt.FLEETS])[:, np.searchsorted(periods["last_years"], history.years)]
    return dict(zip(sbt.FLEETS, history.catch * shares / shares.sum(axis=0), strict=True))
