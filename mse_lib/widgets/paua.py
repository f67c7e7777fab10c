"""The pāua stakeholders' application: your plateau rule against the best candidate, by weights of your choice."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse_lib.engine.metrics import values_of
from mse_lib.engine.parameters import controls_of
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import checked, gather
from mse_lib.plots.canvas import GREY, PALETTE, label, legend, new_figure, whole_numbers
from mse_lib.rules.plateau import LEVELS, SLOPES_FROM, THRESHOLDS, Plateau
from mse_lib.studies.fitted import Fitted
from mse_lib.studies.paua import operating_models, procedures
from mse_lib.studies.paua.areas import AREAS
from mse_lib.widgets.controls import choice, round_up, slider
from mse_lib.widgets.futures import line, shade
from mse_lib.widgets.panel import Drawing, LivePanel
from mse_lib.widgets.stage import Stage

YOURS, BEST = "your rule", "best rule"
COLOURS = {YOURS: PALETTE[1], BEST: PALETTE[0]}
_DESCRIPTIONS = {statistic.name: statistic.description.replace("{unit}", "t") for statistic in procedures.STATISTICS}
_RANGES = {
    "low_catch": (0, 150), "middle_catch": (0, 150), "high_catch": (0, 150), "closed_below": (0, 30),
    "low_from": (10, 45), "middle_from": (15, 60), "high_from": (20, 70), "rising_from": (25, 80),
    "half_again_at": (50, 150),
}  # fmt: skip
_SHOWN_CPUE = np.linspace(0, 100, 401)
_SERIES = ("SSB / SSB0", "CPUE seen (kg/h)", "TACC (t)")


class PauaExplorer(LivePanel):
    """Choose a stock, sensitivity and scenario, weigh the metrics, and set a rule; every change reruns the loop.

    The controls are `stock`, `sensitivity`, `scenario`, `utility`, the settings of `Plateau`, the `year` marked on
    its curve, and a weight under the name of each metric.
    Choosing a stock sets the rule to the one proposed for it, and a slider that passes its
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
        base = self._model(stock, "base", "base")
        rule = {
            name: slider(declared[name].label, *span, getattr(proposed, name), 1)  # type: ignore[union-attr]
            for name, span in _RANGES.items()
        }
        first = base.first_managed_year
        groups = {
            "Your rule (kg/h and t)": rule
            | {"year": slider("Year shown by ●", first, base.last_year, first, whole=True)},
            "Weights of the metrics": {
                name: slider(_DESCRIPTIONS[name], 0, 10, weight, whole=True)
                for name, weight in procedures.WEIGHTS.items()
            },
            "Stock and scenario": {
                "stock": choice("Stock", stocks, stock),
                "sensitivity": choice("Sensitivity", _in_words(operating_models.SENSITIVITIES)),
                "scenario": choice("Scenario", _in_words(operating_models.SCENARIOS)),
                "utility": choice("Utility by", ["difference", "rank"]),
            },
        }
        super().__init__(self._live, {name: widget for group in groups.values() for name, widget in group.items()})
        for widget in self.controls.values():
            narrow = not widget.has_trait("options")
            widget.layout.width, widget.style.description_width = ("33%", "168px") if narrow else ("48%", "80px")
        pages = [ipywidgets.Box(list(group.values()), layout={"flex_flow": "row wrap"}) for group in groups.values()]
        self.children = [ipywidgets.Tab(pages, titles=list(groups)), self.reset_button, *self.children[1:]]
        self.add_class("mse-dense")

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
        variables = (*procedures.VARIABLES, "index_cpue", "estimate_latest_index")
        return gather([self._model(*model)], rules, self._replicates, self._seed, variables)

    def _score_candidates(self, model: tuple[str, str, str]) -> pd.DataFrame:
        return _scores(self._gather(model, procedures.candidates(procedures.RULES[model[0]])))

    def _simulate(self, model: tuple[str, str, str], rule: Plateau) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
        """The years; the 2.5%, 50% and 97.5% points of the plotted series and of the CPUE in use; and the scores."""
        run = self._gather(model, {YOURS: rule})
        years = run.get_index("year").to_numpy()
        shown = years >= run.attrs["first_managed_year"] - 7
        series = [*procedures.envelopes(run).values(), run.estimate_latest_index]
        values = np.array([quantity.to_numpy()[0, 0][:, shown] for quantity in series])
        return years[shown], np.quantile(values, [0.025, 0.5, 0.975], axis=1).swapaxes(0, 1), _scores(run)

    def draw(self, stock: str, sensitivity: str, scenario: str, utility: str, **values: float) -> Drawing:
        """The figure and its notes for these values of the controls; `draw(**explorer.values)` gives those shown."""
        stage = _new_stage(2.4)
        return stage.figure, *self._draw_on(stage, stock, sensitivity, scenario, utility, **values)

    @cached_property
    def _stage(self) -> Stage:
        return _new_stage(1.4)

    def _live(self, **values: Any) -> Drawing:
        summary, table = self._draw_on(self._stage, **values)
        return self._stage, summary, table.T

    def _draw_on(
        self, stage: Stage, stock: str, sensitivity: str, scenario: str, utility: str, **values: float
    ) -> tuple[str, pd.DataFrame]:
        model, proposed = (stock, sensitivity, scenario), procedures.RULES[stock]
        rules = {YOURS: replace(proposed, **{name: values[name] for name in (*THRESHOLDS, *LEVELS)})}  # type: ignore[arg-type]
        weights = {name: values[name] for name in _DESCRIPTIONS if values[name] > 0}
        self.metrics = pd.concat([self._candidates(model), self._run(model, rules[YOURS])[2]])
        self.utilities = procedures.utility(self.metrics, weights, utility)
        self.best = str(self.utilities.drop(YOURS).idxmax())
        rules[BEST] = _candidates_for(proposed)[self.best]

        worth, gaps = self.utilities.to_numpy(), 100 * procedures.shortfall(self.metrics).to_numpy()
        # Rules that tie share a place.
        places = 1 + (worth > worth[:, None] + 1e-9).sum(axis=1)
        rows = [self.metrics.index.get_loc(name) for name in (YOURS, self.best)]
        metrics, curves, utilities, *series = stage.clear()
        line(utilities, places, worth, color="#AAAAAA", marker=".", linestyle="none")
        # Every metric keeps its row, so that the panel stays still; one without weight stays empty.
        weighted = np.array([list(_DESCRIPTIONS).index(name) for name in weights])
        tops = np.zeros(len(series))
        for (name, rule), row, offset, style in zip(rules.items(), rows, (-0.2, 0.2), ("-", "--"), strict=True):
            colour, (years, bands, _) = COLOURS[name], self._run(model, rule)
            dots = {"color": colour, "marker": "o"}
            ends = gaps[row, weighted, None] * [1, 0, np.nan]
            line(metrics, ends.ravel(), np.repeat(weighted + offset, 3), markevery=3, markersize=3, **dots)
            line(curves, _SHOWN_CPUE, rule.curve(_SHOWN_CPUE), linestyle=style, color=colour)
            now = years == values.get("year")
            line(curves, bands[3, 1, now], rule.curve(bands[3, 1, now]), **dots)
            line(utilities, places[[row]], worth[[row]], markersize=8, alpha=0.85, **dots)
            for axis, (lower, middle, upper) in zip(series, bands, strict=False):
                shade(axis, years, lower, upper, colour)
                line(axis, years, middle, linestyle=style, markevery=now, **dots)
            tops = np.maximum(tops, np.nanmax(bands[:3], axis=(1, 2)))
        for axis, top in zip(series, tops, strict=True):
            axis.set(xlim=(years[0], years[-1]), ylim=(0, round_up(max(top, 0.5))))
        metrics.set_xlim(-50 if gaps[rows][:, weighted].min() > -50 else -103, 3)
        curves.set_ylim(0, round_up(max(rule.curve(_SHOWN_CPUE)[-1] for rule in rules.values())))
        utilities.set_ylim((0, round_up(worth.max())) if utility == "rank" else (-round_up(-worth.min()), 0))

        scores = self.metrics.to_numpy()
        columns = np.column_stack([*scores[rows], scores[gaps.argmax(axis=0), range(len(_DESCRIPTIONS))]])
        return (
            f"In {stock}, by these weights, your rule comes {places[rows[0]]} of {len(places)}. The best candidate is "
            f"“{self.best}”. Scores are medians (means for the risks) of {self._replicates} simulated futures."
        ), pd.DataFrame(columns, list(_DESCRIPTIONS.values()), [YOURS, BEST, "best score of any rule"])


