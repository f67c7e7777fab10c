"""The rules that are in force today, against hand calculations and against the advice that was published."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import toy

import mse_lib as mse
from mse_lib import Status
from mse_lib.engine.observations import Series
from mse_lib.errors import MissingDataError
from mse_lib.rules import Chr, GbSlope, IndexSteps, Iratio, Islope, Itarget, Limited, Rb, Rfb
from mse_lib.rules.trends import recent

ALL = [Rfb(), Rb(), Chr(), IndexSteps(), Islope(), Itarget(), Iratio(), GbSlope()]
NAN = np.nan


def fishery(index, catch=100.0, lengths=33.0):
    catch, lengths = (np.broadcast_to(values, len(index)) for values in (catch, lengths))
    years = 2021 - len(index) + np.arange(len(index))
    return mse.Fishery(years, catch, {"survey": index}, mean_length=lengths, reference_length=30)


@pytest.mark.parametrize(
    ("rule", "index", "before_cap", "tac"),
    [
        (Rfb(), [1, 5, 4, 6, 4, 5], 200 * 0.9 * 1.1 * 0.95, 188.1),
        (Rfb(0.9, reference_length=33), [1, 5, 4, 6, 4, 5], 162, 162),
        (Rfb(), [1, 2, 2, 2, 4, 4], 418, 240),
        (Rfb(), [1, 8, 8, 8, 2, 2], 52.25, 140),
        (Rfb(), [3, 8, 8, 8, 2, 2], 52.25 / 1.4, 52.25 / 1.4),  # b < 1: no cap on a cut
        (Rfb(trigger=5), [1, 2, 2, 2, 4, 4], 418 * 0.8, 418 * 0.8),  # nor on a rise
        (Rfb(), [1, 5, NAN, 5, NAN, 4.5, NAN], 188.1, 188.1),
        (Rb(), [1, 5, 4, 6, 4, 5], 90, 140),
        (Rb(capped=False), [1, 5, 4, 6, 4, 5], 90, 90),
        (Chr(harvest_rate=80), [1, 4, 5], 200, 200),
        (Chr(1, harvest_rate=80, trigger_ratio=9, index_years=2), [1, 4, 5], 180, 180),
        (Chr(harvest_rate=80, discard_rate=0.4, discard_survival=0.25), [1, 4, 5], 200 / 0.9, 200 / 0.9),
        (Islope(), np.exp([9, 0, 0.1, 0.2, 0.3, 0.4]), 83.2, 83.2),
        (Itarget(), [9, 1, 1, 1, 1, 1, 3, 3, 3, 3, 3], 100, 100),
        (Itarget(2.5, 0.3), [1, 1, 1, 1, 1, 3, 3, 3, 3, 3], 35 * (1 + 1.4 / 3.4), 35 * (1 + 1.4 / 3.4)),
        (Itarget(), [4, 4, 4, 4, 4, 1, 1, 1, 1, 1], 12.5, 12.5),
        (Iratio(), [1, 5, 4, 6, 4, 5], 90, 90),
        (GbSlope(), np.exp([0, 0.1, 0.2, 0.3, 0.4]), 110, 110),
        (GbSlope(), np.exp([4, 3, 2, 1, 0]), 80, 80),
    ],
)
def test_by_hand_with_a_catch_of_100_and_a_tac_of_200(rule, index, before_cap, tac):
    advice = mse.advise(fishery(index), rule, tac=200)
    assert (advice.advised_tac, advice.tac, advice.status) == pytest.approx((before_cap, tac, Status.APPLIED))


@pytest.mark.parametrize(
    ("x", "step"), [(0.1, 0.5), (0.5, 0.75), (0.749, 0.75), (0.75, 1), (1.149, 1), (1.15, 1.15), (1.6, 1.55), (9, 1.85)]
)
def test_a_band_includes_its_lower_edge(x, step):
    data = fishery(0.7 * np.array([5, 0.5, 1, 1.5, 7, x, x, NAN, x]))
    assert mse.advise(data, IndexSteps(base_tac=1000, reference_years=(2013, 2015))).tac == pytest.approx(1000 * step)


def test_what_is_frozen_at_first_use_stays_frozen():
    data = fishery([2, 4, 5, 4, 1, 1], [40, 120, 500, 500, 900, 900], [31, 30, 29, 29, 35, 35])
    found = mse.advise(data, Chr(), first_year=2019).estimates
    assert (found["trigger"], found["harvest_rate"]) == pytest.approx((2.8, 25))
    assert mse.advise(data, Itarget(window=2), first_year=2019).tac == pytest.approx(250 / 3**2)
    assert mse.advise(data, IndexSteps(window=2), first_year=2018, initial_tac=60).tac == 30
    assert mse.advise(data, Islope(0, window=2), first_year=2019, tac=7).tac == 7


def test_the_steps_are_those_of_an_advice_sheet():
    steps = mse.advise(fishery([1, 2, 2, 2, 4, 4]), Limited(Rfb()), tac=200).steps
    sheet = steps[steps.step.str.contains(":")]
    assert sheet.step.str.partition(":")[0].tolist() == ["r", "f", "I", "b", "m", "cap", "cap"]
    assert sheet.value.tolist() == pytest.approx([2, 1.1, 4, 1, 0.95, 140, 240])


@pytest.mark.parametrize("rule", ALL)
def test_an_ended_index_keeps_the_tac(rule):
    advice = mse.advise(fishery([1, 2, 3, 4, 5, 6, NAN, NAN, NAN]), rule, tac=150)
    assert (advice.tac, advice.status) == (150, Status.FALLBACK)


@pytest.mark.parametrize("rule", ALL)
def test_a_closed_fishery_reopens_on_a_rising_survey(rule):
    data = fishery(np.r_[np.ones(13), 2, 4, 9], np.r_[np.full(6, 100.0), np.zeros(10)], 30)
    rule = replace(rule, first_cut=0) if isinstance(rule, Islope) else rule
    assert [mse.advise(data, Limited(rule, 0.2, reopening_tac=tac)).tac for tac in (None, 20)] == [0, 20]


def test_each_replicates_index_ends_when_a_fishery_with_its_gaps_would_say_so():
    random = np.random.default_rng(1)
    values = np.where(random.random((200, 14)) < random.random((200, 1)), random.uniform(1, 2, (200, 14)), NAN)
    for row, found in zip(values, recent(Series(2007, values), 3), strict=True):
        data = fishery(row)
        newest = max(data.observed("survey"), default=0)
        expected = [data.observed("survey").get(year, NAN) for year in range(newest - 2, newest + 1)]
        np.testing.assert_array_equal(found, NAN if data.has_ended("survey") else expected)


def test_rfb_heeds_the_survey_of_a_fishery_that_is_closed_and_so_has_no_lengths():
    data = fishery([9, 8, 7, 6, 5, 4, 3], [100, 100, 0, 0, 0, 0, 0], [33, 33, *[NAN] * 5])
    advice = mse.advise(data, Limited(Rfb(), reopening_tac=20))
    assert (advice.tac, advice.status, advice.estimates["f"]) == (0, Status.APPLIED, pytest.approx(1.1))


def test_what_a_rule_lacks_is_named():
    data = fishery([1, 2, 3, 4, 5])
    for rule in (Rfb(), Chr()):
        with pytest.raises(MissingDataError, match="needs mean_length"):
            mse.advise(replace(data, mean_length=None), rule)
        with pytest.raises(mse.InputError, match="no reference_length"):
            mse.advise(replace(data, reference_length=None), rule)
    assert mse.advise(replace(data, reference_length=40), Chr()).status == Status.FALLBACK
    for wrong in ({"edges": (0, 1)}, {"edges": (1, 2), "steps": (1, 2)}, {"steps": "a"}, {"reference_years": 2017}):
        with pytest.raises(mse.InputError, match=next(iter(wrong))[:4]):
            IndexSteps(**wrong)


def test_the_loop_and_advise_agree_and_keep_each_rules_interval():
    scenario = mse.stocks.with_mean_length(toy.noisy(last_year=2021), 60, 60 * (1 - np.exp(-0.3 * (toy.AGES + 1))))
    run = mse.simulate(scenario, {type(rule).__name__: rule for rule in ALL}, 1).squeeze()
    for rule, name in zip(ALL, run.rule.values, strict=True):
        own = run.sel(rule=name)
        past = own.sel(year=slice(None, 2020))
        series = {"indices": {"cpue": past.index_cpue}, "mean_length": past.observed_mean_length, "lags": {"cpue": 2}}
        data = replace(scenario.history, years=past.year, catch=past.reported_catch, **series)
        assert mse.advise(data, rule, tac=float(past.tac[-1]), first_year=2015).tac == pytest.approx(own.tac[-1].item())
        assert own.year[own.status == Status.APPLIED].values.tolist() == [
            *range(2015, 2022, getattr(rule, "interval", 1))
        ]


def published_series(folder, case):
    """The catches from the index's first year on; a newer index value has no catch."""
    table = pd.read_csv(folder / case.series_file, index_col="year")
    table = table.loc[table["index"].first_valid_index() :]
    catch, lengths = table.get("catch", table.get("landings")).dropna(), None
    if "inverse_f" in table:
        lengths = 1 / table.inverse_f
    elif isinstance(getattr(case, "lengths_file", None), str):
        classes = pd.read_csv(folder / case.lengths_file).query(f"length >= {case.lc}")
        lengths = (classes.length * classes.numbers).groupby(classes.year).sum() / classes.groupby("year").numbers.sum()
    return mse.Fishery(
        catch.index, catch, {"index": table["index"][catch.index]},
        without_catch={"index": table["index"].drop(catch.index).dropna().to_dict()},
        mean_length=None if lengths is None else lengths.reindex(catch.index),
        reference_length=1 if "inverse_f" in table else getattr(case, "lref", None),
    )  # fmt: skip


