"""The `mse` command. Each of its commands imports what is heavy only when it runs, so that `--help` is quick."""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
