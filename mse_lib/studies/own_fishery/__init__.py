"""Any fishery with catches and an index: conditioning, diagnostics, scenarios and robustness trials."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "trials": "TRIALS robustness_trials",
    },
)
