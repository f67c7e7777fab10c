"""The five papers: their scenarios, rule versions and statistics."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
