"""A game in which the player is the rule: the same loop, the same data, and the truth only at the end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ipywidgets
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse_lib.engine.decision import Rule
from mse_lib.engine.metrics import FINAL_DEPLETION, MEAN_CATCH, TAC_VARIABILITY, Statistic, managed
from mse_lib.engine.observations import Array, Observations
from mse_lib.engine.simulation import Rules, Scenarios, checked, gather
from mse_lib.errors import InputError
from mse_lib.plots.canvas import GREY, colours_for, label, legend, new_figure, whole_numbers
from mse_lib.widgets.controls import round_step, slider
from mse_lib.widgets.notes import number, summary_table
from mse_lib.widgets.panel import Drawing, LivePanel

PLAYER = "you"
_GROWTH = Statistic(
    "growth", "Final SSB / SSB at the start", lambda run: run.ssb.isel(year=-1) / managed(run, "ssb").isel(year=0)
)
_SCORES = (MEAN_CATCH, TAC_VARIABILITY, _GROWTH, FINAL_DEPLETION)
_YEARS_OF_HISTORY = 15
_STRIDE = 3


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

    After the last year the true stock appears, with what the `rivals` did on the same random numbers. Reset plays
    the same future again; "New game" draws another scenario and future. `tacs` holds the decisions so far.
    """

    def __init__(self, scenarios: Scenarios, rivals: Rules, seed: int = 1) -> None:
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
        in_force = float(self._data().tac[0])
        scale = in_force or float(first.history.catch.max()) or 1.0
        step = round_step(scale / 25)
        self._largest_tac = step * float(np.ceil(2 * scale / step))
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
        return self._run({PLAYER: _Replay(self.tacs), **self._rivals})

    def _run(self, rules: dict[str, Rule]) -> xr.Dataset:
        hidden = self._scenarios[np.random.default_rng(self._seed).integers(len(self._scenarios))]
        return gather([hidden], rules, 1, self._seed)

    def _data(self) -> Observations:
        player = _Replay(self.tacs)
        self._run({PLAYER: player})
        return player.seen[0]

    def _picture(self, tac: float) -> Drawing:
        self._one_year.disabled = self._several_years.disabled = self.finished
        return self._reveal() if self.finished else self._turn(tac)

    def _turn(self, tac: float) -> Drawing:
        # Only what a rule would see is at hand here, so not even an axis limit can give the truth away.
        data = self._data()
        catch, index = data.catch, data.index()
        lines = {PLAYER: [(catch.years, catch.values[0]), (index.years, index.values[0])]}
        figure, axes = self._figure(lines, {"your next TAC": (data.year, tac)})
        axes[2].tick_params(axis="y", left=False, labelcolor="none")
        axes[2].text(0.7, 0.5, "hidden until\nthe end", ha="center", color=GREY, transform=axes[2].transAxes)
        return figure, (
            f"Decision {len(self.tacs) + 1} of {self._turns}: the TAC for {data.year}. The TAC in force is "
            f"{number(data.tac[0])} {self._unit}, and the index is known to {index.last_year}."
        )

    def _reveal(self) -> Drawing:
        run = self.outcome()
        future = run.isel(scenario=0, replicate=0)
        shown = future.reported_catch, future[f"index_{self._data_name}"], future.ssb / future.ssb0
        names = [str(name) for name in run.rule.to_numpy()]
        lines = {name: [(run.year.to_numpy(), v.sel(rule=name).to_numpy()) for v in shown] for name in names}
        verdict = f"The truth was: {future.scenario.item()}. Everyone met the same recruitment and the same errors."
        return self._figure(lines, {})[0], verdict, summary_table(run, _SCORES)

    @property
    def _data_name(self) -> str:
        return self._scenarios[0].index().name

    def _figure(
        self, lines: Mapping[str, list[tuple[np.ndarray, Array]]], dots: Mapping[str, tuple[int, float]]
    ) -> tuple[Figure, list[Axes]]:
        scenario, palette = self._scenarios[0], colours_for([PLAYER, *self._rivals])
        start = scenario.first_managed_year - _YEARS_OF_HISTORY
        figure, axes = new_figure(3, size=(3.0, 2.8))
        entries, tops = {}, [self._largest_tac, 0.0, 0.0]
        for name, series in lines.items():
            for position, (years, values) in enumerate(series):
                kept = (years >= start) & ~np.isnan(values)
                style: dict[str, Any] = {"color": palette[name], "zorder": 3 if name == PLAYER else 2, "markersize": 3}
                (entries[name],) = axes[position].plot(years[kept], values[kept], "o-", linewidth=1.3, **style)
                room = np.where(years[kept] < scenario.first_managed_year, (1, 2, 1.5)[position], 1.05)
                tops[position] = np.max(room * values[kept], initial=tops[position])
        for name, where in dots.items():
            (entries[name],) = axes[0].plot(*where, "D", color="black", markersize=5, clip_on=False)
        wording = f"Reported catch ({self._unit})", f"Observed index: {self._data_name}", "True SSB / SSB0"
        for axis, text, top in zip(axes, wording, tops, strict=True):
            axis.axvline(scenario.first_managed_year - 1, color=GREY, linewidth=0.6, linestyle=":")
            axis.set(xlim=(start, scenario.last_year + 1), ylim=(0, top or 0.2))
            whole_numbers(axis)
            label(axis, "Year", text)
        legend(figure, entries)
        return figure, axes
