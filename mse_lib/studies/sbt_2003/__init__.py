"""Butterworth and Mori (April 2003), and the southern bluefin tuna operating models that the 2003 papers share."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
