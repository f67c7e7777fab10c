"""Every "Try this" in the lessons, done as a student would, and held to its answer.

`test_<panel>_<n>_…` is prompt n above the panel of that name. Each asks for an effect large enough to see.
"""

import io
import re

import numpy as np
import pytest
from lessons import NUMBERS, lesson, read
from PIL import Image

import mse_lib as mse

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]

CATCH, CHANGE, GROWS, COLLAPSE = "Mean catch (t)", "Yearly TAC change / TAC", "P(SSB grows)", "P(below 10% of K)"
RISK, FINAL_RISK, REPORTED = "P(ever below the limit)", "P(below it in 2045)", "Mean reported catch (t)"


def at(panel, **setting):
    """The table that the panel shows at its first setting with these changes."""
    panel.set(**panel._defaults | setting)
    assert panel.error == ""
    return next(note for note in panel.notes if not isinstance(note, str))


def moved(panel, before, after, row=0):
    """A row of the table at two settings, whose pictures must differ plainly."""
    rows, pictures = [], []
    for setting in (before, after):
        rows.append(at(panel, **setting).iloc[row])
        pictures.append(np.asarray(Image.open(io.BytesIO(panel.image.value)).convert("L"), float))
    assert np.sum(abs(pictures[0] - pictures[1]) > 20) > 400
    return rows


def medians(stage, panel):
    """The median last drawn in one panel of a `Futures`, by year."""
    return dict(zip(*stage.medians[panel], strict=True))


@pytest.mark.parametrize("number", NUMBERS)
def test_every_panel_has_prompts_above_it_each_with_a_folded_answer_and_a_test(number):
    prompts = []
    for cell in read(number).cells:
        if "**Try this**" in cell.source:
            assert not prompts
            prompts = re.split(r"\n\d\. ", cell.source.partition("**Try this**")[2])[1:]
        elif (name := cell.source.rpartition("\n")[2]) in lesson(number).panels:
            assert prompts and all("<details><summary>Answer</summary>" in prompt for prompt in prompts)
            tested = {found[1] for test in globals() if (found := re.match(rf"test_{name}_(\d)_", test))}
            assert tested == {str(n + 1) for n in range(len(prompts))}, name
            prompts = []
        if cell.cell_type == "code" and cell.metadata.get("jupyter", {}).get("source_hidden"):
            assert cell.source.startswith("# ")
        elif cell.cell_type == "code":
            assert len(cell.source.splitlines()) <= 30
    assert not prompts and lesson(number).panels


@pytest.mark.parametrize("number", NUMBERS)
def test_every_control_works_at_its_ends(number):
    for name, panel in lesson(number).panels.items():
        ends = {
            key: [control.options[i][1] for i in (0, -1)]
            if control.has_trait("options")
            else [control.min, control.max]
            for key, control in panel.controls.items()
        }
        if name == "explorer":  # Its rule's settings must keep their order, and a menu starts 30 simulations.
            ends = {key: ends[key] for key in ("year", "utility", "mean_catch")}
        corners = [{key: values[side] for key, values in ends.items()} for side in (0, -1)]
        for setting in (*corners, *({key: value} for key, values in ends.items() for value in values)):
            panel.set(**panel._defaults | setting)
            assert panel.error == "", (name, setting)


@pytest.mark.parametrize("number", NUMBERS[1:-1])
def test_the_solutions_run(number):
    text = "\n".join(cell.source for cell in read(number).cells if cell.cell_type == "markdown")
    variables, solutions = dict(lesson(number).variables), re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert solutions
    for solution in solutions:
        exec(solution, variables)


def test_first_rule_1_no_gain_is_a_constant_catch():
    assert moved(lesson("00").first_rule, {}, {"gain": 0})[1][CHANGE] == 0


def test_first_rule_2_more_gain_saves_the_stock_at_the_fleets_cost():
    ratio = np.divide(*moved(lesson("00").first_rule, {"gain": 3}, {}))
    assert ratio["SSB 2022 / SSB 2002"] > 1.1 and ratio[CATCH] < 0.9 and ratio[CHANGE] > 1.5


def test_first_rule_3_a_short_trend_chases_noise():
    assert np.divide(*moved(lesson("00").first_rule, {"years": 3}, {}))[CHANGE] > 1.5


def test_by_hand_1_a_tenth_left_fits_and_no_step_of_a_slider_is_a_cliff():
    start, fitted = moved(lesson("01").by_hand, {}, {"percent": 10})
    assert start.Misfit == pytest.approx(25, abs=1) and fitted.Misfit == pytest.approx(3, abs=0.5)
    for step in ({"percent": 9.5}, {"percent": 10, "r": 0.115}):
        assert at(lesson("01").by_hand, **step).Misfit.item() == pytest.approx(fitted.Misfit, abs=0.5)


