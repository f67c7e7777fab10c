"""A report for managers: one HTML page in plain words that needs no network. Its wording is in the template."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse_lib import conditioning
from mse_lib.advice.recommendation import Recommendation
from mse_lib.advice.steps import number
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.metrics import FAILED_FITS, managed, performance
from mse_lib.engine.tuning import Tuning
from mse_lib.files import write_text
from mse_lib.plots.canvas import png
from mse_lib.reports.rendering import render
from mse_lib.studies import sbt

CAPTIONS = {
    "stock": "The catches, and the stock as it is estimated. The band holds 95% of the estimates.",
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
_ENOUGH_FUTURES = 100
TRIALS = {name: trial.description for name, trial in conditioning.TRIALS.items()} | conditioning.START_TRIALS


@dataclass(frozen=True, eq=False)
class Basis:
    """What an evaluation rests on: the real `data`, and an operating model with its `verdict`.

    `stock` is its past, as `conditioning.stock_history` gives it. Sentences say where that comes from (`source`), what
    was assumed about the `start`, what else to know (`notes`), and why the data are only an `illustration`, if so.
    """

    data: Fishery
    verdict: conditioning.Verdict
    stock: pd.DataFrame
    source: str
    start: str
    notes: tuple[str, ...] = ()
    illustration: str = ""

    @classmethod
    def of(cls, fit: xr.Dataset, data: Fishery | None = None) -> "Basis":
        """That of a conditioned model. The `data` as they were read also know their file's columns."""
        data, verdict = data or conditioning.fishery_of(fit), conditioning.verdict(fit)
        model = {"pella": "Pella–Tomlinson", "fox": "Fox", "schaefer": "Schaefer"}.get(name := fit.attrs["model"], name)
        source = f"Past stock sizes are estimated from the catches and indices with the {model} model."
        notes = tuple(note for note in conditioning.cautions(fit).values() if note not in verdict.reasons)
        example = "These are the southern bluefin tuna data that were published in 2003, and not today's."
        example *= np.array_equal(data.catch, sbt.history().catch)
        start = conditioning.start_assumption(fit)
        return cls(data, verdict, conditioning.stock_history(fit), source, start, notes, example)


@dataclass(frozen=True, eq=False)
class ManagersReport:
    """The evaluation of a conditioned model `fit`, or of any `Basis`, and the `advice` of the rule named `chosen`.

    The first scenario of `run` is the reference, and the others are trials; a coordinate `member` says which model of
    a reference set each replicate is from. The levels are multiples of the stock's size at MSY. `descriptions` and
    `tunings` go by rule, and `figures` by the names in `CAPTIONS`. `command` repeats the advice when run in `folder`,
    by default that of the report. `data_notes` say what was skipped or assumed in reading the data.

    If the model is not usable the page says why, and shows no rule and no TAC, whatever it is given.
    """

    fit: xr.Dataset | Basis
    run: xr.Dataset
    chosen: str
    advice: Recommendation | None
    descriptions: Mapping[str, str]
    tunings: Mapping[str, Tuning]
    figures: Mapping[str, Figure]
    command: str
    target_level: float = 1.0
    limit_level: float = 0.4
    data_notes: Sequence[str] = ()
    folder: Path | None = None

    def write(self, path: str | Path) -> None:
        basis, advice = self._basis, self._advice
        values: dict[str, Any] = {"title": f"No catch advice: {basis.data.name}", "level": basis.verdict.level}
        if advice:
            reasons = [*self._doubts(), *basis.verdict.reasons]
            values = {
                "title": f"Catch advice for {advice.year}: {basis.data.name}",
                "level": conditioning.VERDICTS[bool(reasons or advice.flags)],
                "reasons": reasons,
                "ended": [name for name in basis.data.indices if basis.data.has_ended(name)],
                "options": {rule: self._outcome(rule) for rule in self.run.rule.to_numpy().tolist()},
                "trials": list(self._trials()),
            }
        page = render(
            "managers.html", report=self, basis=basis, advice=advice, number=number, captions=CAPTIONS,
            picture=lambda name: base64.b64encode(png(self.figures[name])).decode(), **values,
        )  # fmt: skip
        write_text(path, page)

    def cautions(self) -> list[str]:
        """What should hold a reader back, about the rule first and then about the model."""
        of_rule = [*self._doubts(), *self._advice.notes] if self._advice else []
        return [*of_rule, *self._basis.verdict.reasons, *self._basis.notes]

    @cached_property
    def _basis(self) -> Basis:
        return self.fit if isinstance(self.fit, Basis) else Basis.of(self.fit)

    @property
    def _advice(self) -> Recommendation | None:
        return self.advice if self._basis.verdict.usable else None

    def _doubts(self) -> Iterator[str]:
        tuning, outcome = self.tunings.get(self.chosen), self._outcome(self.chosen)
        if outcome["closed"]:
            yield (
                "Under this rule the fishery is closed in every simulated year. The results show what the stock does "
                "without fishing, and say nothing of how the rule would manage an open fishery. To test that, give "
                "a reopening_tac that the rule would not cut."
            )
        elif tuning is not None and not tuning.reached:
            tried = f"{tuning.parameter} from {tuning.trials.value.min():g} to {tuning.trials.value.max():g}"
            higher = (
                "The aim then holds nothing back: the TAC comes from the range of settings and the limits on change, "
                "and is no evidence that more can safely be caught. Consider a stricter aim."
            )
            yield (
                f"The rule could not be tuned to the {tuning.target:.0%} chance that was asked for. Over the settings "
                f"tried ({tried}) the nearest is {tuning.achieved:.0%}, and the advice uses that setting. "
                + (higher if tuning.trials.achieved.min() > tuning.target else "The aim, or the rule, needs to change.")
            )
        if (failed := outcome["mean"].failed_fits) > 0.1:
            yield f"In {failed:.0%} of simulated decisions the rule could not use its formula, and fell back."
        if (futures := self.run.sizes["replicate"]) < _ENOUGH_FUTURES:
            yield f"Only {futures} futures were simulated, so the rule's setting and its chances are rough."

    def _outcome(self, rule: str, scenario: int = 0, member: str | None = None) -> dict[str, Any]:
        """The `mean` and `median` of each statistic, and what else the page says of one rule in one scenario."""
        run = self.run.sel(rule=[rule]).isel(scenario=[scenario])
        run = run if member is None else run.isel(replicate=run.member == member)
        statistics = (*conditioning.statistics(self.target_level, self.limit_level), FAILED_FITS)
        table = performance(run, statistics).set_index("statistic")
        # The members of a reference set share their luck, so they count as one.
        members = len(set(run.member.to_numpy())) if "member" in run.coords else 1
        return {
            "mean": table["mean"],
            "median": table["median"],
            "margin": 2 * table.standard_error.on_target * members**0.5,
            "closed": not managed(run, "tac").any(),
            "removed": float(managed(run, "catch" if "catch" in run else "reported_catch").mean()),
            "today": float((run.ssb / run.ssb_msy).sel(year=self._basis.stock.index[-1]).median()),
        }

    def _trials(self) -> Iterator[dict[str, Any]]:
        for position, name in enumerate(self.run.scenario.to_numpy().tolist()):
            outcome = self._outcome(self.chosen, position)
            yield outcome | {"name": name, "words": TRIALS.get(name, "") if position else "The model as it stands."}
        for name in dict.fromkeys(self.run.member.to_numpy().tolist()) if "member" in self.run.coords else ():
            yield self._outcome(self.chosen, 0, name) | {"name": name, "words": "This assessment alone is right."}
