"""Butterworth and Mori (August 2003): five Fox-model candidates, in reference and robustness trials."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "conditioning": "HISTORY condition load_fitted",
        "paper": "A_MAGNITUDE A_STATISTIC OCCURRENCES RULES STATISTICS",
        "robustness": "CRITERIA substantially_different verdicts",
        "trials": "REFERENCE_NAMES SAMPLE_NAME TRIALS scenario scenarios",
    },
)
