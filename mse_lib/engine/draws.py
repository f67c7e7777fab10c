"""Random numbers that are a function of (seed, error source, replicate, year) and nothing else.

Each number is a hash of those four, not the next in a stream. So every rule and scenario meets the
same future, a small run is the start of a large one, and threads, chunks and workers cannot matter.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from mse_lib.engine.observations import Array

_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2


def _mix(state: NDArray[np.uint64], counter: ArrayLike) -> NDArray[np.uint64]:
    """SplitMix64's output at position `counter` (Steele, Lea and Flood 2014)."""
    z = state + (np.array(counter, ndmin=1).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@dataclass(frozen=True)
class Draws:
    """The random numbers of some replicates. An error source is any name, such as "recruitment"."""

    seed: int
    replicates: range

    def __len__(self) -> int:
        return len(self.replicates)

    def uniform(self, source: str, years: ArrayLike, size: int | None = None) -> Array:
        """Numbers in (0, 1), shaped (replicate, year), or (replicate, year, size)."""
        bits = _mix(_mix(self._key(source), self._numbers())[:, None], years)
        if size is not None:
            bits = _mix(bits[..., None], np.arange(size))
        return ((bits >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52

    def normal(self, source: str, years: ArrayLike, size: int | None = None) -> Array:
        """Standard normal numbers, shaped as by `uniform`."""
        return ndtri(self.uniform(source, years, size))

    def choose(self, count: int, weights: Array | None = None) -> NDArray[np.int64]:
        """Give each replicate one of `count` parameter sets.

        Equally likely sets are taken in turn, so `count` replicates use each once. Weighted sets follow
        a golden-ratio sequence, which covers the weights more evenly than independent draws.
        """
        if weights is None:
            return self._numbers() % count
        start = float(self._key("parameters")[0]) * 2.0**-64
        position = (start + self._numbers() * _GOLDEN_RATIO) % 1
        return np.minimum(np.searchsorted(np.cumsum(weights) / np.sum(weights), position, "right"), count - 1)

    def _numbers(self) -> NDArray[np.int64]:
        return np.arange(self.replicates.start, self.replicates.stop, self.replicates.step, dtype=np.int64)

    def _key(self, source: str) -> NDArray[np.uint64]:
        return np.frombuffer(hashlib.blake2b(f"{self.seed}:{source}".encode(), digest_size=8).digest(), "<u8")
