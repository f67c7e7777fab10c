"""The plots that every study shares. Each takes results and returns a matplotlib Figure."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "canvas": "PALETTE colours_for new_figure plain",
        "diagnostics": "agreement estimates_against_priors kobe status_bars",
        "diagram": "flow_chart",
        "lines": "curves",
        "projections": "trajectories",
        "summaries": "ranges star tradeoff",
        "surfaces": "contour quilt",
    },
)
