import numpy as np
import pytest
import toy

import mse_lib as mse
from mse_lib.engine.metrics import FINAL_DEPLETION, MEAN_CATCH, ssb_above
from mse_lib.engine.tuning import OutOfReachError, target_curve
from mse_lib.rules import ButterworthMori, Composite, ConstantCatch, Limited, grid, parameters_of, with_parameters

SAFE = ssb_above(0.3)


def product(data, first=1.0, second=1.0):
    return first * second


@pytest.mark.parametrize(
    ("rule", "parameter", "bounds"),
    [(ConstantCatch(), "tac", (0, 200)), (Limited(ButterworthMori(), max_change=0.3), "catch_multiplier", (0, 1))],
)
def test_a_tuned_rule_meets_its_target_on_a_fresh_seed(rule, parameter, bounds):
    tuned = mse.tune(toy.noisy(), rule, parameter, SAFE, 0.7, bounds, replicates=600, seed=1)
    assert tuned.standard_error == pytest.approx(np.sqrt(0.7 * 0.3 / 600), rel=0.03)
    assert abs(tuned.achieved - 0.7) < tuned.standard_error / 2
    fresh = mse.sweep(toy.noisy(), tuned.rule, SAFE, replicates=2000, seed=2).iloc[0]
    assert abs(fresh["mean"] - 0.7) < 2.5 * np.hypot(tuned.standard_error, fresh.standard_error)


@pytest.mark.parametrize(("statistic", "target", "summary"), [(SAFE, 0.7, "mean"), (FINAL_DEPLETION, 0.4, "median")])
def test_the_reported_error_is_the_spread_over_seeds(statistic, target, summary):
    tuned = [
        mse.tune(toy.noisy(), ConstantCatch(), "tac", statistic, target, (0, 200), 200, seed, summary=summary)
        for seed in range(12)
    ]
    assert 0.5 < np.std([t.value for t in tuned], ddof=1) / np.mean([t.value_error for t in tuned]) < 2


def test_the_curve_of_pairs_is_the_known_hyperbola():
    curve = target_curve(toy.scenario(), product, "first", MEAN_CATCH, 12, {"second": [1, 2, 3]}, (0, 10), replicates=1)
    np.testing.assert_allclose(curve["first"], [10, 6, 4], rtol=1e-4)
    assert curve.reached.tolist() == [False, True, True]


def test_a_target_between_two_equal_ends_is_found():
    tuned = mse.tune(toy.scenario(), product, lambda x: ConstantCatch(x * (10 - x)), MEAN_CATCH, 16, (0, 10), 1)
    assert tuned.value == pytest.approx(2, rel=1e-3)


def test_a_target_out_of_reach_says_how_near_it_came():
    with pytest.raises(OutOfReachError, match=r"50 is out of reach with tac from 0 to 20.* = 20 .*at 20") as caught:
        mse.tune(toy.scenario(), ConstantCatch(), "tac", MEAN_CATCH, 50, (0, 20), 1)
    assert caught.value.closest.rule == ConstantCatch(20)
    jump = mse.tune(toy.scenario(), ConstantCatch(), "tac", SAFE, 0.5, (0, 300), 1, strict=False)
    assert not jump.reached and "jumps across it" in str(jump)


@pytest.mark.parametrize(
    ("parameter", "bounds", "message"),
    [
        ("tacc", (0, 1), "Choose from: tac"),
        ("tac", None, "give `bounds`"),
        ("tac", (2, 1), "rising"),
        ("tac", (-1, 1), "at least 0"),
    ],
)
def test_a_bad_request_names_its_cause(parameter, bounds, message):
    with pytest.raises(mse.InputError, match=message):
        mse.tune(toy.scenario(), ConstantCatch(), parameter, SAFE, 0.5, bounds)


def test_parameters_reach_inside_wrappers_and_functions():
    rule = Limited(Composite(ConstantCatch(1), ConstantCatch(2)), max_change=0.1)
    changed = with_parameters(rule, **{"rule.second.tac": 5, "max_change": 0.3})
    assert changed == Limited(Composite(ConstantCatch(1), ConstantCatch(5)), max_change=0.3)
    rules = grid(product, first=[1, 2], second=[0.5])
    assert parameters_of(rules["first=2, second=0.5"]) == {"first": 2, "second": 0.5} and len(rules) == 2


def test_ties_go_to_the_larger_catch_and_are_reported():
    rule, safe = mse.rules.ConstantCatch(0), mse.metrics.ssb_above(0.3)
    found = mse.tune(toy.scenario(), rule, mse.rules.ConstantCatch, safe, 0.6, (0, 6), 2, strict=False)
    assert (found.value, found.reached, found.ties) == (6, False, (0, 1, 2, 3, 4, 5))
    assert "0 to 6 tie; this one gives the largest catch" in str(found)

    edge = mse.tune(toy.scenario(), rule, mse.rules.ConstantCatch, safe, 1.0, (0, 512), 2)
    around = mse.simulate(toy.scenario(), {str(step): mse.rules.ConstantCatch(edge.value + step) for step in (0, 2)}, 2)
    assert mse.performance(around, safe)["mean"].tolist() == [1, 0]
