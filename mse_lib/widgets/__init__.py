"""Figures that follow sliders in a notebook, and leave a picture of their default state anywhere else."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
