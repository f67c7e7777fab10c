"""From data to scenarios: a user's own stock, its diagnostics and trials, and the tools of every calibration."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
