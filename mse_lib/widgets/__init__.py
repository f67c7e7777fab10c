"""Figures that follow sliders in a notebook, and leave a picture of their default state anywhere else."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "controls": "choice slider",
        "explorer": "explore",
        "game": "TacGame",
        "notes": "summary_table",
        "panel": "LivePanel",
        "rule_controls": "sliders_for",
    },
)