def test_by_hand_2_k_hardly_moves_on_the_way_to_extinction():
    fitted, dying = moved(lesson("01").by_hand, {"percent": 10}, {"percent": 2})
    assert 0.99 < dying["K (t)"] / fitted["K (t)"] < 1 and dying.Misfit > 15


def test_by_hand_3_a_slow_stock_is_larger_and_yields_less():
    ratio = np.divide(*moved(lesson("01").by_hand, {"r": 0.06, "percent": 11}, {"r": 0.2, "percent": 11}))
    assert ratio["K (t)"] == pytest.approx(1.75, abs=0.1) and ratio["MSY (t)"] == pytest.approx(0.5, abs=0.05)


def test_by_hand_4_the_best_fit_scores_zero_and_still_misses_runs_of_years():
    one = lesson("01")
    assert 0 <= at(one.by_hand, r=0.235, percent=11).Misfit.item() < 0.1
    residuals = np.log(one.history.cpue / one.hand_stage.figure.axes[0].lines[-1].get_ydata())
    assert residuals.loc[1986:1990].max() < -0.15 and residuals.loc[1993:1995].min() > 0.15


def test_shapes_1_the_models_prefer_different_msys():
    misfits = [at(lesson("01").shapes, msy=msy)["Misfit above the best"] for msy in (26_000, 36_000)]
    assert misfits[0].Fox < misfits[1].Fox - 3 and misfits[1].Schaefer < misfits[0].Schaefer - 2


def test_shapes_2_the_years_after_the_cuts_move_most():
    one, lines = lesson("01"), []
    for msy in (15_000, 35_000):
        at(one.shapes, msy=msy)
        lines.append([line.get_ydata() for line in one.shape_stage.figure.axes[0].lines[1:]])
    shifts, years = abs(np.log(np.divide(*lines))), one.tuna.years
    assert all(shifts[:, years >= 1987].max(axis=1) > 2 * shifts[:, (years >= 1969) & (years < 1985)].max(axis=1))


def msy_range(row):
    return row["10% are above"] - row["10% of estimates are below"]


def test_trip_1_a_one_way_trip_can_be_far_off():
    assert at(lesson("01").trip)["10% of estimates are below"].item() < 50


def test_trip_2_rest_gathers_the_cloud():
    none, rested = moved(lesson("01").trip, {}, {"rest": 6})
    assert msy_range(rested) < msy_range(none) / 2


def test_trip_3_contrast_beats_precision():
    precise, rested = moved(lesson("01").trip, {"sigma": 0.1}, {"rest": 8})
    assert 2 * msy_range(rested) < msy_range(precise) < msy_range(at(lesson("01").trip).iloc[0])


def test_contest_1_feedback_survives_what_collapses_a_constant_catch():
    risk = at(lesson("02").contest)[COLLAPSE]
    assert risk["feedback"] < 0.25 and risk["constant catch"] > 0.8


def test_contest_2_a_safe_constant_catch_wastes_a_good_stock():
    assert at(lesson("02").contest, catch=800)[COLLAPSE].max() < 0.05
    catch = at(lesson("02").contest, catch=800, stock="very productive")[CATCH]
    assert catch["feedback"] > 1.5 * catch["constant catch"]


def test_contest_3_feedback_does_not_undo_every_mistake():
    assert moved(lesson("02").contest, {}, {"catch": 2000})[1][COLLAPSE] > 0.9


def tacs_so_far(**setting):
    at(lesson("02").rule_curve, year=2050, **setting)
    return lesson("02").curve_stage.figure.axes[2].lines[0].get_ydata()


def test_rule_curve_1_the_dot_climbs_to_the_plateau():
    first, _ = moved(lesson("02").rule_curve, {"year": 2022}, {"year": 2050})
    assert first["TAC (t)"] < 1200 and np.mean(tacs_so_far()[-15:] == 1400) > 0.5
    curve, _, dot = lesson("02").curve_stage.figure.axes[0].lines
    assert np.interp(dot.get_xdata(), *curve.get_data()) == pytest.approx(dot.get_ydata())


def test_rule_curve_2_a_poor_stock_hovers_at_what_it_can_replace():
    tacs = tacs_so_far(stock="unproductive")[-20:]
    assert np.mean(tacs == 1400) < 0.2 and tacs.mean() == pytest.approx(1000, rel=0.2)