_candidates_for = lru_cache(procedures.candidates)


def _in_words(names: Iterable[str]) -> dict[str, str]:
    return {operating_models.LABELS[name]: name for name in names}


def _scores(run: xr.Dataset) -> pd.DataFrame:
    """`procedures.scores`, without the tables in between."""
    centres = {
        s.name: (np.mean if s.name.startswith("p_") else np.median)(values_of(s, run), axis=(1, 2, 3))
        for s in procedures.STATISTICS
    }
    return pd.DataFrame(np.transpose(list(centres.values())), run.get_index("rule"), list(centres))


def _new_stage(height: float) -> Stage:
    figure, (metrics, curves, utilities, *series) = new_figure(6, 3, (3.05, height))
    metrics.axvline(0, color=PALETTE[2])
    metrics.set_yticks(range(len(_DESCRIPTIONS)), list(_DESCRIPTIONS.values()), fontsize=7)
    metrics.set(xlim=(-103, 3), ylim=(len(_DESCRIPTIONS) - 0.4, -0.6))
    curves.set(xlim=(0, _SHOWN_CPUE[-1]), ylim=(0, 300))
    utilities.set(xlim=(0, 32), ylim=(0, 2000))
    label(metrics, "Against the best score (%)")
    label(curves, "Offset CPUE (kg/h)", "TACC (t)")
    label(utilities, "Place among the rules", "Utility")
    for axis, wording in zip(series, _SERIES, strict=True):
        axis.set(xlim=(2010, 2035), ylim=(0, 300))
        whole_numbers(axis)
        label(axis, "", wording)
    for level in (0.2, 0.4):
        series[0].axhline(level, color=GREY, linewidth=0.8, linestyle=":")
    key = {name: Line2D([], [], color=colour, marker="o") for name, colour in COLOURS.items()}
    others = {
        "candidates": Line2D([], [], color="#AAAAAA", marker=".", linestyle="none"),
        "best score": Line2D([], [], color=PALETTE[2]),
        "central 95%": Patch(color=GREY, alpha=0.25, linewidth=0),
    }
    legend(figure, key | others)
    return Stage(figure)
