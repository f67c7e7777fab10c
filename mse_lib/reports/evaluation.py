"""From an operating model to the managers' report: the steps that notebooks 40 and 44 share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import display
from matplotlib.figure import Figure

from mse_lib import conditioning, plots
from mse_lib.advice import procedures
from mse_lib.advice.recommendation import Recommendation, advise
from mse_lib.engine.decision import Rule, needs
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.metrics import FAILED_FITS, performance, values_of
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import simulate
from mse_lib.engine.tuning import Tuning, tune
from mse_lib.errors import InputError, MissingDataError
from mse_lib.files import atomic
from mse_lib.formats.netcdf import save
from mse_lib.reports.managers import CAPTIONS, TRIALS, Basis, ManagersReport
from mse_lib.reports.publishing import Report, write_csv
from mse_lib.rules import ConstantCatch, Limited

# The parameter that sets a rule's level of catch, its bounds, and the rule in plain words.
_BUILT_IN: dict[str, tuple[str, tuple[float, float] | None, str]] = {
    "ButterworthMori": ("catch_multiplier", (0, 1.2), "Fits a model, and moves towards the catch that it supports."),
    "Fox": ("share_at_bmsy", (0, 1.2), "Fits a model, and fishes harder the larger the stock."),
    "SakaiKurota": ("x_high", (0.05, 1.2), "Fits a model, and takes a share of the stock's growth."),
    "Plateau": ("scale", (0, 3), "Steps the TAC up or down as the index crosses set levels."),
    "CpueTrend": ("gain", (0, 10), "Moves the TAC with the recent trend in the index."),
    "Stinky": ("end_target", (0.5, 2.5), "Cuts or raises the TAC as the index passes reference levels."),
    "SteadyChange": ("rate", (-0.2, 0.2), "Changes the TAC steadily, whatever the data say."),
    "ConstantCatch": ("tac", None, "Moves to one TAC and keeps it, whatever the data say."),
    "Rfb": ("multiplier", (0.5, 1.6), "ICES's rfb: follows the index's trend and the length of the fish caught."),
    "Rb": ("multiplier", (0.5, 1.6), "ICES's rb: follows the index's trend, and cuts harder when the index is low."),
    "Chr": ("multiplier", (0.05, 4), "ICES's chr: takes a set share of the index, and less when the index is low."),
    "IndexSteps": ("scale", (0.05, 4), "ICCAT's steps for swordfish: the band that the index is in sets the TAC."),
    "Islope": ("first_cut", (-3, 0.9), "Starts from the recent catch, and follows the index's trend."),
    "Itarget": ("first_cut", (-3, 0.9), "Raises the TAC as the index nears a target."),
    "Iratio": ("multiplier", (0.7, 1.2), "Moves the last catch with the index of recent over earlier years."),
    "GbSlope": ("gain", (0, 5), "Moves the last catch with the index's trend."),
}
_OWN = "", None, "The rule being tested."
_YARDSTICKS, _CLOSURE = ("Plateau", "ConstantCatch"), "No fishing"
_RESULTS = ["tested.nc", "results.slick", "managers_report.html", "tables/tuning.csv", "tables/performance.csv"]
_RESULTS += ["tables/advice.csv", *(f"figures/fig_{name}.*" for name in CAPTIONS)]
Step = TypeVar("Step", bound=Callable[..., None])


def _if_usable(step: Step) -> Step:
    @wraps(step)
    def guarded(self: "Evaluation", *arguments: Any, **options: Any) -> None:
        if self.basis.verdict.usable:
            step(self, *arguments, **options)
        else:
            self.report.say("Left out, as the model is not usable.")

    return cast(Step, guarded)


def _limited(rule: Rule, limits: Mapping[str, Any]) -> Rule:
    """As `mse advise` builds it, so that the saved run knows it again."""
    given = {key: value for key, value in limits.items() if value is not None}
    return Limited(rule, **given) if given else rule


def paths_in(parameter: str | Path | Sequence[str | Path]) -> list[Path]:
    """A notebook's parameter for none, one or several files. From the command line a list comes as text."""
    if isinstance(parameter, str) and isinstance(listed := procedures.read_value(parameter), list | tuple):
        parameter = [str(each) for each in listed]
    return [Path(each) for each in ([parameter] if isinstance(parameter, str | Path) else parameter) if each]


def show_data(report: Report, data: Fishery) -> None:
    display(report.table("what_was_read", data.what_was_read().set_index("column")))
    for note in data.notes:
        report.say(note)


