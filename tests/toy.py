"""A small stock whose arithmetic can be followed by hand."""

import numpy as np

import mse_lib as mse
from mse_lib.stocks import Abundance, AgeStructuredStock, Fleet, Index, Recruitment

AGES = np.arange(9)
WEIGHT = 0.5 + AGES
MORTALITY = np.full(9, 0.2)


def stock(past_catch=(0.0,) * 10, **changes):
    catch = np.array(past_catch, dtype=float)
    fleets = (
        Fleet("young", np.interp(AGES, [0, 2, 5], [0, 1, 0]), WEIGHT, 0.3 * catch, 0.3, season=1),
        Fleet("old", np.interp(AGES, [2, 5], [0, 1]), WEIGHT + 0.5, 0.7 * catch, 0.7, season=2),
    )
    settings = {
        "ssb0": 1000.0,
        "steepness": 0.7,
        "fleets": fleets,
        "abundances": {"adults": Abundance(1.0 * (AGES >= 3))},
    }
    return AgeStructuredStock(2000, WEIGHT, 1.0 * (AGES >= 3), MORTALITY, **settings | changes)


def scenario(past_catch=(0.0,) * 10, last_year=2029, index=None, **changes):
    history = mse.Fishery(2000 + np.arange(len(past_catch)), past_catch, {})
    return mse.Scenario("toy", stock(past_catch, **changes), history, (index or Index("cpue", "adults"),), last_year)


def noisy(**changes):
    index = Index("cpue", "adults", sigma=0.2, autocorrelation=0.3, lag=2)
    return scenario(np.linspace(20, 130, 15), index=index, recruitment=Recruitment(0.5, 0.4), **changes)


def follow_trend(data, gain=1.0):
    return data.tac * np.exp(gain * mse.rules.log_slope(data.index().last(5)))
