"""The plots that every study shares. Each takes results and returns a matplotlib Figure."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
