"""The simulated truth, and the errors between it and a rule."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "age": "Abundance AgeStructuredStock Fleet",
        "biomass": "BiomassStock",
        "changes": "Step Trend",
        "length": "LengthStructuredStock",
        "observation": "AgeSample Implementation Index",
        "recruitment": "Recruitment",
        "scenario": "Scenario",
    },
)
