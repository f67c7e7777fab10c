"""Management strategy evaluation: test catch-setting rules against simulated stocks."""

from mse_lib.aliases import attach

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = attach(__name__, __file__)