def test_rule_curve_3_a_cliff_opens_and_shuts_the_fishery():
    tacs = tacs_so_far(stock="unproductive", closed_below=0.95, full_from=1)
    assert np.sum(abs(np.diff(tacs)) > 1000) >= 4


def test_brakes_1_noise_shakes_the_tac():
    quiet, noisy = moved(lesson("02").brakes, {}, {"sigma": 0.5})
    assert 1.8 < noisy[CHANGE] / quiet[CHANGE] < 3 and noisy[COLLAPSE] > quiet[COLLAPSE] + 0.1


def test_brakes_2_some_carry_over_calms_and_much_kills():
    some, much = moved(lesson("02").brakes, {"carryover": 0.5}, {"carryover": 0.9})
    assert some[CHANGE] < 0.8 * at(lesson("02").brakes)[CHANGE].item() and some[COLLAPSE] < 0.05 < 0.8 < much[COLLAPSE]


def test_brakes_3_a_tight_limit_ends_the_feedback():
    assert moved(lesson("02").brakes, {}, {"max_change": 0.02})[1][COLLAPSE] > 0.9


def test_brakes_4_lag_does_harm():
    four, eight = moved(lesson("02").brakes, {"lag": 4}, {"lag": 8})
    assert at(lesson("02").brakes)[COLLAPSE].item() + 0.05 < four[COLLAPSE] < 0.5 and eight[COLLAPSE] > 0.8


def test_beliefs_1_the_same_data_give_the_same_belief():
    poor, rich = moved(lesson("02").beliefs, {"year": 2002}, {"year": 2002, "stock": "very productive"})
    assert poor["Believed MSY (t)"] == pytest.approx(rich["Believed MSY (t)"], rel=1e-3)
    assert rich["True MSY (t)"] > 1.5 * poor["True MSY (t)"]


def test_beliefs_2_new_data_part_the_beliefs():
    poor, rich = moved(lesson("02").beliefs, {"year": 2022}, {"year": 2022, "stock": "very productive"})
    assert rich["TAC (t)"] > poor["TAC (t)"] + 4000 and rich["Believed MSY (t)"] > 1.15 * poor["Believed MSY (t)"]


def test_beliefs_3_a_wrong_belief_still_cuts():
    first, last = moved(lesson("02").beliefs, {"year": 2002}, {"year": 2022})
    assert last["Believed MSY (t)"] > 1.3 * last["True MSY (t)"] and last["TAC (t)"] < 0.85 * first["TAC (t)"]


def tuned_by_hand():
    three = lesson("03")
    return round(three.tuned_to(0.9)[0]["feedback"].value / 250) * 250


def test_frontier_1_the_catch_level_tunes_the_rule():
    start, tuned = moved(lesson("03").frontier, {}, {"catch": tuned_by_hand()})
    assert start[GROWS] < 0.7 and tuned[GROWS] == pytest.approx(0.9, abs=0.03)


def test_frontier_2_data_are_worth_catch():
    yours, curve = at(lesson("03").frontier, catch=tuned_by_hand()).iloc[0], lesson("03").constant_curve[::-1]
    assert yours[CATCH] > np.interp(yours[GROWS], curve[GROWS], curve[CATCH]) + 1000


def test_frontier_3_carry_over_buys_stability_with_safety():
    catch = tuned_by_hand()
    half, most = moved(lesson("03").frontier, {"catch": catch}, {"catch": catch, "carryover": 0.95})
    assert most[CHANGE] < half[CHANGE] / 2 and most[GROWS] < half[GROWS] - 0.05


@pytest.fixture
def candidates():
    panel = lesson("03").candidates
    for catch in (4_000, 10_000, 20_000):
        at(panel, catch=catch)
        panel.basket.keep()
    panel.basket.is_open = True
    yield panel
    panel.basket.empty()
    panel.basket.is_open = False


def test_candidates_1_more_catch_leaves_less_stock(candidates):
    kept = at(candidates).loc[["A", "B", "C"]]
    assert all(np.diff(kept[CATCH]) > 2000) and all(np.diff(kept["Final SSB / SSB0"]) < -0.04)


def test_candidates_2_carry_over_moves_stability_most(candidates):
    rows = [at(candidates, catch=10_000, carryover=carryover).loc["now"] for carryover in (0.8, 0)]
    ratio = {name: rows[0][name] / rows[1][name] for name in (CHANGE, CATCH, "Final SSB / SSB0")}
    assert ratio.pop(CHANGE) < 0.5 and all(0.85 < other < 1.15 for other in ratio.values())


