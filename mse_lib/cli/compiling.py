"""Compiling the kernels before anybody waits for them."""

from functools import cache, partial

import typer


def compile_ahead() -> None:
    """Run each model once on a tiny case. Those not yet compiled are named on stderr, unless `MSE_PROGRESS=0`."""
    import numpy as np

    import mse_lib as mse
    from mse_lib.conditioning.assessment import SIMULATED_REPORT, read_assessment
    from mse_lib.runtime.kernels import SIGN_OF_LIFE
    from mse_lib.studies import paua, sbt, sbt_2003

    def project(scenario: mse.Scenario) -> None:
        mse.simulate(scenario, mse.rules.ConstantCatch(1), 1)

    steps = {
        "the age-structured stock": lambda: project(sbt_2003.scenario("h6M10")),
        "the length-structured stock": lambda: project(paua.scenario(next(iter(paua.AREAS)))),
        "the imported assessment": lambda: project(read_assessment(SIMULATED_REPORT).scenario(years=2)),
        "the production models": lambda: mse.fit_production(sbt.history()),
        "the state-space model": lambda: mse.estimators.fit_state_space(sbt.history()),
        "the Kalman filter": lambda: mse.estimators.fit_kalman(*np.ones((3, 5))),
    }
    try:
        for number, (name, step) in enumerate(steps.items(), 1):
            line = f"[{number}/{len(steps)}] Compiling {name}, for the first use only"
            SIGN_OF_LIFE.announce = cache(partial(typer.echo, line, err=True))
            step()
    finally:
        SIGN_OF_LIFE.announce = None
