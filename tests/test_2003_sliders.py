"""Every "Try this" in notebooks 11–14, done as a reader would, and held to its answer."""

import ast

import pytest
from lessons import read

import mse_lib as mse

CATCH, EARLY_CATCH, GROWTH = "Mean catch 2002–21 (t)", "Mean catch 2002–06 (t)", "SSB 2022 / SSB 2002"


@pytest.fixture
def slider(tmp_path):
    """Runs a notebook as far as its panel. Gives a function from a setting to the panel's table, and the variables."""

    def opened(number):
        variables = {}
        for cell in (cell for cell in read(number).cells if cell.cell_type == "code"):
            if "mse.widgets.explore" in cell.source:
                *before, last = ast.parse(cell.source).body
                exec(ast.unparse(before), variables)
                panel = eval(ast.unparse(last), variables)
                break
            exec(cell.source, variables)
            variables["output_dir"] = tmp_path
        start = panel.values

        def at(scenario, **setting):
            panel.set(**start | setting | {"scenario": scenario})
            assert panel.error == ""
            return panel.notes[0].loc["This setting"]

        return at, variables

    return opened


def median_tac(study, scenario, **setting):
    rule = mse.rules.with_parameters(study.RULES["fox06"], **setting)
    return mse.simulate(study.scenario(scenario), rule, 50).tac.median("replicate").squeeze().to_series().loc[2001:2021]


def test_april_a_high_gamma_dips_and_equation_8_spares_only_the_poor_stock(slider):
    at, variables = slider("11")
    study = variables["sbt_2003"]
    tac = median_tac(study, "h6M10", gamma=1)
    assert tac.min() < 0.8 * tac[2001] and tac[2021] > tac[2001]
    assert at("h6M10", gamma=1)[EARLY_CATCH] < 0.85 * at("h6M10")[EARLY_CATCH]

    assert median_tac(study, "h3M10", low_r_power=4)[2021] < 0.5 * median_tac(study, "h3M10")[2021]
    assert at("h3M10", low_r_power=4)[GROWTH] / at("h3M10")[GROWTH] == pytest.approx(1.2, abs=0.05)
    assert at("h6M10", low_r_power=4)[CATCH] == pytest.approx(at("h6M10")[CATCH], rel=0.01)


def test_august_a_lower_alpha_makes_up_for_the_index_at_a_price(slider):
    at, _ = slider("12")
    usual, omega = at("H30M10Q1")[GROWTH], "H30M10Q1_q1Omega"
    assert 1 - at(omega)[GROWTH] / usual == pytest.approx(1 / 6, abs=0.03)
    assert at(omega, catch_multiplier=0.9)[GROWTH] < usual < at(omega, catch_multiplier=0.8)[GROWTH]

    productive = at("H80M10Q1")
    assert at("H80M10Q1", catch_multiplier=0.8)[CATCH] < 0.9 * productive[CATCH] and productive[GROWTH] > 1.2


def test_a_high_gain_does_not_save_the_poor_stock_and_takes_more_from_the_rich(slider):
    at, _ = slider("13")
    assert [at("h3M10", gain=gain)[GROWTH] for gain in (1, 10)] == pytest.approx([1 / 3, 1 / 2], abs=0.04)

    gentle, keen = at("h9M15"), at("h9M15", gain=10)
    assert keen[CATCH] > 1.5 * gentle[CATCH] and 1 < keen[GROWTH] < 0.75 * gentle[GROWTH]


def test_fox_var_learns_which_stock_it_has_but_can_overdo_it(slider):
    at, _ = slider("14")
    bought = [at(name)[CATCH] / at(name, productivity_gain=0)[CATCH] for name in ("h9M10", "h3M10")]
    assert bought == pytest.approx([4 / 3, 0.9], abs=0.06)

    usual, greedy = at("h9M10"), at("h9M10", productivity_gain=3)
    assert greedy[CATCH] > 2 * usual[CATCH] and greedy[GROWTH] < 1 and 1.8 < usual[GROWTH] < 2
