"""A rule on real data: next year's TAC, exceptional circumstances, and rules as text."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
