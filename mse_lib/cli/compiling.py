"""Compiling the kernels before anybody waits for them."""

import warnings
from functools import cache, partial

import typer


def compile_ahead() -> None:
    """Run each model once on a tiny case. Those not yet compiled are named on stderr, unless `MSE_PROGRESS=0`."""
    import numpy as np

    from mse_lib.conditioning.assessment import SIMULATED_REPORT, read_assessment
    from mse_lib.conditioning.own_stock import condition
    from mse_lib.engine.fishery import Fishery
    from mse_lib.engine.simulation import simulate
    from mse_lib.estimators.kalman import fit_kalman
    from mse_lib.estimators.production import fit_production
    from mse_lib.estimators.state_space import fit_state_space
    from mse_lib.runtime.kernels import SIGN_OF_LIFE
    from mse_lib.studies import paua, sbt_2003

    catch, cpue = np.array([[20, 60, 100, 100, 90, 80, 60, 50], [1, 1.1, 0.75, 0.8, 0.7, 0.5, 0.62, 0.45]])
    fishery = Fishery(np.arange(2000, 2008), catch, {"cpue": cpue})
    project = partial(simulate, rules=lambda data: data.tac, replicates=1)
    steps = {
        "the age-structured stock": lambda: project(sbt_2003.scenario("h6M10")),
        "the length-structured stock": lambda: project(paua.scenario("5D")),
        "the imported assessment": lambda: project(read_assessment(SIMULATED_REPORT).scenario(years=2)),
        "the production models": lambda: fit_production(fishery),
        "the conditioning of a stock": lambda: condition(fishery, draws=5),
        "the state-space model": lambda: fit_state_space(fishery),
        "the Kalman filter": lambda: fit_kalman(cpue, cpue, catch),
    }
    try:
        for number, (name, step) in enumerate(steps.items(), 1):
            line = f"[{number}/{len(steps)}] Compiling {name}, for the first use only"
            SIGN_OF_LIFE.announce = cache(partial(typer.echo, line, err=True))
            with warnings.catch_warnings(action="ignore"):  # of how little the made-up data say
                step()
    finally:
        SIGN_OF_LIFE.announce = None
