"""Catch-setting rules. A rule takes `Observations` and returns a TAC per replicate, or `Advice`."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
