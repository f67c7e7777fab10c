"""The whole method. Read it in this order:

observations, fishery         what a rule sees, and the real record that it starts from
decision, parameters          what a rule hands back, and how its settings are declared
draws, changes                random numbers, and how quantities change over the years
stock, error_models, scenario the simulated truth, and the errors between it and a rule
loop                          one rule in one future
simulation, metrics           every rule in every scenario, and the statistics of that
sweeps, tuning                many rules at once, and the one that meets a target
"""

from mse_lib.aliases import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
