import base64
import gc
import io
import weakref
from dataclasses import dataclass

import ipywidgets
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import mse_lib as mse
from mse_lib.rules import CheckedRule, ConstantCatch, Limited, control
from mse_lib.widgets import Futures, LivePanel, Stage, TacGame, choice, explore, slider, sliders_for, summary_table
from mse_lib.widgets.controls import typeable
from mse_lib.widgets.frame import Frame


def small_scenario(name="small", r=0.3, unit="kg"):
    """A Schaefer stock with K = 1,000, ten years of history and five to manage, from 2001."""
    history = mse.Fishery(np.arange(1991, 2001), np.full(10, 50.0), {}, catch_unit=unit)
    stock = mse.stocks.BiomassStock(r, 1000.0, history.catch)
    return mse.Scenario(name, stock, history, (mse.stocks.Index("cpue", "ssb", 0.2, lag=2),), 2005)


def line(height):
    figure, (axis,) = mse.plots.new_figure(1, size=(3, 1), title="A line")
    axis.plot([0, 1], [0, height])
    return figure


def line_panel(draw=line):
    return LivePanel(draw, {"height": slider("Height (m)", 0, 1e6, 1)})


def trend(data, gain=1.0, window=5, share=0.8, rise=True):
    slope = mse.rules.log_slope(data.index().last(window)) * window / window
    return data.tac * np.clip(1 + gain * slope * (1 / share), 0, 2 if rise else 1)


def test_a_control_redraws_and_reset_restores_the_first_picture():
    panel = line_panel()
    first = panel.image.value
    panel.controls["height"].value = 0.5
    assert panel.image.value != first
    panel.reset_button.click()
    assert panel.values == {"height": 1} and panel.image.value == first


def test_setting_several_controls_draws_once():
    calls = []
    controls = {"a": ipywidgets.IntSlider(1), "b": choice("B", {"one": 1, "two": 2})}
    panel = LivePanel(lambda a, b: calls.append((a, b)) or line(1), controls)
    panel.set(a=5, b=2)
    assert calls == [(1, 1), (5, 2)]
    assert controls["a"].continuous_update
    with pytest.raises(mse.InputError, match="Unknown control 'c'"):
        panel.set(c=1)


def test_axes_stay_in_place_and_never_shrink():
    frame, figures = Frame(line(1)), [line(0.1), line(1), line(100_000)]
    sizes = {Image.open(io.BytesIO(frame.png(figure))).size for figure in figures}
    low, same, high = (figure.axes[0] for figure in figures)
    assert len(sizes) == 1
    assert low.get_position().bounds == same.get_position().bounds == high.get_position().bounds
    assert low.get_ylim() == same.get_ylim()
    assert high.get_ylim()[1] >= 100_000


def test_an_axis_that_shows_something_else_keeps_its_own_limits():
    frame, other = Frame(line(1000)), line(1)
    other.axes[0].set_ylabel("Another quantity")
    frame.png(other)
    assert other.axes[0].get_ylim()[1] < 2


def test_neither_figures_nor_widgets_pile_up():
    from matplotlib import pyplot

    made = []

    def draw(height):
        figure = pyplot.figure(figsize=(1, 1))
        made.append(weakref.ref(figure))
        return figure

    panel = line_panel(draw)
    widgets = len(ipywidgets.widgets.widget._instances)
    for height in range(2, 6):
        panel.set(height=height)
    gc.collect()
    assert len(made) == 5 and not any(figure() for figure in made)
    assert len(ipywidgets.widgets.widget._instances) == widgets


@pytest.mark.parametrize(
    ("error", "message"), [(mse.InputError("Too <b>high"), "Too <b>high"), (KeyError("x"), "KeyError: 'x'")]
)
def test_a_failed_redraw_says_why_and_the_panel_recovers(error, message):
    def draw(height):
        if height > 1:
            raise error
        return line(height)

    panel = line_panel(draw)
    first = panel.image.value
    panel.controls["height"].value = 2
    assert panel.error == message and panel.image.value == first
    assert "cannot be shown" in panel.note.value and "<b>" not in panel.note.value
    panel.reset()
    assert panel.error == "" and "cannot be shown" not in panel.note.value


