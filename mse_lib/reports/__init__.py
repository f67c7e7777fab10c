"""What a notebook publishes and how it is scored; running notebooks, and their HTML pages."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
