"""Per study: conditioning, named scenarios, named rule versions and statistics."""

from mse_lib.lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {},
    modules=("csiro_2003", "own_fishery", "paua", "sbt", "sbt_2003", "sbt_2003_august", "sbt_2010"),
)
