"""Each 2003 rule against a TAC worked by hand, on data whose true model is known."""

from dataclasses import replace

import numpy as np
import pytest

import mse_lib as mse
from mse_lib import Advice, InputError, Status, rules
from mse_lib.engine.decision import consult, needs
from mse_lib.engine.observations import Series, Source

NAN = np.nan


def observed(cpue, tac=1000.0, *, year=2010, first_year=None, initial_tac=None, catch=None, **at_age):
    """The data for `year`'s decision: `cpue` and the data at age end two years earlier, and the catch one."""
    years = np.arange(year - 1 - len(cpue), year)
    catch = np.full(len(years), tac) if catch is None else catch
    fishery = mse.Fishery(years, catch, {"cpue": [*cpue, NAN]}, {"cpue": 2})
    sources = {name: Source(Series(years[0], np.array([v], float)).until, 2) for name, v in at_age.items()}
    return replace(fishery.observations(tac, first_year, initial_tac), _at_age=sources)


def tac_of(rule, data):
    return consult(rule, data).tac[0]


def status_of(rule, data):
    return np.ravel(consult(rule, data).status)[0]


def by_age(values):
    """Data for ages 0 to 15, from the series of some ages."""
    table = np.zeros((len(next(iter(values.values()))), 16))
    for age, series in values.items():
        table[:, age] = series
    return table


FLAT = [1.0] * 12


def test_constant_catch():
    data = observed(FLAT, 700, first_year=2005, initial_tac=900)
    assert tac_of(rules.ConstantCatch(5000), data) == 5000
    assert tac_of(rules.ConstantCatch(), data) == 900


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (rules.SteadyChange(0.075), 700 + 75),
        (rules.SteadyChange(0.1, compound=True), 770),
        (rules.SteadyChange(-0.2), 500),
        (rules.SteadyChange(-0.2, compound=True), 560),
        (rules.SteadyChange(-0.8), 0),
        (rules.SteadyChange(0.15, hold_years=5), 850),
        (rules.SteadyChange(0.15, hold_years=6), 700),
    ],
)
def test_steady_change_in_its_sixth_year(rule, expected):
    assert tac_of(rule, observed(FLAT, 700, first_year=2005, initial_tac=1000)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("newest", "expected"), [(2.08, 1000), (1.92, 1000), (2.2, 1100), (1.7, 850), (3, 1200), (1, 800)]
)
def test_mean_cpue_takes_each_branch_of_the_pseudo_code(newest, expected):
    rule = rules.Limited(rules.MeanCpue(window=5), max_change=0.2, min_change=0.05)
    assert tac_of(rule, observed([9, 1, 3, 2, 1.5, 2.5, newest])) == pytest.approx(expected)


def test_mean_cpue_sums_the_ages_from_the_youngest():
    ages = by_age({7: [9, 1, 50], 8: [1, 2, 2], 15: [1, 4, 3]})
    rule = rules.MeanCpue(youngest_age=8, window=2)
    assert tac_of(rule, observed([1, 1, 1], cpue_at_age=ages)) == pytest.approx(1000 * 5 / 4)
    assert needs(rule) == ("cpue_at_age",)
    assert needs(rules.MeanCpue()) == ()
    with pytest.raises(InputError, match="no ages 16 and over"):
        rules.MeanCpue(16)(observed([1, 1, 1], cpue_at_age=ages))


def test_cpue_trend():
    data = observed([7, 7, *np.exp(-0.1 * np.arange(5))])
    assert tac_of(rules.CpueTrend(0.8, 2.5), data) == pytest.approx(800 + 200 * (1 - 0.25))
    assert tac_of(rules.CpueTrend(0, 20), data) == 0


@pytest.mark.parametrize("rule", [rules.MeanCpue(), rules.CpueTrend(window=2)])
def test_a_gap_that_leaves_too_little_keeps_the_tac_and_is_counted(rule):
    data = observed([1, 2, 3, 4, 5, NAN])
    assert (tac_of(rule, data), status_of(rule, data)) == (1000, Status.FALLBACK)


