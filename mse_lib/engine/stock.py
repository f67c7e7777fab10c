"""What the loop asks of a simulated stock, whether it counts ages, lengths or biomass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mse_lib.engine.draws import Draws
from mse_lib.engine.observations import Array

Truth = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Population:
    """Some replicates of a stock at the end of its history, with their future luck already drawn.

    A stock has one or more parameter sets, and `chosen[i]` is replicate i's. `history` holds the true
    quantities by (parameter set, year), or with age as a third axis, and `reference` the reference points
    by parameter set: `ssb0` and, where defined, `ssb_msy` and `msy`.

    `step(state, year, removals)` tries to take `removals` and returns next year's state and this year's
    true quantities, under the names in `history`: at least `ssb` at the start of the year and `catch`, the
    part of `removals` that could be taken. It must leave `state` unchanged, as every rule starts from it.
    """

    chosen: NDArray[np.int64]
    state: Any
    history: Truth
    reference: Mapping[str, Array]
    step: Callable[[Any, int, Array], tuple[Any, Truth]]


class Stock(Protocol):
    def start(self, draws: Draws, years: NDArray[np.int64]) -> Population:
        """Set up the replicates of `draws` for a projection over `years`."""
        ...
