"""A game in which the player is the rule: the same loop, the same data, and the truth only at the end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import ipywidgets
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mse_lib.engine.decision import Rule
from mse_lib.engine.metrics import (
    FINAL_DEPLETION,
    LOWEST_DEPLETION,
    MEAN_CATCH,
    TAC_VARIABILITY,
    Statistic,
    managed,
    values_of,
)
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.simulation import Rules, Scenarios, checked, gather
from mse_lib.errors import InputError
from mse_lib.plots.canvas import GREY, colours_for, label, legend, new_figure, whole_numbers
from mse_lib.widgets.controls import round_step, round_up, slider
from mse_lib.widgets.notes import number, summary_table
from mse_lib.widgets.panel import Drawing, LivePanel
from mse_lib.widgets.stage import Stage

PLAYER = "you"
_GROWTH = Statistic(
    "growth", "Final SSB / SSB at the start", lambda run: run.ssb.isel(year=-1) / managed(run, "ssb").isel(year=0)
)
_YEARS_OF_HISTORY = 15
_STRIDE = 3
_COLLAPSE = 0.05  # of SSB0
_MOST_DEALS = 20
_GOAL_LINE: dict[str, Any] = {"color": "#D55E00", "linestyle": "--", "linewidth": 1.2}


@dataclass
class _Replay:
    """The player as a rule. It repeats their TACs, and keeps the data of the first year they have yet to decide."""

    tacs: Sequence[float]
    seen: list[Observations] = field(default_factory=list)

    def __call__(self, data: Observations) -> Array:
        turn = data.year - data.first_year
        if turn == len(self.tacs):
            self.seen.append(data)
        return np.full(data.replicates, self.tacs[turn]) if turn < len(self.tacs) else data.tac


class TacGame(LivePanel):
    """Set the TAC year by year from the catches and the first index, in one future of one hidden scenario.

    The goal is the largest catch that keeps SSB above `limit` × SSB0 in every year or, without a limit, that leaves
    SSB no smaller than at the start. After the last year the true stock appears, with a verdict and what the
    `rivals` did on the same random numbers. Reset plays the same future again; "New game" draws another scenario
    and future. The first is, if possible, one that greed loses and restraint wins. `tacs` holds the decisions.
    """

    def __init__(self, scenarios: Scenarios, rivals: Rules, seed: int = 1, *, limit: float | None = None) -> None:
        if limit is not None and not 0 < limit < 1:
            raise InputError(f"The game's limit is a share of SSB0, between 0 and 1, not {limit}.")
        self._limit = limit
        self._scenarios, self._rivals = checked(scenarios, rivals, 1, seed)
        if PLAYER in self._rivals:
            raise InputError(f"{PLAYER!r} is the player's name; give the rival another.")
        for scenario in self._scenarios:
            scenario.index()
        self._seed = seed
        self.tacs: list[float] = []
        first = self._scenarios[0]
        self._turns = first.last_year - first.first_managed_year + 1
        self._unit = first.history.catch_unit
        in_force = float(self._replay(seed, ()).tac[0])
        scale = in_force or float(first.history.catch.max()) or 1.0
        step = round_step(scale / 25)
        self._largest_tac = step * float(np.ceil(2 * scale / step))
        self._seed = self._first_seed(seed, in_force)
        self._data = lru_cache(1)(self._replay)
        proposal = slider(f"Your next TAC ({self._unit})", 0, self._largest_tac, step * round(in_force / step), step)

        self._one_year = ipywidgets.Button(description="Fish 1 year", button_style="primary")
        self._several_years = ipywidgets.Button(description=f"Fish {_STRIDE} years")
        another = ipywidgets.Button(description="New game")
        self._one_year.on_click(lambda _: self.fish())
        self._several_years.on_click(lambda _: self.fish(_STRIDE))
        another.on_click(lambda _: self.new_game())
        buttons = [self._one_year, self._several_years, another]
        for button in buttons:
            button.layout.width = "108px"
        super().__init__(self._picture, {"tac": proposal}, buttons=buttons)

    @property
    def finished(self) -> bool:
        return len(self.tacs) == self._turns

    def fish(self, years: int = 1) -> None:
        """Apply the slider's TAC for some years, or as many as are left."""
        self.tacs += [self.values["tac"]] * min(years, self._turns - len(self.tacs))
        self.redraw()

    def reset(self) -> None:
        """Start the same future again."""
        self.tacs = []
        super().reset()

    def new_game(self) -> None:
        """Start another future, in a scenario drawn anew."""
        self._seed += 1
        self.reset()

    def outcome(self) -> xr.Dataset:
        """The run of the player and the rivals, once the game is over."""
        if not self.finished:
            raise InputError(f"The truth stays hidden until the end; {self._turns - len(self.tacs)} years are left.")
        return self._run({PLAYER: _Replay(self.tacs), **self._rivals}, self._seed)

    def _run(self, rules: dict[str, Rule], seed: int) -> xr.Dataset:
        hidden = self._scenarios[np.random.default_rng(seed).integers(len(self._scenarios))]
        return gather([hidden], rules, 1, seed)

    def _replay(self, seed: int, tacs: tuple[float, ...]) -> Observations:
        player = _Replay(tacs)
        self._run({PLAYER: player}, seed)
        return player.seen[0]

    def _meets_goal(self, run: xr.Dataset) -> np.ndarray:
        return values_of(LOWEST_DEPLETION if self._limit else _GROWTH, run).ravel() >= (self._limit or 1)

    def _first_seed(self, seed: int, in_force: float) -> int:
        """A future that restraint wins, and that keeping the TAC loses or, failing that, the largest TAC does."""
        held: dict[str, Rule] = {
            str(i): _Replay([t] * self._turns) for i, t in enumerate((0, in_force, self._largest_tac))
        }
        fallback = []
        for trial in range(seed, seed + _MOST_DEALS):
            closed, kept, greedy = self._meets_goal(self._run(held, trial))
            if closed and not kept:
                return trial
            fallback += [trial] if closed and not greedy else []
        return [*fallback, seed][0]

    @property
    def _goal(self) -> str:
        return f"keep SSB above {self._limit:.0%} of SSB0" if self._limit else "leave SSB no smaller than you found it"

    def _picture(self, tac: float) -> Drawing:
        self._one_year.disabled = self._several_years.disabled = self.finished
        return self._reveal() if self.finished else self._turn(tac)

    def _turn(self, tac: float) -> Drawing:
        # Only what a rule would see is at hand here, so not even an axis limit can give the truth away.
        data = self._data(self._seed, tuple(self.tacs))
        catch, index = data.catch, data.index()
        axes = self._plot({PLAYER: [(catch.years, catch.values[0]), (index.years, index.values[0])]}, self._limit)
        axes[0].plot(data.year, tac, "D", color="black", markersize=5, clip_on=False)
        axes[2].text(0.5, 0.6, "hidden until\nthe end", ha="center", color=GREY, transform=axes[2].transAxes)
        return self._stage, (
            f"Decision {len(self.tacs) + 1} of {self._turns}: the TAC for {data.year}. The TAC in force is "
            f"{number(data.tac[0])} {self._unit}, and the index is known to {index.last_year}. "
            f"Your goal: catch as much as you can, and {self._goal}."
        )

    def _reveal(self) -> Drawing:
        run = self.outcome()
        future = run.isel(scenario=0, replicate=0)
        shown = future.reported_catch, future[f"index_{self._scenarios[0].index().name}"], future.ssb / future.ssb0
        names = [str(name) for name in run.rule.to_numpy()]
        lines = {name: [(run.year.to_numpy(), v.sel(rule=name).to_numpy()) for v in shown] for name in names}
        self._plot(lines, self._limit or float(shown[2].sel(rule=PLAYER, year=run.attrs["first_managed_year"])))
        scores = MEAN_CATCH, TAC_VARIABILITY, LOWEST_DEPLETION if self._limit else _GROWTH, FINAL_DEPLETION
        table = summary_table(run, scores).assign(Goal=np.where(self._meets_goal(run), "met", "missed"))
        truth = f"The truth was: {future.scenario.item()}. Everyone met the same recruitment and the same errors."
        return self._stage, self._verdict(run), truth, table

    def _verdict(self, run: xr.Dataset) -> str:
        met, lowest = self._meets_goal(run), values_of(LOWEST_DEPLETION, run).ravel()[0]
        catches = values_of(MEAN_CATCH, run).ravel()
        if not met[0]:
            how = "The stock collapsed" if lowest < _COLLAPSE else "You missed the goal"
            text = f"You lose. {how}: you had to {self._goal}, and at its lowest it was {lowest:.1%} of SSB0."
            closed = self._run({PLAYER: _Replay([0] * self._turns)}, self._seed)
            return text + " Even closing the fishery would have failed in this future." * (
                not self._meets_goal(closed)[0]
            )
        best = int(np.argmax(np.where(met, catches, -1)))
        if best == 0:
            return "You win. You met the goal, and no rule that met it caught more."
        rival, share = run.rule.to_numpy()[best], catches[0] / catches[best]
        return f"You met the goal, but so did {rival}, and you caught only {int(100 * share)}% as much."

    @cached_property
    def _stage(self) -> Stage:
        scenario, (figure, axes) = self._scenarios[0], new_figure(3, size=(3.0, 2.3))
        wording = f"Reported catch ({self._unit})", f"Observed index: {scenario.index().name}", "True SSB / SSB0"
        for axis, text, top in zip(axes, wording, (self._largest_tac, 10_000, 1), strict=True):
            axis.axvline(scenario.first_managed_year - 1, color=GREY, linewidth=0.6, linestyle=":")
            axis.set(xlim=(scenario.first_managed_year - _YEARS_OF_HISTORY, scenario.last_year + 1), ylim=(0, top))
            whole_numbers(axis)
            label(axis, "Year", text)
        key = {name: Line2D([], [], color=colour) for name, colour in colours_for([PLAYER, *self._rivals]).items()}
        key["your next TAC"] = Line2D([], [], color="black", marker="D", markersize=5, linestyle="none")
        legend(figure, key | {"goal": Line2D([], [], **_GOAL_LINE)})
        return Stage(figure)

    def _plot(self, lines: Mapping[str, list[tuple[np.ndarray, Array]]], goal: float | None) -> list[Axes]:
        axes, takeover = self._stage.clear(), self._scenarios[0].first_managed_year
        tops = [self._largest_tac, 0.0, 0.5]
        for name, colour in colours_for(lines).items():
            for position, (years, values) in enumerate(lines[name]):
                kept = (years >= takeover - _YEARS_OF_HISTORY) & ~np.isnan(values)
                style: dict[str, Any] = {"color": colour, "zorder": 3 if name == PLAYER else 2, "markersize": 3}
                axes[position].plot(years[kept], values[kept], "o-", linewidth=1.3, **style)
                tops[position] = np.max(values[kept], initial=tops[position])
        if goal:
            axes[2].axhline(goal, **_GOAL_LINE)
        for axis, top in zip(axes, (1.03 * tops[0], *map(round_up, tops[1:])), strict=True):
            axis.set_ylim(0, top)
        return axes
