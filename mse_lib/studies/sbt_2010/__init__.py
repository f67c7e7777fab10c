"""Sakai and Kurota (2010): the southern bluefin tuna reference set, its robustness trials, and the paper's rule."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