def test_a_mistake_in_the_default_state_raises():
    with pytest.raises(mse.InputError, match="must return a matplotlib Figure"):
        line_panel(lambda height: None)
    with pytest.raises(mse.InputError, match="make it with `slider`"):
        LivePanel(line, {"height": (0, 1)})


def test_without_a_kernel_there_is_a_picture_with_its_notes_and_settings():
    table = pd.DataFrame({"<i>catch": [15386.2]}, ["$a$"])
    panel = line_panel(lambda height: (line(height), "<script>", table))
    bundle = panel._repr_mimebundle_()
    assert "application/vnd.jupyter.widget-view+json" in bundle
    assert np.asarray(Image.open(io.BytesIO(base64.b64decode(bundle["image/png"])))).std() > 0
    page = bundle["text/html"]
    assert bundle["image/png"] in page and "15,386" in page and "Height (m): 1" in page
    assert "<script>" not in page and "<i>catch" not in page and "$a$" not in page


@given(st.floats(-1e6, 1e6), st.floats(1e-4, 1e7), st.floats(0, 1))
def test_any_range_gives_a_slider_that_starts_at_its_value_with_enough_steps(low, width, share):
    widget = slider("x", low, low + width, low + share * width)
    assert widget.value == low + share * width
    assert 39 <= width / widget.step <= 500


@pytest.mark.parametrize("arguments", [(1, 1, 1), (0, np.inf, 1), (0, 1, 2), (0, 1, 1, 0)])
def test_a_slider_refuses_an_impossible_range(arguments):
    with pytest.raises(mse.InputError, match="'Gain'"):
        slider("Gain", *arguments)


def test_a_plain_function_gets_sliders_that_avoid_where_it_fails():
    controls = sliders_for(trend, small_scenario())
    assert (controls["gain"].min, controls["gain"].value, controls["gain"].max) == (0, 1, 2)
    assert isinstance(controls["window"], ipywidgets.IntSlider) and controls["window"].min == 1
    assert 0 < controls["share"].min < 0.1 and controls["share"].max == 1
    assert isinstance(controls["rise"], ipywidgets.Checkbox)


@dataclass(frozen=True)
class Declared(CheckedRule):
    level: float = control(60, label="Level ({unit})")
    weight: float = control(0.7, label="Weight", explore=(0, 0.5), allowed=(0, 1))
    years: int = control(3, label="Years", explore=(0, 8), allowed=(1, 6))

    def __call__(self, data):
        return self.weight * data.tac + (1 - self.weight) * self.level


def test_declared_controls_give_labels_units_and_ranges():
    level, weight, years = sliders_for(Declared(), small_scenario()).values()
    assert (level.description, level.min, level.max) == ("Level (kg)", 0, 120)
    assert isinstance(level, ipywidgets.FloatSlider)
    assert weight.max == 0.7
    assert isinstance(years, ipywidgets.IntSlider) and (years.min, years.max) == (1, 6)


def test_a_parameter_that_is_unset_gets_an_off_position():
    (tac,) = sliders_for(ConstantCatch(), small_scenario()).values()
    assert tac.value is None and tac.options[1][1] == 0 and tac.options[-1][1] == 100


@pytest.mark.parametrize("make", [lambda: slider("Limit", 0, 1, None), lambda: choice("Limit", [0.1, None, 0.5])])
def test_none_can_be_chosen_again(make):
    widget = make()
    start = widget.index
    assert widget.value is None
    for name, value in (("index", start), ("value", None)):
        widget.value = 0.5
        setattr(widget, name, value)
        assert (widget.index, widget.value) == (start, None)


def test_ranges_and_choices_can_be_given():
    rule = mse.rules.ButterworthMori("fox", 0.6)
    controls = sliders_for(rule, small_scenario(), {"gamma": (0.2, 0.9), "model": ["schaefer", "fox"]})
    assert (controls["gamma"].min, controls["gamma"].max, controls["model"].value) == (0.2, 0.9, "fox")


