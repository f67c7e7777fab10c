"""Butterworth and Mori (August 2003): five Fox-model candidates, in reference and robustness trials."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
