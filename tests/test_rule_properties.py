"""What must be true of every rule in `mse.rules`, whatever the data. A new rule is picked up by itself."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mse_lib import InputError, Observations, rules
from mse_lib.engine.decision import consult
from mse_lib.engine.observations import Series, Source
from mse_lib.engine.parameters import controls_of

REPLICATES, AGES, FIRST_YEAR = 4, 16, 1980
WRAPPED = {
    "Limited": lambda: rules.Limited(rules.CpueTrend()),
    "Composite": lambda: rules.Composite(rules.Fox(), rules.MeanCpue()),
}
NAMES = [
    name
    for name in rules.__all__
    if isinstance(kind := getattr(rules, name), type) and rules.CheckedRule in kind.__mro__[1:]
]
every_rule = pytest.mark.parametrize("name", NAMES)
seeds = st.integers(0, 2**32 - 1)


def varied_rule(name, seed):
    """The rule with its sliders moved at random, as far as it accepts."""
    random, rule = np.random.default_rng(seed), WRAPPED.get(name, getattr(rules, name))()
    for parameter, declared in controls_of(rule).items():
        if declared and declared.explore and random.random() < 0.6:
            value = random.uniform(*declared.explore)
            whole = isinstance(rules.parameters_of(rule)[parameter], int)
            with suppress(InputError):
                rule = rules.with_parameters(rule, **{parameter: round(value) if whole else value})
    return rule


def observations(seed, *, wild, index_unit=1.0, catch_unit=1.0):
    """A stock fished down and let recover, seen with error; if `wild`, short series with gaps, closures and jumps."""
    random = np.random.default_rng(seed)
    years = int(random.integers(3, 30)) if wild else 30
    catch = np.interp(np.arange(years), [0, 10, 20], [2e3, 8e3, 2e3]) * random.uniform(0.9, 1.1, (REPLICATES, years))
    biomass = np.full((REPLICATES, years), 1e5)
    for year in range(1, years):
        before = biomass[:, year - 1]
        biomass[:, year] = before + 0.1 * before * np.log(1e5 / before) - catch[:, year - 1]
    cpue = biomass / 1e5 * random.lognormal(0, random.choice([0, 0.3, 3]) if wild else 0.05, catch.shape)
    shares = random.dirichlet((0.05 if wild else 300) * 0.8 ** np.arange(AGES), catch.shape)
    tac = random.uniform(1e3, 5e3, (2, REPLICATES))
    if wild:
        cpue[0, 1:][random.random(years - 1) < random.random()] = np.nan
        cpue[1, years // 2 :] = 1e-12
        catch[2, random.integers(years) :] = 0
        tac *= random.choice([0, 1e-6, 1, 1e6], tac.shape)

    def source(values, lag):
        return Source(Series(FIRST_YEAR, values).until, lag)

    cpue, year = cpue * index_unit, FIRST_YEAR + years
    at_age = {
        "cpue_at_age": source(cpue[..., None] * shares, 2),
        "cpue_biomass_at_age": source(cpue[..., None] * shares * np.arange(AGES) / 100 * catch_unit, 2),
        "catch_at_age": source(catch[..., None] * shares * 100, 2),
    }
    first_year = year - int(random.integers(min(years - 2, 6)))
    lengths = {"_mean_length": source(np.where(catch > 0, 20 + 20 * biomass / 1e5, np.nan), 1), "reference_length": 35}
    series = source(catch * catch_unit, 1), {"cpue": source(cpue, 2)}, at_age
    return Observations(year, first_year, *tac * catch_unit, *series, **lengths)


def test_the_rules_of_all_five_papers_are_covered():
    assert {"ButterworthMori", "Kaltac", "Stinky", "SakaiKurota", "Plateau", "Composite"} <= set(NAMES)


@every_rule
@given(seeds)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_tac_is_finite_and_not_negative(name, seed):
    answer = varied_rule(name, seed)(observations(seed, wild=True))
    tac = getattr(answer, "tac", answer)
    assert tac.shape == (REPLICATES,)
    assert np.all(np.isfinite(tac) & (tac >= 0))


@every_rule
@settings(max_examples=8)
@given(seeds, st.floats(0, 1), st.floats(0, 2000))
def test_no_rule_breaks_its_limits(name, seed, share, amount):
    data = observations(seed, wild=True)
    tac = rules.Limited(varied_rule(name, seed), max_change=share, max_change_amount=amount)(data).tac
    assert np.all(np.abs(tac - data.tac) <= np.minimum(share * data.tac, amount) + 1e-12 * data.tac)


@every_rule
@settings(max_examples=8)
@given(seeds, st.sampled_from([1e-6, 0.013, 40.0, 1e6]))
def test_the_unit_of_the_index_does_not_matter(name, seed, unit):
    rule = converted = varied_rule(name, seed)
    if name == "Kaltac":
        converted = replace(rule, variance_ratio=rule.variance_ratio / unit**2)
    expected = consult(rule, observations(seed, wild=False)).tac
    tac = consult(converted, observations(seed, wild=False, index_unit=unit)).tac
    np.testing.assert_allclose(tac, expected, rtol=1e-4, atol=0.1)


@every_rule
@settings(max_examples=8)
@given(seeds, st.sampled_from([1e-3, 1e3]))
def test_the_tac_is_in_the_unit_of_the_catch(name, seed, unit):
    rule = converted = varied_rule(name, seed)
    if "tonnes_per_unit" in rules.parameters_of(rule):
        converted = rules.with_parameters(rule, tonnes_per_unit=1 / unit)
    expected = consult(rule, observations(seed, wild=False)).tac
    tac = consult(converted, observations(seed, wild=False, catch_unit=unit)).tac
    np.testing.assert_allclose(tac / unit, expected, rtol=1e-4, atol=0.1)


@every_rule
@settings(max_examples=5)
@given(seeds)
def test_a_replicate_gets_the_same_tac_alone_and_without_memory(name, seed):
    rule, data = varied_rule(name, seed), observations(seed, wild=False)
    memory = {}
    for year in range(data.first_year, data.year + 1):
        advice = consult(rule, replace(data.as_of(year), memory=memory))
        memory = advice.memory
    alone = [consult(rule, data.replicate(position)).tac[0] for position in range(REPLICATES)]
    np.testing.assert_allclose(alone, advice.tac, rtol=1e-4, atol=0.1)
