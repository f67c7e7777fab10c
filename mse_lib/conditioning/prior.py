"""What is assumed about a parameter before it is fitted."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Prior:
    """A normal prior, which is an assumption, cut off at `bounds`."""

    label: str
    mean: float
    sd: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
