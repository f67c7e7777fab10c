"""Butterworth and Mori (April 2003), and the southern bluefin tuna operating models that the 2003 papers share."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "catalogue": "SCENARIO_NAMES load_fitted noise scenario scenarios",
        "conditioning": "condition",
        "model": "HISTORY",
        "paper": "LOW_R_RULES RULES STATISTICS TABLE as_table_2",
    },
    modules=("conditioning", "model", "sample"),
)
