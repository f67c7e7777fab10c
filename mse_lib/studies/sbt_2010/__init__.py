"""Sakai and Kurota (2010): the southern bluefin tuna reference set, its robustness trials, and the paper's rule."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "catalogue": "load_fitted rule scenario scenarios settings",
        "conditioning": "condition",
        "paper": "PROBABILITIES STATISTICS TABLE_1 TABLE_2 VARIABLES as_cells",
        "trials": "REFERENCE TRIALS",
    },
    modules=("conditioning", "model"),
)