def test_published_advice_is_reproduced(reference_data):
    cases = pd.read_csv(reference_data / "advice" / "cases.csv")
    names = {"m": "multiplier", "w": "trigger_ratio", "itrigger": "trigger", "hr": "harvest_rate"}
    names |= {name: name for name in ("index_years", "discard_rate", "discard_survival")}
    assert len(cases) >= 11
    for _, case in cases.iterrows():
        settings = {names[key]: value for key, value in case.dropna().items() if key in names}
        settings |= {"index_years": int(settings.get("index_years", 1)), "capped": pd.notna(case.previous)}
        if case.case == "ple.27.7e_chr_example":  # its harvest rate must come from the lengths
            del settings["harvest_rate"]
        if case.rule == "MCC11":
            rule = IndexSteps(base_tac=9528.4, reference_years=(2017, 2019))
        else:
            rule = {"rfb": Rfb, "rb": Rb, "chr": Chr}[case.rule](**settings)
        advice = mse.advise(published_series(reference_data / "advice", case), rule, tac=case.fillna(0).previous)
        assert advice.tac == pytest.approx(case.published, rel=1e-3), case.case
        expected = case.computed_before_cap / (
            1 - settings.get("discard_rate", 0) * settings.get("discard_survival", 0)
        )
        assert (advice.advised_tac, advice.estimates.get("b", 1)) == pytest.approx(
            (expected, case.computed_b), rel=1e-6
        )


def test_dlmtools_first_decisions_are_reproduced(reference_data):
    versions = {"Iratio": Iratio(), "GB_slope": GbSlope()}
    for number, settings in enumerate([(0.4, 0.2), (0.4, 0.3), (0.4, 0.4), (0.2, 0.4)], 1):
        versions[f"Islope{number}"] = Islope(*settings)
    for number, settings in enumerate([(1.5, 0), (2, 0), (2.5, 0), (2.5, 0.3)], 1):
        versions[f"Itarget{number}"] = Itarget(*settings)
    cases = pd.read_csv(reference_data / "advice" / "dlmtool_cases.csv")
    assert set(cases.rule) == set(versions)
    for case in cases.itertuples():
        data = published_series(reference_data / "advice", case)
        assert data.first_year == case.first_year
        assert mse.advise(data, versions[case.rule], year=case.last_year + 1).tac == pytest.approx(case.tac, rel=1e-9)
