"""The mean length of the catch, as ICES's rules for data-limited stocks use it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from mse_lib.engine.changes import require
from mse_lib.engine.error_models import Index
from mse_lib.engine.observations import MEAN_LENGTH, Array
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError

LENGTH_ERROR = 0.03
_CLASSES = 150


@dataclass(frozen=True, eq=False)
class CatchLengths:
    """By age or length class: the share of the fish that is `counted`, being above Lc, and their `length`."""

    counted: Array
    length: Array

    def mean(self, caught: Array) -> Array:
        """The mean length of the counted fish, from the catch in numbers, with ages or classes as its last axis."""
        counted = caught * self.counted
        return (counted * self.length).sum(axis=-1) / np.maximum(counted.sum(axis=-1), 1e-300)


def with_mean_length(
    scenario: Scenario,
    asymptotic_length: float,
    length_at_age: Array | None = None,
    *,
    length_cv: float | Array = 0.1,
    first_capture: float | None = None,
    sigma: float = LENGTH_ERROR,
) -> Scenario:
    """A scenario that also observes the mean length of the catch above `first_capture` (Lc), with log error `sigma`.

    A stock with ages needs the `length_at_age` of its catch, about which lengths are normal with `length_cv`. The
    reference length is 0.75 Lc + 0.25 L∞. Lc defaults to the one that the history's own reference length implies,
    or else to the smallest class with half the numbers of the modal one, in the last five years' catches.
    Real mean lengths in the history are kept, and set the level of later ones; otherwise the past is simulated.
    """
    stock: Any = scenario.stock
    history = scenario.history
    require("The asymptotic length", asymptotic_length, 1e-9)
    fished = np.flatnonzero(history.catch > 0)[-5:] if history.catch.any() else np.array([-1])
    if not hasattr(stock, "catch_lengths"):
        raise InputError(f"The stock of scenario {scenario.name!r} has neither ages nor lengths, so no mean length.")
    if hasattr(stock, "biology"):
        lengths, width = stock.biology.lengths, stock.biology.class_width
        key, recent = np.eye(len(lengths)), stock.reconstruct(history.years[fished].tolist()).length_shares
    else:
        if length_at_age is None or np.shape(length_at_age) != np.shape(stock.weight):
            raise InputError(f"length_at_age must give a length for each of the stock's {len(stock.weight)} ages.")
        require("Length at age", length_at_age, 0)
        require("The CV of length at age", length_cv, 0)
        mean = np.asarray(length_at_age, dtype=float)
        spread = np.maximum(length_cv * mean, 1e-9)
        edges, width = np.linspace(0, (mean + 4 * spread).max(), _CLASSES + 1, retstep=True)
        lengths, key = edges[1:] - width / 2, np.diff(ndtr((edges - mean[:, None]) / spread[:, None]))
        recent = stock.measured(stock.history)[:, fished]

    if first_capture is None and history.reference_length is not None:
        first_capture = (history.reference_length - 0.25 * asymptotic_length) / 0.75
    elif first_capture is None:
        numbers = (recent / np.maximum(recent.sum(axis=2, keepdims=True), 1e-300)).mean(axis=(0, 1)) @ key
        # The last class holds all the larger fish too, so it cannot be the mode.
        first_capture = float(lengths[np.argmax(numbers >= numbers[:-1].max() / 2)] - width / 2)
    require("The length at first capture", first_capture, 0, min(asymptotic_length, lengths[-1]))
    above = np.clip((lengths - first_capture) / width + 0.5, 0, 1)
    counted = key @ above
    measure = CatchLengths(counted, key @ (above * (lengths + (1 - above) * width / 2)) / np.maximum(counted, 1e-300))
    return scenario.with_stock(catch_lengths=measure).replace(
        history=replace(history, reference_length=0.75 * first_capture + 0.25 * asymptotic_length),
        mean_length=Index(MEAN_LENGTH, MEAN_LENGTH, sigma, needs_catch=True),
    )
