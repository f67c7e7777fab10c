"""Management strategy evaluation: test catch-setting rules against simulated stocks."""

from mse_lib.lazy import exports

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "advice": "advise",
        "circumstances": "check_circumstances",
        "decision": "Advice Status",
        "errors": "InputError",
        "estimators.production": "fit_production",
        "fishery": "Fishery Observations",
        "metrics": "Statistic performance",
        "execution": "connect",
        "publishing": "Claim Report",
        "reading": "read_dives read_fishery",
        "simulation": "simulate",
        "stocks.scenario": "Scenario",
        "storage": "load save",
        "sweeps": "sweep",
        "tuning": "tune",
    },
    modules=(
        "estimators",
        "metrics",
        "plots",
        "procedures",
        "rules",
        "scoring",
        "stocks",
        "studies",
        "tuning",
        "widgets",
    ),
)
