import numpy as np
import pandas as pd
import pytest
import toy
from matplotlib.text import Text

import mse_lib as mse
from mse_lib import plots
from mse_lib.engine.metrics import STANDARD, ssb_above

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
