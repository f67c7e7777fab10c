"""Catch-setting rules. A rule takes `Observations` and returns a TAC per replicate, or `Advice`."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "butterworth_mori": "ButterworthMori",
        "composite": "Composite",
        "cpue": "CpueAgeTrend CpueTrend MeanCpue",
        "fixed": "ConstantCatch SteadyChange",
        "fox": "Fox",
        "kaltac": "Kaltac",
        "limits": "Limited",
        "parameters": "CheckedRule control grid parameters_of with_parameters",
        "plateau": "Plateau",
        "sakai_kurota": "SakaiKurota",
        "stinky": "Stinky",
        "trends": "log_slope mean_of",
    },
)
