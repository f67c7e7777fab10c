"""Length classes, and how an animal grows, matures and becomes catchable through them. Lengths are in mm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr

from mse_lib.engine.changes import Parameter, column, require
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError


def ogive(lengths: Array, half: Parameter, width: Parameter) -> Array:
    """A logistic curve that is 50% at `half`, and 95% `width` further on."""
    return expit(np.log(19) * (lengths - half) / width)


@dataclass(frozen=True)
class LengthBiology:
    """Classes of `class_width` from `smallest` to `largest`; the last also holds everything larger.

    The mean yearly increment falls exponentially with length, through `increments` at `increment_lengths`. It is
    normal, with `increment_cv` but a standard deviation of at least `least_increment_sd`. Weight, in the unit of
    the catch, is `weight_scale` × length^`weight_power`. Recruits enter the first `recruit_classes` evenly.
    """

    smallest: float
    largest: float
    class_width: float
    recruit_classes: int
    increment_lengths: tuple[float, float]
    increments: tuple[float, float]
    increment_cv: float
    least_increment_sd: float
    weight_scale: float
    weight_power: float
    half_mature: float
    maturity_width: float
    legal_size: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(name, np.asarray(value), 0 if name in ("smallest", "increment_cv", "legal_size") else 1e-30)
        if not 1 <= self.recruit_classes < len(self.lengths):
            raise InputError(f"Recruits cannot enter {self.recruit_classes} of {len(self.lengths)} length classes.")
        if self.increment_lengths[0] == self.increment_lengths[1]:
            raise InputError("The two increment_lengths must differ.")
        if self.legal_size >= self.largest:
            raise InputError(f"The legal size, {self.legal_size:g}, must be below the largest, {self.largest:g}.")

    @cached_property
    def lengths(self) -> Array:
        """The middle of each class."""
        return np.arange(self.smallest + self.class_width / 2, self.largest, self.class_width)

    @cached_property
    def mean_increment(self) -> Array:
        (short, long), (fast, slow) = self.increment_lengths, self.increments
        return fast * (slow / fast) ** ((self.lengths - short) / (long - short))

    @cached_property
    def growth(self) -> Array:
        """The chance of going from the row's class to the column's in a year. What would shrink stays."""
        spread = np.maximum(self.increment_cv * self.mean_increment, self.least_increment_sd)
        upper_edges = self.lengths + self.class_width / 2
        below = np.triu(ndtr((upper_edges - (self.lengths + self.mean_increment)[:, None]) / spread[:, None]))
        below[:, -1] = 1
        return np.diff(below, axis=1, prepend=0)

    @cached_property
    def weight(self) -> Array:
        return self.weight_scale * self.lengths**self.weight_power

    @cached_property
    def maturity(self) -> Array:
        return ogive(self.lengths, self.half_mature, self.maturity_width)

    @cached_property
    def entry(self) -> Array:
        """The share of recruits that enters each class."""
        return (np.arange(len(self.lengths)) < self.recruit_classes) / self.recruit_classes

    def vulnerability(self, half_selected: Parameter, width: Parameter) -> Array:
        """Selectivity times the share of the class that is legal, by (parameter set, class)."""
        legal = np.clip((self.lengths - self.legal_size) / self.class_width + 0.5, 0, 1)
        return legal * ogive(self.lengths, column(half_selected), column(width))
