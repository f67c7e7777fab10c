"""The pāua stakeholders' application: your plateau rule against the best candidate, by weights of your choice."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse_lib.engine.metrics import performance
from mse_lib.engine.parameters import controls_of
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import checked, gather
from mse_lib.plots.canvas import GREY, PALETTE, label, legend, new_figure, whole_numbers
from mse_lib.rules.plateau import LEVELS, SLOPES_FROM, THRESHOLDS, Plateau
from mse_lib.studies.fitted import Fitted
from mse_lib.studies.paua import operating_models, procedures
from mse_lib.studies.paua.areas import AREAS
from mse_lib.widgets.controls import choice, slider
from mse_lib.widgets.panel import Drawing, LivePanel

YOURS, BEST = "your rule", "best rule"
COLOURS = {YOURS: PALETTE[1], BEST: PALETTE[0]}
_DESCRIPTIONS = {statistic.name: statistic.description.replace("{unit}", "t") for statistic in procedures.STATISTICS}
_RANGES = {
    "low_catch": (0, 150), "middle_catch": (0, 150), "high_catch": (0, 150), "closed_below": (0, 30),
    "low_from": (10, 45), "middle_from": (15, 60), "high_from": (20, 70), "rising_from": (25, 80),
    "half_again_at": (50, 150),
}  # fmt: skip
_SHOWN_CPUE = np.linspace(0, 70, 701)


class PauaExplorer(LivePanel):
    """Choose a stock, sensitivity and scenario, weigh the metrics, and set a rule; every change reruns the loop.

    The controls are `stock`, `sensitivity`, `scenario`, `utility`, the settings of `Plateau`, and a weight under the
    name of each metric. Choosing a stock sets the rule to the one proposed for it, and a slider that passes its
    neighbour takes it along. After a draw, `metrics` holds every rule's scores, `utilities` their utilities, and
    `best` the name of the best candidate.
    """

    def __init__(self, stock: str = "5D", replicates: int = 100, seed: int = 1, fitted: Fitted = None) -> None:
        self._fitted, self._replicates, self._seed = operating_models.load_fitted(fitted), replicates, seed
        # Moving a weight needs no simulation, and moving the rule needs only that rule's.
        self._model, self._candidates = lru_cache(8)(self._build_model), lru_cache(256)(self._score_candidates)
        self._run = lru_cache(16)(self._simulate)
        checked(self._model(stock, "base", "base"), procedures.RULES[stock], replicates, seed)

        proposed, declared = procedures.RULES[stock], controls_of(procedures.RULES[stock])
        stocks = [name for name in AREAS if name in self._fitted.coords.get("stock", [stock])]
        groups = {
            "Operating model": {
                "stock": choice("Stock", stocks, stock),
                "sensitivity": choice("Sensitivity", list(operating_models.SENSITIVITIES)),
                "scenario": choice("Scenario", list(operating_models.SCENARIOS)),
                "utility": choice("Utility by", ["difference", "rank"]),
            },
            "Your rule: catch levels in t, limits in kg/h": {
                name: slider(declared[name].label, *span, getattr(proposed, name), 1)  # type: ignore[union-attr]
                for name, span in _RANGES.items()
            },
            "Weights of the metrics": {
                name: slider(_DESCRIPTIONS[name], 0, 10, weight, whole=True)
                for name, weight in procedures.WEIGHTS.items()
            },
        }
        super().__init__(self.draw, {name: widget for group in groups.values() for name, widget in group.items()})
        model, rule, weights = (
            ipywidgets.Box(list(group.values()), layout={"flex_flow": "row wrap"}) for group in groups.values()
        )
        tabs = ipywidgets.Tab([rule, weights], titles=list(groups)[1:])
        tabs.add_class("mse-wide-tabs")
        style = ipywidgets.HTML("<style>.mse-wide-tabs { --jp-widgets-horizontal-tab-width: 320px; }</style>")
        self.children = [model, tabs, ipywidgets.HBox([self.reset_button, style]), self.image, self.note]

    def _changed(self, change: Any) -> None:
        moved = next(name for name, widget in self.controls.items() if widget is change["owner"])
        paused, self._paused = self._paused, True
        if moved == "stock":
            for name in _RANGES:
                self.controls[name].value = getattr(procedures.RULES[change["new"]], name)
        elif moved in _RANGES and not paused:
            self._make_room(moved)
        self._paused = paused
        super()._changed(change)

    def _make_room(self, moved: str) -> None:
        """Push the sliders on either side of the one moved, so that the rule's settings stay in order."""
        names = THRESHOLDS if moved in THRESHOLDS else LEVELS
        position = names.index(moved)
        pairs = [(self.controls[low], self.controls[high], int(low in SLOPES_FROM)) for low, high in pairwise(names)]
        for low, high, gap in pairs[position:]:
            high.value = max(high.value, low.value + gap)
        for low, high, gap in reversed(pairs[:position]):
            low.value = min(low.value, high.value - gap)

    def set(self, **values: Any) -> None:
        """Move several controls, and redraw once. The stock goes first, as it resets the rule."""
        super().set(**dict(sorted(values.items(), key=lambda item: item[0] != "stock")))

    def _build_model(self, stock: str, sensitivity: str, scenario: str) -> Scenario:
        return operating_models.scenario(stock, scenario, sensitivity, self._fitted)

    def _gather(self, model: tuple[str, str, str], rules: dict[str, Any]) -> xr.Dataset:
        variables = (*procedures.VARIABLES, "index_cpue")
        return gather([self._model(*model)], rules, self._replicates, self._seed, variables)

    def _score_candidates(self, model: tuple[str, str, str]) -> pd.DataFrame:
        return _scores(self._gather(model, procedures.candidates(procedures.RULES[model[0]])))

    def _simulate(self, model: tuple[str, str, str], rule: Plateau) -> tuple[dict[str, xr.DataArray], pd.DataFrame]:
        """The 2.5%, 50% and 97.5% points of the plotted series, and the rule's scores."""
        run = self._gather(model, {YOURS: rule})
        shown = procedures.envelopes(
            run.squeeze(["rule", "scenario"]).sel(year=slice(run.first_managed_year - 7, None))
        )
        bands = {name: np.quantile(values, [0.025, 0.5, 0.975], axis=0) for name, values in shown.items()}
        years = next(iter(shown.values())).year.to_numpy()
        series = {name: xr.DataArray(band, {"year": years}, ("level", "year")) for name, band in bands.items()}
        return series, _scores(run)

    def draw(self, stock: str, sensitivity: str, scenario: str, utility: str, **values: float) -> Drawing:
        """The figure and its notes for these values of the controls; `draw(**explorer.values)` gives those shown."""
        model, proposed = (stock, sensitivity, scenario), procedures.RULES[stock]
        rules = {YOURS: replace(proposed, **{name: values[name] for name in (*THRESHOLDS, *LEVELS)})}  # type: ignore[arg-type]
        weights = {name: values[name] for name in _DESCRIPTIONS if values[name] > 0}
        self.metrics = pd.concat([self._candidates(model), self._run(model, rules[YOURS])[1]])
        self.utilities = procedures.utility(self.metrics, weights, utility)
        self.best = str(self.utilities.drop(YOURS).idxmax())
        rules[BEST] = procedures.candidates(proposed)[self.best]

        rows = {YOURS: YOURS, BEST: self.best}
        figure = self._figure(model, rules, rows, list(weights), utility)
        table = pd.DataFrame({name: self.metrics.loc[row] for name, row in rows.items()})
        gaps = procedures.shortfall(self.metrics)
        table["best score of any rule"] = [self.metrics.loc[gaps[name].idxmax(), name] for name in table.index]
        place = 1 + (self.utilities > self.utilities[YOURS] + 1e-9).sum()
        summary = (
            f"By these weights your rule comes {place} of {len(self.utilities)}. The best candidate is “{self.best}”. "
            f"The scores are medians (means for the two risks) over {self._replicates} simulated futures."
        )
        return figure, summary, table.rename(_DESCRIPTIONS).rename_axis(None)

    def _figure(
        self, model: tuple[str, str, str], rules: dict[str, Plateau], rows: dict[str, str], weighted: list[str], by: str
    ) -> Figure:
        figure, (metrics, curves, utilities, *series) = new_figure(6, 3, (3.6, 2.7))
        gaps = 100 * procedures.shortfall(self.metrics)
        ranked = self.utilities.sort_values(ascending=False, kind="stable")
        utilities.plot(np.arange(len(ranked)) + 1, ranked.to_numpy(), ".", color="#AAAAAA")
        # Every metric keeps its row, so that the panel stays still; one without weight stays empty.
        heights = np.array([list(_DESCRIPTIONS).index(name) for name in weighted])
        for (name, rule), offset in zip(rules.items(), (-0.17, 0.17), strict=True):
            colour, style = COLOURS[name], "-" if name == YOURS else "--"
            own = gaps.loc[rows[name], weighted].to_numpy(float)
            metrics.hlines(heights + offset, own, 0, colors=colour, linewidth=2)
            metrics.plot(own, heights + offset, "o", color=colour, markersize=3.5)
            curves.plot(_SHOWN_CPUE, rule.curve(_SHOWN_CPUE), style, color=colour)
            place = ranked.index.get_loc(rows[name]) + 1
            utilities.plot(place, ranked[rows[name]], "o", color=colour, markersize=9, alpha=0.85)
            for axis, (wording, band) in zip(series, self._run(model, rule)[0].items(), strict=True):
                years, (lower, middle, upper) = band.year.to_numpy(), band.to_numpy()
                axis.fill_between(years, lower, upper, color=colour, alpha=0.18, linewidth=0)
                axis.plot(years, middle, style, color=colour)
                label(axis, "Year", f"{wording}, {model[0]}")
        metrics.axvline(0, color=PALETTE[2])
        metrics.set_yticks(range(len(_DESCRIPTIONS)), list(_DESCRIPTIONS.values()), fontsize=7.5)
        metrics.set(ylim=(len(_DESCRIPTIONS) - 0.4, -0.6), xlim=(min(-50, metrics.get_xlim()[0]), 3))
        label(metrics, "Against the best score (%)")
        label(curves, "Offset CPUE (kg/h)", f"TACC (t), {model[0]}")
        label(utilities, "Place among the rules", f"Utility by {by}")
        _frame_series(series)
        entries = {name: Line2D([], [], color=colour, marker="o") for name, colour in COLOURS.items()}
        others = {
            "other candidates": Line2D([], [], color="#AAAAAA", marker=".", linestyle="none"),
            "best score of each metric": Line2D([], [], color=PALETTE[2]),
            "central 95%": Patch(color=GREY, alpha=0.25, linewidth=0),
        }
        legend(figure, entries | others)
        return figure


def _scores(run: xr.Dataset) -> pd.DataFrame:
    return procedures.scores(performance(run, procedures.STATISTICS))


def _frame_series(axes: list[Axes]) -> None:
    for level in (0.2, 0.4):
        axes[0].axhline(level, color=GREY, linewidth=0.8, linestyle=":")
    for axis in axes:
        axis.set(xlim=axis.dataLim.intervalx, ylim=(0, 1.08 * max(axis.dataLim.y1, 0.5)))
        whole_numbers(axis)
