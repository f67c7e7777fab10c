"""Neubauer (2019): plateau rules for the four pāua stocks of New Zealand's quota management area 5."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "areas": "AREAS BIOLOGY Area",
        "assessment": "Assessment",
        "conditioning": "condition stand_in_assessment",
        "operating_models": "SCENARIOS SENSITIVITIES load_fitted posterior scenario scenarios",
        "procedures": "ALTERNATIVES RULES STATISTICS VARIABLES WEIGHTS best_by_metric candidates envelopes outcomes "
        "scores shortfall utility",
        "sampling": "find_mode sample",
    },
)