@dataclass(eq=False)
class Evaluation:
    """Tunes rules on the `references`, which count equally, tries them, and applies one to the real data.

    Call the steps in their order here. Each shows its results and writes them to the `report`. If the `basis` is not
    usable, those between `show_stock` and `write` do nothing. `limits` are arguments of `Limited`.
    """

    report: Report
    basis: Basis
    references: Sequence[Scenario]
    limits: Mapping[str, Any]
    target_level: float = 1.0
    target_probability: float = 0.6
    limit_level: float = 0.4
    replicates: int = 200
    seed: int = 1
    client: Any = None

    def __post_init__(self) -> None:
        if not 0 < self.target_probability < 1:
            raise InputError(
                f"target_probability must lie between 0 and 1, such as 0.6, not {self.target_probability}."
            )
        self.statistics = conditioning.statistics(self.target_level, self.limit_level)
        self.chosen, self.command, self.run = "", "", xr.Dataset()
        self.advice: Recommendation | None = None
        self.rules: dict[str, Rule] = {}
        self.tunings: dict[str, Tuning] = {}
        self.figures: dict[str, Figure] = {}
        self._descriptions: dict[str, str] = {}
        # An earlier run's TAC must not pass for this one's.
        for earlier in [path for pattern in _RESULTS for path in self.report.folder.glob(pattern)]:
            earlier.unlink()

    def show_stock(self) -> None:
        data, stock = self.basis.data, self.basis.stock.rename(columns=lambda name: f"estimated {name}")
        history = {"Catch": data.to_frame().iloc[:, :1].rename_axis("Year"), "Stock": stock}
        labels = {"Catch": f"Catch ({data.catch_unit})", "Stock": "Stock / size at MSY"}
        figure = plots.curves(history, labels, limits=(0, None))
        figure.axes[1].axhline(1, color="grey", linestyle="--", linewidth=0.8)
        self._show("stock", figure)

    @_if_usable
    def tune(
        self,
        rule: str,
        parameters: Mapping[str, Any],
        tuned_parameter: str = "",
        bounds: Sequence[float] = (),
        others: Iterable[str] = (),
        tune_others: bool = True,
    ) -> None:
        """Tune `rule`, named as for `mse advise`, and the yardsticks. The `others` keep their own caps on change."""
        (file, name), found = procedures.split_rule_name(rule), procedures.find_rule(rule, parameters)
        # Rather now than after all the simulations.
        if missing := set(needs(found)) - {*self.basis.data.to_frame()}:
            raise MissingDataError(f"Rule {rule!r} needs {', '.join(sorted(missing))}, which the real data lack.")
        self.chosen, self._rule = (name or file.stem) if file else type(found).__name__, rule
        self.rules, self.tunings = {}, {}
        self._settings = {**parameters, **self._tuned(self.chosen, found, self.limits, tuned_parameter, bounds)}
        self._add(self.chosen, procedures.find_rule(rule, self._settings), self.limits)

        timing = {key: self.limits.get(key) for key in ("lag", "reopening_tac")}
        for found in map(procedures.find_rule, (*_YARDSTICKS, *([others] if isinstance(others, str) else others))):
            name = type(found).__name__
            limits = self.limits if name in _YARDSTICKS else timing
            if missing := {need for each in self.references for need in needs(found) if need not in each.data_names}:
                self.report.say(f"{name} is left out, for lack of {', '.join(sorted(missing))}.")
            elif name not in self.rules:
                setting = self._tuned(name, found, limits) if tune_others or name in _YARDSTICKS else {}
                self._add(name, procedures.find_rule(name, setting), limits)
        self.rules[_CLOSURE], self._descriptions[_CLOSURE] = ConstantCatch(0), "Closes the fishery; a yardstick."

        columns = ["parameter", "value", "achieved", "standard_error", "reached"]
        rows = {name: [*(getattr(t, c) for c in columns), len(t.ties)] for name, t in self.tunings.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=[*columns, "ties"]).rename_axis("rule")
        display(self.report.table("tuning", table).round(3))

    def _tuned(
        self, name: str, rule: Rule, limits: Mapping[str, Any], parameter: str = "", bounds: Any = ()
    ) -> dict[str, float]:
        """The setting that meets the aim, if the rule has one to tune."""
        usual, span, _ = _BUILT_IN.get(type(rule).__name__, _OWN)
        if not (parameter := parameter or usual):
            self.report.say(f"{name} is not tuned, as no tuned_parameter is given.")
            return {}
        if isinstance(rule, ConstantCatch):
            stock: Any = self.references[0].stock
            span = 0, 3 * max(float(np.median(stock.reference_points["msy"])), self.basis.data.catch[-1])
        tuning = self.tunings[name] = tune(
            self.references, _limited(rule, limits), parameter, self.statistics[0], self.target_probability,
            bounds or (span if parameter == usual else None), self.replicates, self.seed, strict=False,
            variables=["ssb"], client=self.client,
        )  # fmt: skip
        if not tuning.trials.mean_catch.any():
            self.report.say(f"{name}: the fishery stays closed at every setting, so there is nothing to tune.")
        elif name == self.chosen or tuning.ties or not tuning.reached:
            self.report.say(f"{name}: {tuning}")
        # Four figures are plenty, and make a setting that can be written down.
        return {parameter: float(f"{tuning.value:.4g}")}

    def _add(self, name: str, rule: Rule, limits: Mapping[str, Any]) -> None:
        words, cap = _BUILT_IN.get(type(rule).__name__, _OWN)[2], limits.get("max_change")
        self.rules[name] = _limited(rule, limits)
        self._descriptions[name] = words + (f" No change exceeds {cap:.0%}." if cap else "")

    @_if_usable
    def compare(self, further_trials: Mapping[str, list[Scenario]] | None = None) -> None:
        """Run every rule in each reference, its standard trials, and any `further_trials` under its name.

        `run` pools the references and `table` sums it up; `base_runs` has each reference alone.
        """
        runs, self.base_runs = [], []
        for each in self.references:
            scenarios = [each, *conditioning.robustness_trials(each), *(further_trials or {}).get(each.name, ())]
            run = self._simulate(scenarios, self.rules, self.seed, "catch", "status")
            run = run.sel(year=slice(each.first_managed_year - 20, None)).copy(deep=True)
            self.base_runs.append(run.isel(scenario=[0]))
            run = run.assign_coords(scenario=["reference", *(trial.name for trial in scenarios[1:])])
            runs.append(run.assign_coords(member=("replicate", [each.name] * self.replicates)))
        pooled = xr.concat(runs, "replicate").sortby("replicate") if runs[1:] else runs[0].drop_vars("member")
        self.run = pooled.assign_coords(replicate=np.arange(pooled.sizes["replicate"]))
        self.table = performance(self.run, [*self.statistics, FAILED_FITS])
        self.table["standard_error"] *= len(runs) ** 0.5  # The references share their luck, so they count as one.
        self.report.table("performance", self.table)

        base, table = (
            self.run.sel(scenario=["reference"], rule=self._drawn),
            self.table.query("scenario == 'reference'"),
        )
        status = "Stock / size at MSY"
        variables = {"TAC ({unit})": base.tac, status: base.ssb / base.ssb_msy}
        style: dict[str, Any] = {"panels": "rule", "worms": 5, "colours": {"reference": "#444444"}, "same_scale": True}
        levels = [self.target_level, self.limit_level]
        self._show("worms", plots.trajectories(base, variables, levels={status: levels}, **style))
        self._show("tradeoff", plots.tradeoff(table, "mean_catch", "final_status", levels={"final_status": levels[0]}))
        self._show("kobe", plots.kobe(base))
        self._show("quilt", plots.quilt(table, self.statistics))

    @_if_usable
    def show_trials(self) -> None:
        for name in (name for name in TRIALS if name in self.run.scenario):
            self.report.say(f"{name.capitalize()}: {TRIALS[name]}")
        table, shown = self.table[self.table.rule.isin(self._drawn)], ["on_target", "below_limit", "mean_catch"]
        self._show("robustness", plots.ranges(table, shown, by="scenario", levels={shown[0]: self.target_probability}))
        own = table[table.rule == self.chosen].pivot(index="scenario", columns="statistic", values="mean")
        self.report.say(
            f"Under {self.chosen} the probability of the target is {own.on_target['reference']:.2f} in the reference, "
            f"and lowest, at {own.on_target.min():.2f}, in “{own.on_target.idxmin()}”. In the reference "
            f"{own.failed_fits['reference']:.1%} of its decisions fall back for lack of a usable fit or index."
        )

    @_if_usable
    def retest(self) -> None:
        """Show the running means, and run the chosen rule with new luck. That run, `tested`, is saved."""
        counts = np.unique(np.linspace(min(10, self.replicates), self.replicates, 30).astype(int))
        running, own = {}, [run.sel(rule=[self.chosen]) for run in self.base_runs]
        for heading, statistic in (("Chance of the aim", self.statistics[0]), ("Average catch", self.statistics[3])):
            values = pd.Series(np.mean([values_of(statistic, run).ravel() for run in own], axis=0)).expanding()
            mean, margin = values.mean().to_numpy()[counts - 1], 2 * values.sem().to_numpy()[counts - 1]
            band = {"mean": mean, "mean lower": mean - margin, "mean upper": mean + margin}
            running[heading] = pd.DataFrame(band, pd.Index(counts * len(own), name="Futures simulated"))
        labels = dict(zip(running, ["Probability", f"Catch ({self.basis.data.catch_unit})"], strict=True))
        self._show("convergence", plots.curves(running, labels, limits={"Chance of the aim": (0, 1)}))

        first = self.references[0]
        observed = [f"index_{index.name}" for index in first.indices]
        observed += ["observed_mean_length"] * bool(first.mean_length and self.basis.data.mean_length is not None)
        self.tested = self._simulate(self.references, {self.chosen: self.rules[self.chosen]}, self.seed + 1, *observed)
        save(self.tested, self.report.folder / "tested.nc")
        again = performance(self.tested, self.statistics[0])[["mean", "standard_error"]].mean()
        self.report.say("With new luck the probability is {:.2f} ± {:.2f} (standard error).".format(*again))

    @_if_usable
    def advise(self, files: Sequence[str | Path] = (), reading: Mapping[str, Any] | None = None) -> None:
        """The chosen rule's `advice`, and the `command` that repeats it from the `files` that were read, if any."""
        data, first, folder = self.basis.data, self.references[0], self.report.folder.resolve()
        self.advice = advise(data, self.rules[self.chosen], tac=first.initial_tac, first_year=first.first_managed_year)
        self.report.table("advice", self.advice.steps)
        display(self.advice)

        reading = {key: value for key, value in (reading or {}).items() if key != "name"}
        # The command can neither rename an index nor count sheets.
        if not files or isinstance(reading.get("indices"), Mapping) or isinstance(reading.get("sheet"), int):
            files, frame = [folder / "fitted" / "data.csv"], data.to_frame()
            write_csv(Path(files[0]), frame.map(repr, na_action="ignore"))  # as text, to keep every digit
            reading = {"catch": "catch", "indices": list(data.indices), "catch_unit": data.catch_unit}
            if data.mean_length is not None:
                reading |= {"mean_length": frame.columns[-1], "reference_length": data.reference_length}
        rule, (file, name) = self._rule, procedures.split_rule_name(self._rule)
        if file:
            rule = f"{file.absolute()}:{name}".removesuffix(":")
            with atomic(folder / file.name) as record:
                record.write_bytes(file.read_bytes())
        self.command = procedures.advise_command(
            [Path(each).absolute() for each in files], rule, self._settings, self.limits,
            **reading | {"lags": data.lags}, first_year=first.first_managed_year, run=folder / "tested.nc",
            tac=f"{self.advice.tac_in_force:.14g}",
        )  # fmt: skip
        print(f"To repeat this advice, in {Path.cwd()} or any other folder:\n{self.command}")

    def write(self) -> Path:
        """Write the managers' report, and return its path."""
        page = self.report.folder / "managers_report.html"
        ManagersReport(
            self.basis, self.run, self.chosen, self.advice, self._descriptions, self.tunings, self.figures,
            self.command, self.target_level, self.limit_level, self.basis.data.notes, Path.cwd(),
        ).write(page)  # fmt: skip
        self.report.say(f"Written to {page}.")
        return page

    @property
    def _drawn(self) -> list[str]:
        """More rules than these would crowd a figure with a panel or a colour for each."""
        return list(dict.fromkeys([self.chosen, *_YARDSTICKS]))

    def _simulate(self, scenarios: Sequence[Scenario], rules: Mapping[str, Rule], seed: int, *more: str) -> xr.Dataset:
        variables = ["ssb", "tac", "reported_catch", *more]
        return simulate(scenarios, rules, self.replicates, seed, variables=variables, client=self.client)

    def _show(self, name: str, figure: Figure) -> None:
        self.figures[name] = figure
        self.report.figure(name, figure, CAPTIONS[name])
