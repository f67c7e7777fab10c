import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import toy
from matplotlib.axes import Axes
from matplotlib.text import Text

import mse_lib as mse
from mse_lib import plots
from mse_lib.engine.metrics import STANDARD, ssb_above
from mse_lib.plots import canvas

# Unbalanced mathematics, which matplotlib cannot draw, and a name that it would leave out of a legend.
NAMES = [r"$\frac$ <b>", "_hidden"]


@pytest.fixture(scope="module")
def run():
    rules = dict(zip(NAMES, (toy.follow_trend, mse.rules.ConstantCatch(60)), strict=True))
    return mse.simulate([toy.noisy(), toy.noisy(steepness=0.5).replace(name="$a^$")], rules, 21)


@pytest.fixture(scope="module")
def table(run):
    return mse.performance(run, (*STANDARD, ssb_above(0.3)))


@pytest.mark.parametrize(
    "draw",
    [
        lambda run, table: plots.trajectories(run, worms=2),
        lambda run, table: plots.trajectories(run, "ssb", panels="rule"),
        lambda run, table: plots.kobe(run),
        lambda run, table: plots.status_bars(run.isel(scenario=0)),
        lambda run, table: plots.ranges(table, ["mean_catch"]),
        lambda run, table: plots.star(table, "final_depletion", "mean_catch"),
        lambda run, table: plots.star(table, "final_depletion", "mean_catch", apart=True),
        lambda run, table: plots.curves(pd.DataFrame({"a": [0, 1]}), levels={NAMES[0]: 0.5}, marks={NAMES[1]: 0.5}),
        lambda run, table: plots.tradeoff(table, "final_depletion", "mean_catch"),
        lambda run, table: plots.quilt(table, STANDARD),
        lambda run, table: plots.curves(pd.DataFrame(np.eye(2), columns=NAMES)),
    ],
)
def test_names_are_drawn_as_plain_text(draw, run, table):
    figure = draw(run, table)
    assert figure._repr_png_().startswith(b"\x89PNG")
    shown = " ".join(text.get_text().replace(r"\$", "$") for text in figure.findobj(Text))
    assert all(name in shown for name in NAMES)


def test_a_trajectory_is_the_median_in_the_rules_own_colour(run):
    whole, part = (plots.trajectories(r, "ssb", years=(2020, 2025)).axes[0] for r in (run, run.sel(rule=NAMES[1:])))
    expected = np.sort(run.ssb.sel(rule=NAMES[1], scenario="toy", year=slice(2020, 2025)), axis=0)[10]
    np.testing.assert_array_equal(part.lines[0].get_ydata(), expected)
    assert part.lines[0].get_color() == whole.lines[1].get_color() != whole.lines[0].get_color()


def test_a_probability_is_plotted_as_its_mean(run, table):
    dots = plots.ranges(table[table.scenario == "toy"], [ssb_above(0.3).name]).axes[0].collections[1]
    expected = (run.ssb.sel(scenario="toy", year=2029) > 300).mean("replicate")
    np.testing.assert_allclose(dots.get_offsets()[:, 0], expected)


def test_transposed_panels_have_a_row_for_each_rule_and_can_share_a_scale(run):
    one = run.sel(scenario=["toy"])
    axes = plots.trajectories(one, ["tac", "ssb"], panels="rule", transposed=True, same_scale=True).axes
    assert [axis.get_ylabel()[:3] for axis in axes] == ["TAC", "Spa", "TAC", "Spa"]
    assert axes[2].lines[0].get_ydata()[-1] == 60
    assert axes[0].get_ylim() == axes[2].get_ylim() != axes[1].get_ylim()


def test_a_star_hides_no_mean_behind_another(table):
    twice = pd.concat([table, table[table.rule == NAMES[0]].assign(rule="twin")])
    means = plots.star(twice, "final_depletion", "mean_catch").axes[0].collections[-1]
    own = table[table.rule == NAMES[0]].groupby("statistic")["median"].mean()
    np.testing.assert_allclose(means.get_offsets()[[0, 2]], [own[["final_depletion", "mean_catch"]]] * 2)
    assert means.get_sizes()[0] > 2 * means.get_sizes()[2]


def test_criteria_are_drawn_as_their_key_says(table):
    rows = pd.MultiIndex.from_product([NAMES[::-1], ["toy"]])
    criteria = pd.DataFrame({"a": [True, False], "b": [None, False]}, rows, dtype="boolean")
    figure = plots.ranges(table[table.scenario == "toy"], ["mean_catch"], criteria=criteria)

    def look(line):
        return line.get_marker(), line.get_markerfacecolor() == "white"

    (key,) = figure.legends
    meaning = {look(line): text.get_text() for line, text in zip(key.legend_handles, key.texts, strict=True)}
    drawn = {tuple(point): meaning[look(line)] for line in figure.axes[0].lines for point in line.get_xydata()}
    assert drawn == {(0, 0): "failed", (1, 0): "failed", (0, 1): "passed", (1, 1): "does not apply"}


def test_a_quilt_is_darker_where_better_and_ignores_rounding():
    statistics = [mse.Statistic("more", "", len), mse.Statistic("less", "", len, False), mse.Statistic("same", "", len)]
    values = {"more": [1, 2], "less": [1, 2], "same": [0.3, 0.1 + 0.2]}
    table = pd.DataFrame(values).melt(var_name="statistic", value_name="median").assign(rule=["a", "b"] * 3)
    figure = plots.quilt(table.assign(mean=0.0, description=""), statistics)
    np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), [[0, 1, 0], [1, 0, 0]], atol=1e-12)


def test_only_a_quilt_imports_seaborn():
    code = "import sys, mse_lib.plots.surfaces; sys.exit('seaborn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_quick_layout_places_panels_where_matplotlibs_does(run, monkeypatch):
    def corners():
        figure = plots.trajectories(run)
        canvas.png(figure)
        return [axis.bbox.get_points() for axis in figure.axes]

    quick = corners()
    monkeypatch.setattr(canvas, "_Panel", Axes)
    np.testing.assert_allclose(quick, corners(), atol=5)