@pytest.mark.parametrize(
    ("rule", "scenarios", "parameters", "message"),
    [
        (trend, small_scenario(), ["gian"], "Unknown parameter 'gian'"),
        (trend, small_scenario(), {"gain": (2, 1)}, "two rising numbers"),
        (trend, small_scenario(), {"gain": ("a", "b")}, "two rising numbers"),
        (mse.rules.ButterworthMori(), small_scenario(), ["model"], "list of choices"),
        (lambda data: data.tac, small_scenario(), None, "no numbers to explore"),
        (trend, [small_scenario(), small_scenario()], None, "share a name"),
        (trend, "h6M10", None, "must be a Scenario"),
    ],
)
def test_explore_names_what_is_wrong(rule, scenarios, parameters, message):
    with pytest.raises(mse.InputError, match=message):
        explore(rule, scenarios, parameters, replicates=2)


def test_the_explorer_runs_the_chosen_setting_in_the_chosen_scenario():
    scenarios = {"fast": small_scenario(r=0.3), "slow": small_scenario(r=0.1)}
    panel = explore(ConstantCatch(50), scenarios, replicates=3)
    panel.set(scenario="slow", tac=80)

    def final_depletion(tac):
        biomass = 1000.0
        for catch in [50] * 10 + [tac] * 4:
            biomass += 0.1 * biomass * (1 - biomass / 1000) - catch
        return f"<td>{biomass / 1000:.3g}</td>"

    now, initial = panel.note.value.split("Initial setting")
    assert final_depletion(80) in now and final_depletion(50) in initial and "Mean catch (kg)" in now


def test_the_explorers_axes_hold_still_until_the_median_would_leave():
    panel = explore(ConstantCatch(50), small_scenario(), {"tac": (0, 120)}, replicates=2)
    tops = [panel._draw(tac=tac)[0].figure.axes[0].get_ylim()[1] for tac in (0, 50, 65, 120)]
    assert tops[0] == tops[1] == tops[2] == pytest.approx(tops[3] / 2)


def test_both_ends_of_every_slider_work():
    panel = explore(Limited(trend), small_scenario(), ["gain", "window", "share", "lag"], 3)
    start = panel.values
    for name, widget in panel.controls.items():
        for end in (widget.min, widget.max):
            panel.set(**start | {name: end})
            assert panel.error == ""


def test_a_summary_takes_medians_but_means_of_probabilities():
    run = mse.simulate([small_scenario("a"), small_scenario("b", r=0.1)], {"trend": trend}, 9)
    high = mse.Statistic("high", "P(high TAC)", lambda run: run.tac.sel(year=2005) > 45)
    table = summary_table(run, [mse.metrics.MEAN_CATCH, high], by="scenario")
    own = run.sel(scenario="b", rule="trend", year=slice(2001, None))
    assert table.loc["b", "Mean catch (kg)"] == pytest.approx(np.median(own.catch.mean("year")))
    assert table.loc["b", "P(high TAC)"] == np.mean(own.tac.values[:, -1] > 45)


def test_a_player_who_copies_a_rule_meets_the_same_future():
    game = TacGame(small_scenario(), {"steady": ConstantCatch(70), "trend": trend})
    with pytest.raises(mse.InputError, match="hidden until the end"):
        game.outcome()
    game.set(tac=70)
    game.fish(2)
    assert "Decision 3 of 5" in game.note.value and "known to 2001" in game.note.value
    game.fish(99)
    run = game.outcome()
    assert game.tacs == [70] * 5 and "The truth was: small" in game.note.value
    for name in ("ssb", "index_cpue", "tac"):
        np.testing.assert_array_equal(run[name].sel(rule="you"), run[name].sel(rule="steady"))
    game.reset()
    assert game.tacs == [] and "Decision 1 of 5" in game.note.value


def test_the_game_shows_nothing_but_the_data():
    def first_turn(r):
        known = small_scenario(r=r)
        history = mse.Fishery(known.history.years, known.history.catch, {"cpue": np.linspace(2, 1, 10)})
        game = TacGame(known.replace(name=f"r = {r}", history=history), trend)
        return game.image.value, game.note.value

    assert first_turn(0.1) == first_turn(0.5)


def test_new_games_draw_other_scenarios(monkeypatch):
    monkeypatch.setattr(TacGame, "_picture", lambda self, tac: Figure((1, 1)))
    game, truths = TacGame([small_scenario("a"), small_scenario("b")], trend), set()
    for _ in range(8):
        game.new_game()
        game.fish(5)
        truths.add(game.outcome().scenario.item())
    assert truths == {"a", "b"}


