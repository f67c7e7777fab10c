"""Neubauer (2019): plateau rules for the four pāua stocks of New Zealand's quota management area 5."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