def bands_in_2022():
    at(lesson("03").same_goal, goal=0.9)
    run = lesson("03").tuned_to(0.9)[1]
    return [
        v.sel(year=2022).quantile([0.1, 0.9], "replicate").squeeze() for v in lesson("03").tac_and_growth(run).values()
    ]


def test_same_goal_1_both_bands_end_on_the_line():
    assert bands_in_2022()[1][0].values == pytest.approx(1, abs=0.03)


def test_same_goal_2_uncertainty_goes_to_the_tac_or_the_stock():
    tac, ssb = ((band[1] - band[0]).values for band in bands_in_2022())
    assert tac[0] > 5000 and tac[1] == 0 and ssb[1] > 1.25 * ssb[0]


def test_same_goal_3_safety_costs_the_constant_catch_more():
    cost = at(lesson("03").same_goal, goal=0.5)[CATCH] - at(lesson("03").same_goal, goal=0.95)[CATCH]
    assert cost["constant catch"] > cost["feedback"] + 1000 > 2000


def test_analysts_1_ten_replicates_can_show_no_failure():
    assert moved(lesson("03").analysts, {}, {"count": 10})[1].Highest == 1


def test_analysts_2_it_takes_hundreds():
    few, many = moved(lesson("03").analysts, {}, {"count": 300})
    assert few["Bars that reach 0.8"] >= 3 and many["Bars that reach 0.8"] == 0


def test_stuck_1_hyperstability_hides_a_decline():
    sound, stuck = moved(lesson("04").stuck, {"size": 1}, {"size": 0.1}, row=1)
    assert sound.to_numpy() == pytest.approx(at(lesson("04").stuck).iloc[0].to_numpy())
    assert sound[RISK] == pytest.approx(0.1, abs=0.01) and stuck[RISK] > 0.4 and stuck[REPORTED] > 1.1 * sound[REPORTED]


def test_stuck_2_hyperdepletion_is_safer():
    sound, touchy = moved(lesson("04").stuck, {"size": 1}, {"size": 1.5}, row=1)
    assert touchy[RISK] < 0.7 * sound[RISK] and 0.9 < touchy[REPORTED] / sound[REPORTED] < 0.99


def test_drifting_1_one_percent_doubles_the_risk():
    assert np.divide(*moved(lesson("04").drifting, {"size": 1}, {"size": 0}, row=1))[RISK] == pytest.approx(2, abs=0.4)


def test_drifting_2_creep_looks_like_success():
    ratio = np.divide(*moved(lesson("04").drifting, {"size": 3}, {"size": 0}, row=1))
    assert ratio[REPORTED] > 1.1 and ratio[RISK] > 4


def test_slipping_1_the_honest_pay():
    ratio = np.divide(*moved(lesson("04").slipping, {"size": 40}, {"size": 0}, row=1))
    assert ratio[REPORTED] == pytest.approx(0.8, abs=0.05) and ratio[RISK] > 4


def test_stalled_1_the_last_year_misses_the_crash_and_reverses_the_ranking():
    four = lesson("04")
    failure = moved(four.stalled, {"size": 0}, {"size": 80}, row=1)[1]
    assert failure[RISK] > 0.9 and failure[FINAL_RISK] < 0.03
    assert four.risks[RISK].idxmax() == four.risks[FINAL_RISK].idxmin() == "80% of recruits lost"


def test_stalled_2_the_cut_comes_after_the_crash():
    stage = lesson("04").stalled._draw(80)[0]
    tac, ssb = medians(stage, 1), medians(stage, 2)
    sound = medians(lesson("04").stalled._draw(0)[0], 2)
    assert min(year for year in ssb if ssb[year] < 0.95 * sound[year]) == 2025
    assert min(ssb, key=ssb.get) in (2028, 2029) and min(tac, key=tac.get) >= min(ssb, key=ssb.get) + 2


def played(game, tac):
    game.reset()
    game.set(tac=tac)
    game.fish(25)
    return game.notes[0], game.notes[-1]


def test_game_1_greed_loses():
    verdict, table = played(lesson("04").game, lesson("04").game.controls["tac"].max)
    assert verdict.startswith("You lose. The stock collapsed") and table[CATCH].idxmax() != "you"
    assert played(lesson("04").game, 10_000)[0].startswith("You lose")


def test_game_2_timidity_does_not_win_against_rivals_with_the_same_goal():
    four = lesson("04")
    verdict, table = played(four.game, 2000)
    assert verdict.startswith("You met the goal, but") and table[CATCH][table.Goal == "met"].max() > 4000
    risks = four.RISK.formula(mse.simulate(four.worlds, four.rivals, 200, seed=2)).mean(["scenario", "replicate"])
    assert risks.values == pytest.approx(0.1, abs=0.04)