@pytest.mark.parametrize("seed", range(4))
def test_the_first_game_is_one_that_greed_loses(seed):
    # MSY is 200 kg in the rich stock and 50 in the poor one, and the slider ends at 100.
    game = TacGame([small_scenario("rich", r=0.8), small_scenario("poor", r=0.2)], trend, seed, limit=0.6)
    game.set(tac=game.controls["tac"].max)
    game.fish(5)
    assert game.notes[0].startswith("You lose. You missed the goal") and "poor" in game.notes[1]


@pytest.mark.parametrize(
    ("r", "limit", "tac", "verdict"),
    [
        (0.3, 0.5, 60, "You win"),
        (0.3, 0.5, 20, "so did steady, and you caught only 50% as much"),
        (0.3, None, 100, "You missed the goal: you had to leave SSB no smaller"),
        (0.3, 0.95, 0, "Even closing the fishery would have failed"),
        (0.001, 0.2, 100, "You missed the goal"),
    ],
)
def test_the_game_gives_a_verdict(r, limit, tac, verdict):
    game = TacGame(small_scenario(r=r), {"steady": ConstantCatch(40)}, limit=limit)
    game.set(tac=tac)
    game.fish(5)
    assert verdict in game.notes[0]


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))


def test_a_stage_shows_what_a_whole_drawing_would_after_any_earlier_one():
    stage = Stage(line(1))
    for height, top in ((0.9, 1), (5, 8), (0.3, 1)):
        (axis,) = stage.clear()
        axis.plot([0.2, 0.8], [height, 0.4])
        axis.set_ylim(0, top)
        quick, whole = stage.png(), io.BytesIO()
        stage.figure.savefig(whole, format="png")
        assert len(axis.lines) == 2
        np.testing.assert_array_equal(pixels(quick), pixels(whole.getvalue()))


def test_futures_draw_each_rules_median_and_band():
    first, run = (mse.simulate(small_scenario(), {"a": ConstantCatch(tac), "b": trend}, 9) for tac in (10, 30))
    axis = Futures(first, ["tac"], limits={"tac": (0, 90)}).show(first).show(run).figure.axes[0]
    tacs = run.tac.sel(rule="b", year=2005).values.ravel()
    assert [drawn.get_ydata()[-1] for drawn in axis.lines[-2:]] == pytest.approx([30, np.median(tacs)])
    years, heights = axis.patches[-1].get_xy().T
    assert len(axis.patches) == 2 and heights[years == 2005] == pytest.approx(np.quantile(tacs, [0.1, 0.9]))


def test_the_basket_compares_kept_settings_in_the_chosen_scenario():
    panel = explore(ConstantCatch(50), {"fast": small_scenario(r=0.3), "slow": small_scenario(r=0.1)}, replicates=2)
    for tac in (20, 80, 20):
        panel.set(tac=tac)
        panel.basket.keep()
    panel.basket.is_open = True
    panel.set(scenario="slow", tac=40)
    assert panel.basket.kept == {"A": {"tac": 20}, "B": {"tac": 80}}
    assert panel.notes[0]["Mean catch (kg)"].to_dict() == {"A": 20, "B": 80, "now": 40}

    biomass = 1000.0
    for catch in [50] * 10 + [80] * 4:
        biomass += 0.1 * biomass * (1 - biomass / 1000) - catch
    kobe = panel.basket._stage.figure.axes[0]
    assert kobe.texts[1].xy == pytest.approx((biomass / 500, 80 / biomass / 0.05))
    panel.basket.empty()
    assert "The basket is empty" in panel.note.value


@pytest.mark.parametrize(
    ("typed", "value"), [("0.123", 0.123), ("7", 0.3), ("off", None), ("", None), ("lots", 0.2), ("nan", 0.2)]
)
def test_a_value_can_be_typed_beside_a_slider_that_can_be_off(typed, value):
    limit, box = typeable(slider("Limit", 0.1, 0.3, None)).children
    limit.value = 0.2
    box.value = typed
    assert (limit.value, box.value) == (value, "off" if value is None else str(value))
