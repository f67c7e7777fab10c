"""A report for managers: one HTML page in plain words that needs no network. All names in it stay text."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse_lib import conditioning
from mse_lib.advice.recommendation import Recommendation, number
from mse_lib.engine.metrics import FAILED_FITS, performance
from mse_lib.engine.tuning import Tuning
from mse_lib.files import write_text
from mse_lib.plots.canvas import png
from mse_lib.reports.rendering import render

_STYLE = """
.lead { font-size: 1.25rem; background: #eaf3f9; border-left: 5px solid #0072B2; padding: 0.7em 1em; }
.cautions { background: #fdf4e3; border-left: 5px solid #E69F00; padding: 0.1em 1em; }
.cautions h2 { margin-top: 0.7em; font-size: 1.1rem; }
figure { margin: 1em 0; break-inside: avoid; }
figcaption { color: #444; font-size: 0.9rem; }
body pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: 0.8em; }
.wide { overflow-x: auto; }
dt { font-weight: 600; }
"""
CAPTIONS = {
    "stock": "The stock as estimated from the catches and indices. The band holds 95% of the estimates.",
    "worms": "Thin lines are single simulated futures, and the band holds eight in ten of them. Any one future is "
    "bumpier than the thick line in the middle. The dashed lines are the target and the limit.",
    "tradeoff": "More catch leaves fewer fish. Points are middle outcomes, and bars span eight futures in ten.",
    "kobe": "Green means a stock above its size at MSY that is fished no harder than gives MSY. Orange means a "
    "smaller stock fished harder. Each dot is the last year of one future.",
    "quilt": "The options side by side; darker is better within a column. P( ) is a chance, from 0 to 1.",
    "robustness": "The rules under every trial. Lines show the uncertainty of the simulation for chances, and the "
    "range of eight futures in ten otherwise.",
    "convergence": "The mean results as futures are added; the tables give the middle catch instead. The band is the "
    "margin of error due to the number of futures.",
}
_TERMS = {
    "TAC": "Total allowable catch: the catch limit for a year.",
    "MSY": "Maximum sustainable yield: the largest catch that could be taken year after year.",
    "SSB": "Spawning biomass, the measure of the stock. In a model without ages it is the whole fishable stock.",
    "r and K": "How fast the stock can grow, and its size if unfished. With ages, steepness and SSB0 play these parts.",
    "Index": "A measure that rises and falls with the stock, such as catch per unit of effort (CPUE) or a survey.",
    "Rule": "An agreed formula that turns the latest data into the next TAC.",
    "Future": "One simulation, or replicate, with its own stock size, productivity and luck.",
}


@dataclass(frozen=True, eq=False)
class ManagersReport:
    """The evaluation of a conditioned model `fit`, and the `advice` of the rule named `chosen`.

    The first scenario of `run` is the reference, and the others are trials. The levels are multiples of the stock's
    size at MSY. `descriptions` and `tunings` go by rule, `figures` by the names in `CAPTIONS`, and `command`
    repeats the advice. `data_notes` say what was skipped or assumed in reading the data.
    """

    fit: xr.Dataset
    run: xr.Dataset
    chosen: str
    advice: Recommendation
    descriptions: Mapping[str, str]
    tunings: Mapping[str, Tuning]
    figures: Mapping[str, Figure]
    command: str
    target_level: float = 1.0
    limit_level: float = 0.4
    data_notes: Sequence[str] = ()

    def write(self, path: str | Path) -> None:
        title = f"Catch advice for {self.advice.year}: {self.fit.attrs['name']}"
        parts = [self._summary(), self._options(), self._robustness(), self._working(), self._basis()]
        write_text(path, render("managers.html", title=title, parts=parts, style=_STYLE))

    def cautions(self) -> list[str]:
        """What should hold a reader back, about the rule first and then about the model."""
        tuning, found = self.tunings.get(self.chosen), []
        if tuning is not None and not tuning.reached:
            got, tried = tuning.achieved, f"{tuning.trials.value.min():g} to {tuning.trials.value.max():g}"
            found.append(
                f"The rule could not be tuned to the {tuning.target:.0%} chance that was asked for. Over the settings "
                f"tried ({tuning.parameter} from {tried}) the nearest is {got:.0%}, and the advice uses that setting. "
                + ("It is safer than was asked." if got > tuning.target else "The aim, or the rule, needs to change.")
            )
        if (failed := self._result("failed_fits")) > 0.1:
            found.append(f"In {failed:.0%} of simulated decisions the rule could not use its formula, and fell back.")
        return [*found, *self.advice.notes, *conditioning.cautions(self.fit).values()]

    def _summary(self) -> str:
        status = conditioning.estimates(self.fit).loc["last_ssb_over_ssb_msy"]
        tuning, end = self.tunings.get(self.chosen), int(self.run.year[-1])
        chances = self._results.loc[self.chosen].xs("on_target", level="statistic")["mean"]
        aim = f"above {self._size(self.target_level)} in {end}"
        points = [
            f"The stock in {int(self.fit.year[-1])} is estimated at {status['median']:.0%} of the size that gives the "
            f"maximum sustainable yield (MSY). The plausible range is {status.lower:.0%} to {status.upper:.0%}.",
            f"The aim is a {tuning.target:.0%} chance that the stock is {aim}. In simulations the rule gives "
            f"{chances.iloc[0]:.0%}."
            if tuning
            else f"The rule was not tuned. In simulations it gives a {chances.iloc[0]:.0%} chance of a stock {aim}.",
            f"Under the rule, catches average about {number(self._result('mean_catch', 'median'), 3)} "
            f"{self.advice.unit} a year to {end}. The stock is below the limit, {self._size(self.limit_level)}, in "
            f"{self._result('below_limit'):.0%} of the simulated years.",
        ]
        if len(chances) > 1:
            worst = chances.iloc[1:].idxmin()
            points.append(f"The hardest trial is “{worst}”, in which the chance of the aim is {chances[worst]:.0%}.")
        cautions = self.cautions()
        return (
            f'<p class="lead">{html.escape(f"{self.advice.headline} It comes from the rule “{self.chosen}”.")}</p>'
            + _list(points)
            + (f'<div class="cautions"><h2>Read with care</h2>{_list(cautions)}</div>' if cautions else "")
            + _tag("h2", "Where does the stock stand?")
            + self._figure("stock")
        )

    def _options(self) -> str:
        rows = []
        for rule in self.run.rule.to_numpy():
            tuning = self.tunings.get(rule)
            tuned = "no" if tuning is None else "yes" if tuning.reached else "out of reach"
            rows.append([rule, self.descriptions.get(rule, ""), tuned, *self._outcomes(rule, self._reference)])
        return (
            _tag("h2", "What are the options?")
            + _tag("p", f"Each option met the same {self.run.sizes['replicate']:,} simulated futures.")
            + _table(["Option", "What it does", "Tuned to the aim", *self._outcome_headings], rows)
            + "".join(self._figure(name) for name in ("worms", "tradeoff", "kobe", "quilt"))
        )

    def _robustness(self) -> str:
        words = {name: trial.description for name, trial in conditioning.TRIALS.items()}
        words[self._reference] = "The model as fitted."
        rows = [[name, words.get(name, ""), *self._outcomes(self.chosen, name)] for name in self.run.scenario.values]
        return (
            _tag("h2", "What if the assumptions are wrong?")
            + _tag("p", f"Each trial makes one thing go wrong for “{self.chosen}”. They are what-ifs, not forecasts.")
            + _table(["Trial", "What is assumed", *self._outcome_headings], rows)
            + self._figure("robustness")
        )

    def _working(self) -> str:
        rows = [[stage, step, number(value)] for stage, step, value in self.advice.steps.to_numpy()]
        return (
            _tag("h2", "How was the TAC worked out?")
            + _tag("p", "Any estimates here are the rule's own. They need not match those of the model that tested it.")
            + _table(["Stage", "Step", "Value"], rows)
            + _tag(
                "p",
                "With the data file in the folder of this report, the command below repeats this advice. Next year, "
                "add the new catch and index values to the file, and put the TAC then in force after --tac "
                f"({self.advice.tac:.6g} if this advice is followed). The command also says whether the new data lie "
                "outside what was simulated, in which case the rule should be reviewed.",
            )
            + _tag("pre", self.command)
        )

    def _basis(self) -> str:
        fit, margin = self.fit, 2 * self._result("on_target", "standard_error")
        return (
            _tag("h2", "Were there enough simulations?")
            + _tag(
                "p",
                f"With {self.run.sizes['replicate']:,} futures, the chance of the aim has a margin of error of about "
                f"{100 * margin:.0f} percentage points. Smaller differences between options may be luck. The margin "
                "does not cover errors in the data or the model.",
            )
            + self._figure("convergence")
            + _tag("h2", "Basis and terms")
            + _tag(
                "p",
                f"The data are the catches of {int(fit.year[0])}–{int(fit.year[-1])} and the index "
                f"{' and '.join(f'“{name}”' for name in fit.series.values)}. Past stock sizes are estimated from them "
                f"with the {fit.attrs['model'].capitalize()} model. Everything about later years is simulated.",
            )
            + (_list(self.data_notes) if self.data_notes else "")
            + f"<dl>{''.join(_tag('dt', term) + _tag('dd', meaning) for term, meaning in _TERMS.items())}</dl>"
        )

    @cached_property
    def _results(self) -> pd.DataFrame:
        statistics = (*conditioning.statistics(self.target_level, self.limit_level), FAILED_FITS)
        table = performance(self.run, statistics)
        return table.set_index(["rule", "scenario", "statistic"])

    @property
    def _reference(self) -> str:
        return str(self.run.scenario.values[0])

    def _result(self, statistic: str, column: str = "mean") -> float:
        return float(self._results.loc[(self.chosen, self._reference, statistic), column])

    @property
    def _outcome_headings(self) -> list[str]:
        catch = f"Average catch ({self.advice.unit})"
        return ["Chance of the aim", "Years below the limit", catch, "Yearly TAC change"]

    def _outcomes(self, rule: str, scenario: str) -> list[str]:
        own = self._results.loc[rule].loc[scenario]
        mean, median = own["mean"], own["median"]
        catch = number(median.mean_catch, 3)
        return [f"{mean.on_target:.0%}", f"{mean.below_limit:.0%}", catch, f"{median.tac_variability:.0%}"]

    def _figure(self, name: str) -> str:
        if name not in self.figures:
            return ""
        picture = base64.b64encode(png(self.figures[name])).decode()
        image = f'<img src="data:image/png;base64,{picture}" alt="{html.escape(CAPTIONS[name])}">'
        return f"<figure>{image}{_tag('figcaption', CAPTIONS[name])}</figure>"

    @staticmethod
    def _size(level: float) -> str:
        return "its size at MSY" if level == 1 else f"{level:.0%} of its size at MSY"


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(_tag('li', item) for item in items)}</ul>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return render("managers_table.html", headings=headings, rows=rows)
