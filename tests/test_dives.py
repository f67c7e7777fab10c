"""Reading dive records, and standardising their CPUE."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from mse_lib import InputError, read_dives
from mse_lib.estimators import standardise_cpue

RECORDS = """date,diver,area,condition,hours,catch_kg
2014-03-31,D1,A1,good,2.5,100
2014-04-01,D2,A1,poor,4,1200.5
2014-09-30,D1,A2,good,1.5,60
2014-10-01,D2,A2,poor,3,90
"""


def read(text, **options):
    return read_dives(io.StringIO(text), **options)


def simulated(records=160, divers=12, areas=5, sd_area=0.3, seed=1):
    random = np.random.default_rng(seed)
    year, diver, area, condition = (random.integers(count, size=records) for count in (4, divers, areas, 2))
    effects = random.normal(0, 0.4, divers)[diver] + random.normal(0, sd_area, areas)[area]
    hours = random.uniform(1, 6, records)
    catch = hours * np.exp(3 - 0.1 * year + 0.2 * condition + effects + random.normal(0, 0.3, records))
    columns = {"fishing_year": 2010 + year, "diver": diver, "area": area, "condition": condition}
    return pd.DataFrame({**columns, "hours": hours, "catch_kg": catch})


def test_years_turn_in_october_and_april():
    dives = read(RECORDS)
    assert list(dives.fishing_year) == [2014, 2014, 2014, 2015]
    assert list(dives.offset_year) == [2014, 2015, 2015, 2015]
    assert list(dives.catch_kg) == [100, 1200.5, 60, 90]


@pytest.mark.parametrize(
    "text",
    [
        """Dive log
        Date;Diver ID;Stat area;Dive conditions;Time in water;Catch (kg)
        31.03.2014;D1;A1;Good;2:30;100
        01.04.2014;D2;A1;poor;4;1.200,5
        30.09.2014;d1;A2;GOOD.;1,5;60
        01.10.2014;D2 ;a2;poor;3:00;90
        ;Total;;;11;1.450,5""",
        """Date,Diver,Area,Condition,Minutes,Catch (t)
        3/31/14 9:00 AM,D1,A1,good,150,0.1
        4/1/14,D2,A1,poor,240,1.2005
        30-Sep-14,D1,A2,good,90,0.06
        41913,D2,A2,poor,180,0.09""",
        """Fishing year,Month,Diver,Area,Condition,Hours,Catch
        2013–14,March,D1,A1,good,2.5,100
        2013–14,4,D2,A1,poor,4,1200.5
        2013–14,Sep,D1,A2,good,1.5,60
        2014–15,10,D2,A2,poor,3,90""",
    ],
)
def test_forms_of_the_same_records(text):
    pd.testing.assert_frame_equal(read(text), read(RECORDS))


def test_a_diver_named_like_a_total_is_kept():
    assert list(read(RECORDS.replace("D1", "Max").replace("poor", "average")).diver) == ["Max", "D2", "Max", "D2"]


def test_ambiguous_dates_need_the_option():
    text = "date,diver,area,hours,catch\n01/11/2014,D1,A1,2,50\n"
    with pytest.raises(InputError, match="row 2, column 'date': '01/11/2014' could be 2014-01-11 or 2014-11-01"):
        read(text)
    assert [read(text, day_first=first).fishing_year[0] for first in (True, False)] == [2015, 2014]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2014-09-30", "2014-09-31", "row 4, column 'date': '2014-09-31' is not a date"),
        (",1.5,", ",0,", "row 4, column 'hours': zero"),
        (",1.5,", ",90,", "row 4, column 'hours': 90 hours do not fit in a day"),
        (",60", ",-60", "row 4, column 'catch_kg': '-60' is negative"),
        ("D1,A2", ",A2", "row 4, column 'diver': the value is missing"),
        ("date,", "when,", "no column is recognised for `year` or `date`"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(InputError, match=message):
        read(RECORDS.replace(old, new))


def test_years_must_agree_with_dates():
    frame = pd.read_csv(io.StringIO(RECORDS)).assign(fishing_year=[2014, 2015, 2014, 2015])
    with pytest.raises(InputError, match=r"row 2, column 'fishing_year'.* 2014, not in 2015"):
        read_dives(frame)


def test_incomplete_records_are_skipped_only_on_request():
    dives = read(RECORDS.replace(",60", ",0"), skip_incomplete=True)
    assert list(dives.catch_kg) == [100, 1200.5, 90]
    assert dives.attrs["notes"] == ("Skipped 1 of 4 records as incomplete: rows 4.",)


@pytest.mark.parametrize(("divers", "areas"), [(12, 5), (4, 9)])
def test_the_fit_matches_textbook_reml(divers, areas):
    dives = simulated(divers=divers, areas=areas)
    y = np.log(dives.catch_kg / dives.hours).to_numpy()
    x = np.column_stack([np.ones(len(y)), pd.get_dummies(dives.fishing_year, drop_first=True), dives.condition])
    z_diver, z_area = (pd.get_dummies(dives[name].astype(str)).to_numpy(float) for name in ("diver", "area"))

    def generalised_least_squares(sds):
        v = sds[0] ** 2 * z_diver @ z_diver.T + sds[1] ** 2 * z_area @ z_area.T + sds[2] ** 2 * np.eye(len(y))
        weight = np.linalg.inv(v)
        covariance = np.linalg.inv(x.T @ weight @ x)
        beta = covariance @ x.T @ weight @ y
        left = y - x @ beta
        deviance = np.linalg.slogdet(v)[1] - np.linalg.slogdet(covariance)[1] + left @ weight @ left
        return deviance, beta, np.sqrt(np.diag(covariance)), sds[0] ** 2 * z_diver.T @ weight @ left

    sds = np.exp(optimize.minimize(lambda logs: generalised_least_squares(np.exp(logs))[0], [-1, -1, -1]).x)
    _, beta, se, diver_effects = generalised_least_squares(sds)
    fit = standardise_cpue(dives)
    assert fit.converged
    np.testing.assert_allclose([fit.sd_diver, fit.sd_area, fit.sd_residual], sds, atol=1e-4)
    np.testing.assert_allclose(fit.coefficients, np.column_stack([beta, se]), atol=1e-4)
    np.testing.assert_allclose(fit.diver_effects, diver_effects, atol=1e-4)
    expected = np.exp(beta[0] + np.append(0, beta[1:4]) + beta[4] * dives.condition.mean())
    np.testing.assert_allclose(fit.index.cpue, expected, rtol=1e-4)


def test_better_divers_joining_do_not_raise_the_index():
    dives = simulated(records=3000, divers=40)
    skilled = dives.diver < 20
    dives.loc[skilled, "catch_kg"] *= 2
    late = dives.fishing_year == 2013
    index = standardise_cpue(dives[skilled | ~late]).index
    assert index.cpue[2013] / index.cpue[2010] == pytest.approx(np.exp(-0.3), rel=0.06)
    assert index.raw[2013] / index.raw[2010] > 0.9


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_units_and_row_order_change_nothing_else(seed, factor):
    dives = simulated(seed=seed, sd_area=0)
    changed = dives.assign(catch_kg=dives.catch_kg * factor).sample(frac=1, random_state=seed)
    one, other = standardise_cpue(dives), standardise_cpue(changed)
    assert one.converged
    np.testing.assert_allclose(other.index.cpue, one.index.cpue * factor, rtol=1e-5)
    np.testing.assert_allclose(other.index.se, one.index.se, rtol=1e-4)


def test_offset_years_one_area_and_no_condition():
    dives = simulated().drop(columns="condition").assign(area="all")
    fit = standardise_cpue(dives.assign(offset_year=dives.fishing_year + 1), by="offset_year")
    assert list(fit.index.index) == [2011, 2012, 2013, 2014]
    assert fit.sd_area == 0
    np.testing.assert_allclose(fit.index, standardise_cpue(dives).index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda dives: dives.assign(condition=dives.fishing_year), "cannot be told apart"),
        (lambda dives: dives.assign(diver=dives.index), "its own diver"),
        (lambda dives: dives.assign(hours=dives.hours.where(dives.index != 7, 0)), "record 7, column 'hours'"),
        (lambda dives: dives.assign(catch_kg=dives.hours * 30), "does not vary"),
        (lambda dives: dives.drop(columns="area"), "no column 'area'"),
        (lambda dives: dives.head(4), "too few"),
    ],
)
def test_unusable_records(change, message):
    with pytest.raises(InputError, match=message):
        standardise_cpue(change(simulated()))


def test_the_fit_matches_lme4(reference_data):
    fit = standardise_cpue(read_dives(reference_data / "paua" / "simulated_dives.csv"))
    expected = pd.read_csv(reference_data / "paua" / "simulated_dives_lme4.csv", index_col="term")
    np.testing.assert_allclose(fit.coefficients, expected[:-3], atol=1e-4)
    np.testing.assert_allclose([fit.sd_diver, fit.sd_area, fit.sd_residual], expected.estimate[-3:], atol=1e-4)