def test_cpue_age_trend():
    def growing(rate):
        return np.exp(rate * np.arange(5))

    ages = by_age({4: growing(0.1), 6: growing(0.1), 7: growing(3), 11: growing(-0.2), 15: growing(0.05)})
    rule = rules.CpueAgeTrend(0.8, 0.1, 0.4)
    expected = 1000 * (0.8 + 0.2 * (1 + 0.08 - 0.02 + 0.02))
    assert tac_of(rule, observed([1] * 5, cpue_at_age=ages)) == pytest.approx(expected)
    assert tac_of(rule, observed([1] * 5, cpue_at_age=np.ones((5, 16)))) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("year", "newest", "expected"),
    [
        (2002, 9.0, 800),  # the opening TAC
        (2003, 0.1, 1000),  # CPUE(2002) is not out yet
        (2003, 1.7, 1100),  # above 0.8 × CPUE(1980)
        (2010, 0.9, 750),
        (2010, 1.5, 1000),
        (2014, 1.7, 1100),
        (2015, 1.38, 1400),  # above 1.1 × 1.25
        (2015, 1.37, 1000),
        (2020, 1.13, 1000),
        (2020, 1.12, 600),  # below 0.9 × 1.25
        (2021, 1.0, 5000),
        (2022, 0.1, 1000),
    ],
)
def test_stinky_takes_each_branch_of_the_listing(year, newest, expected):
    cpue = [5.0, 2.0, *[1.0] * (year - 1983), newest]  # from 1979
    data = observed(cpue, year=year, first_year=2002)
    assert tac_of(rules.Stinky(800, 2003, 2014, 1.25, 1980, 2021, 5000), data) == pytest.approx(expected)


def test_stinky_can_follow_biomass_while_numbers_are_flat():
    biomass = by_age({4: [2, 0.5, 0.5, 0.5], 9: [2, 1, 1, 0.9]})
    data = observed([1] * 4, first_year=2006, biomass=biomass)
    assert tac_of(rules.Stinky(at_age="biomass"), data) == 750
    assert tac_of(rules.Stinky(), data) == pytest.approx(1100)


K = 1e6


def fox_stock(r, delta=1.0, **options):
    """Error-free data from a Fox stock, and its biomass at the start of the last year."""
    catch = np.interp(np.arange(40), [0, 10, 25, 39], [1e4, 7.2e4, 3.2e4, 2e4]) * min(r, 1)
    biomass = [K]
    for caught in catch:
        biomass.append(biomass[-1] + r * biomass[-1] * (1 - np.log(biomass[-1]) / np.log(K)) - caught)
    cpue = 3e-6 * np.convolve(biomass, [0.5, 0.5], "valid")[:-1] ** delta
    return observed(cpue, 15000.0, catch=catch, **options), biomass[-2]


def test_fox():
    data, biomass = fox_stock(1.0)
    share = 1.2 * biomass / (K / np.e) + 0.9 - 1.2
    assert tac_of(rules.Fox(0.9, 1.2), data) == pytest.approx(12000 + 0.2 * biomass * share / np.log(K), rel=1e-5)
    assert biomass < K / np.e
    assert tac_of(rules.Fox(0.0, 1.2), data) == pytest.approx(12000)


@pytest.mark.parametrize(("initial_r", "scaling"), [(0.8, 1 / (1 - 2 * 0.25)), (2.0, 1 / 2), (0.5, 100)])
def test_fox_var(initial_r, scaling):
    data, biomass = fox_stock(1.0, first_year=2000)
    share = (0.7 * biomass / (K / np.e) + 0.3) * scaling
    data = replace(data, memory={"initial_r": np.array([initial_r])})
    assert tac_of(rules.Fox(1.0, 0.7, 2.0), data) == pytest.approx(12000 + 0.2 * biomass * share / np.log(K), rel=1e-4)


def test_fox_var_works_out_its_first_r_again_without_memory():
    history = mse.studies.sbt.history()
    now = mse.fit_production(history).r
    earlier = replace(history.until(1995), indices={"cpue": [*history.until(1994).indices["cpue"], NAN]})
    then = mse.fit_production(earlier).r
    data = history.observations(first_year=1996)
    plain, varied = (rules.Fox(1.0, 0.5, tau)(data).estimates["target_catch"][0] for tau in (0, 1.5))
    assert abs(now / then - 1) > 0.01
    assert varied / plain == pytest.approx(1 / (1 + 1.5 * (1 - now / then)), rel=1e-5)


@pytest.mark.parametrize(("r", "ramp"), [(0.3, 0.0), (0.7, 0.5), (1.2, 1.0)])
def test_august_alpha_and_ramp_scale_only_the_model_based_term(r, ramp):
    data, biomass = fox_stock(r)
    rule = rules.ButterworthMori(catch_multiplier=1.3, decay=0.046, r_ramp=(0.4, 1.0))
    target = r / np.log(K) * K / np.e * (biomass * np.e / K) ** 0.6
    assert tac_of(rule, data) == pytest.approx(0.7 * 15000 + 1.3 * 0.3 * target * ramp, rel=1e-4)