def test_loops_1_the_two_loops_agree():
    for row in moved(lesson("05").loops, {"share": 0.025}, {"share": 0.35}):
        assert row["Largest difference between the loops (t)"] < 1e-6


def test_loops_2_the_best_share_is_a_little_below_half_r():
    catches = {share: at(lesson("05").loops, share=share).iloc[0, 0] for share in (0.1, 0.125, 0.15, 0.175, 0.2, 0.25)}
    assert max(catches, key=catches.get) == 0.15 and catches[0.25] < 0.7 * catches[0.15]


def test_recruit_1_fishing_removes_the_spawning():
    none, some = moved(lesson("05").recruit, {"harvest_rate": 0}, {"harvest_rate": 0.2})
    assert none.iloc[1] == 1 and some.iloc[1] == pytest.approx(1 / 3, abs=0.04)


def test_recruit_2_letting_fish_grow_pays():
    ratio = np.divide(*moved(lesson("05").recruit, *({"harvest_rate": 0.6, "first_age": age} for age in (5, 1))))
    assert ratio["Yield per recruit (kg)"] > 2


def test_points_1_steepness_sets_msy_by_hand_as_in_the_library():
    ratio = np.divide(*moved(lesson("05").points, {"steepness": 0.4}, {"steepness": 0.9}))
    assert ratio["MSY (t)"] == pytest.approx(0.5, abs=0.1) and ratio["SSB at MSY / SSB0"] > 1.4
    by_hand, library = at(lesson("05").points, steepness=0.4).to_numpy()[:, :2]
    assert by_hand == pytest.approx(library, rel=0.01)


def test_points_2_selectivity_moves_the_reference_points():
    ratio = np.divide(*moved(lesson("05").points, {"first_age": 5}, {}))
    assert ratio["MSY (t)"] > 1.1 and ratio["Harvest rate at MSY"] == pytest.approx(2, abs=0.3)


def test_points_3_higher_mortality_yields_more():
    assert np.divide(*moved(lesson("05").points, {"M": 0.3}, {"M": 0.15}))["MSY (t)"] > 1.4


TEN_YEARS, SOFT_LIMIT = "SSB / SSB0 after 10 years", "Share of years below 0.2 SSB0"


def test_explorer_1_a_processors_weights_move_the_best_rule():
    explorer, catches = lesson("32").explorer, {"mean_catch": 10, "min_catch": 10}
    ratio = np.divide(*moved(explorer, catches | {"mean_cpue": 0, "min_cpue": 0}, catches, row=1))
    assert ratio[CATCH] > 1.25 and ratio[TEN_YEARS] < 0.9
    assert at(explorer, **catches).iloc[1].equals(at(explorer).iloc[1])


def test_explorer_2_the_dot_steps_up_the_plateaus_and_text_and_plot_agree_on_the_place():
    explorer = lesson("32").explorer
    _, curves, places, *_ = explorer._stage.figure.axes
    for year, level in ((2017, "low_catch"), (2036, "high_catch")):
        at(explorer, year=year)
        assert curves.lines[1].get_ydata() == pytest.approx([explorer.values[level]])
    assert f"comes {places.lines[1].get_xdata()[0]} of 31" in explorer.notes[0]
    assert not any("_" in label for name in ("scenario", "sensitivity") for label, _ in explorer.controls[name].options)


def test_explorer_3_lower_plateaus_rebuild():
    start, lower = moved(lesson("32").explorer, {}, {"low_catch": 40, "middle_catch": 50, "high_catch": 60})
    assert 0.28 < start[TEN_YEARS] < 0.33 and 0.36 < lower[TEN_YEARS] < 0.4
    assert lower[CATCH] / start[CATCH] == pytest.approx(0.8, abs=0.05)


def test_explorer_4_higher_limits_protect_by_closing():
    poor = {"scenario": "recruitment_x0.6"}
    raised = poor | {"closed_below": 25, "low_from": 35, "middle_from": 35}
    limits, level = moved(lesson("32").explorer, raised, poor | {"low_catch": 30})
    assert limits[SOFT_LIMIT] < level[SOFT_LIMIT] - 0.05 and limits["Least catch (t)"] == 0 < level["Least catch (t)"]


def test_explorer_5_creep_flatters_cpue():
    ratio = np.divide(*moved(lesson("32").explorer, {"scenario": "q_trend_1.5"}, {}))
    assert ratio["Mean CPUE (kg/h)"] > 1.07 and ratio[CATCH] > 1.03 and ratio["Mean available biomass / 2015's"] < 0.95
