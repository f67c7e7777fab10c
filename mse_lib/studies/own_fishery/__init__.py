"""Any fishery with catches and an index: conditioning, diagnostics, scenarios and robustness trials."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "conditioning": "condition",
        "diagnostics": "PROFILE_THRESHOLD ConditioningWarning cautions estimates fitted_indices mohns_rho profile "
        "residuals retrospective stock_history",
        "models": "LifeHistory",
        "scenarios": "below_limit fishery_of on_target scenario statistics",
        "trials": "TRIALS robustness_trials",
    },
)