@pytest.mark.parametrize(("first_year", "w"), [(2010, 0.95), (2009, 0.95), (2005, 0.85), (1999, 0.7), (1990, 0.7)])
def test_august_delta_and_falling_carryover(first_year, w):
    # With t1 the first managed year, the TAC of 2010 uses w[2009].
    data, biomass = fox_stock(1.2, delta=0.75, first_year=first_year)
    rule = rules.ButterworthMori(delta=0.75, r_ramp=(1.0, 1.5), initial_carryover=0.95)
    target = 1.2 / np.log(K) * K / np.e * (biomass * np.e / K) ** 0.6 * 0.4
    assert tac_of(rule, data) == pytest.approx(w * 15000 + (1 - w) * target, rel=1e-4)


@pytest.mark.parametrize(("delta", "r"), [(1.0, 1.09), (0.75, 1.57)])
def test_august_down_weighting_puts_r_just_above_the_ramp(delta, r):
    advice = rules.ButterworthMori(decay=0.046, delta=delta)(mse.studies.sbt.history("august").observations())
    assert advice.estimates["r"][0] == pytest.approx(r, abs=0.01)


def test_composite_is_the_printed_formula_with_one_carryover():
    data, biomass = fox_stock(1.0)
    fox = biomass * 0.9 * biomass / (K / np.e) / np.log(K)
    trend = 15000 * (1 + np.polyfit(np.arange(5), np.log(data.index().last(5)[0]), 1)[0])
    rule = rules.Composite(rules.Fox(0.9, 0.9), rules.CpueTrend(), 0.25)
    assert tac_of(rule, data) == pytest.approx(12000 + 0.2 * 0.25 * fox + 0.2 * 0.75 * trend, rel=1e-5)


def test_composite_keeps_its_parts_memories_apart_and_their_worst_status():
    def counting(step, status):
        def rule(data):
            count = data.memory.get("count", 0) + step
            return Advice(count, status=status, memory={"count": count})

        return rule

    rule, data = rules.Composite(counting(1, Status.NOT_CONVERGED), counting(10, Status.APPLIED)), observed(FLAT)
    second = rule(replace(data, memory=rule(data).memory))
    assert (second.tac[0], second.status) == (11, Status.NOT_CONVERGED)
    assert needs(rules.Composite(rules.MeanCpue(8), rules.CpueTrend(index="aerial"))) == ("cpue_at_age", "aerial")


@pytest.mark.parametrize(
    ("limits", "wanted", "allowed"),
    [
        ({"max_change": 0.2}, 2000, 1200),
        ({"max_change": 0.2}, 0, 800),
        ({"max_change": 0.2}, 1100, 1100),
        ({"max_change": 10}, 1e6, 11000),
        ({"max_change": 10}, 0, 0),
        ({"min_change": 0.1}, 1099, 1000),
        ({"min_change": 0.1}, 899, 899),
        ({"max_change_amount": 50}, 0, 950),
        ({"min_change_amount": 100}, 950, 1000),
        ({"max_change": 0.2, "max_change_amount": 300}, 5000, 1200),
    ],
)
def test_limits_on_change(limits, wanted, allowed):
    advice = rules.Limited(rules.ConstantCatch(wanted), **limits)(observed(FLAT))
    assert (advice.tac[0], advice.advised_tac[0]) == pytest.approx((allowed, wanted))


@pytest.mark.parametrize(
    ("lag", "decisions"), [(0, {2002: 2000, 2005: 2003, 2008: 2006}), (1, {2003: 2000, 2006: 2003})]
)
def test_interval_and_lag_say_when_the_rule_is_asked_and_what_it_sees(lag, decisions):
    rule = rules.Limited(lambda data: data.index().last_year, interval=3, lag=lag)
    for year in range(2002, 2009):
        data = observed(FLAT, year=year, first_year=2002)
        assert tac_of(rule, data) == decisions.get(year, 1000)
        assert (status_of(rule, data) == Status.NO_DECISION) == (year not in decisions)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rules.SteadyChange(-1.5), "rate must be"),
        (lambda: rules.CpueTrend(window=1), "window must be"),
        (lambda: rules.CpueAgeTrend(age_groups=((4, 6),)), "three pairs"),
        (lambda: rules.Stinky(opening_tac=8000), "without first_rebuild_year"),
        (lambda: rules.Composite(rules.Fox, rules.CpueTrend()), "instance of a rule class"),
        (lambda: rules.Composite(rules.Fox(), rules.CpueTrend(), 1.5), "weight must be"),
        (lambda: rules.Kaltac(catchability_ratio=0), "catchability_ratio must be"),
    ],
)
def test_unusable_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
