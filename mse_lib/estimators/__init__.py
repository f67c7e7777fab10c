"""Models that rules and scientists fit to observations."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "kalman": "fit_kalman",
        "production": "fit_production",
        "standardisation": "standardise_cpue",
        "state_space": "fit_state_space",
    },
)
