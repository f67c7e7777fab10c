"""An operating model from a Stock Synthesis assessment, which is used only if it gives the assessment's own answers."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse_lib.conditioning.assessment_check import (
    LARGEST_GRADIENT,
    NO_ERRORS,
    comparison,
    departures,
    final_gradient,
    why_not,
)
from mse_lib.conditioning.assessment_indices import AssessedIndex, UnusableIndexError, autocorrelation, read_index
from mse_lib.conditioning.assessment_stock import Model, forecast_stock, with_uncertain_state
from mse_lib.conditioning.diagnostics import ConditioningWarning
from mse_lib.conditioning.judgement import VERDICTS, Verdict
from mse_lib.conditioning.scenarios import index_schedules
from mse_lib.engine.changes import require
from mse_lib.engine.error_models import Implementation, Index
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError
from mse_lib.files import DATA
from mse_lib.formats.stock_synthesis import CATCH, Report
from mse_lib.stocks.age import AgeStructuredStock
from mse_lib.stocks.catch_lengths import LENGTH_ERROR, with_mean_length
from mse_lib.stocks.recruitment import Recruitment

SIMULATED_REPORT = DATA / "examples" / "simulated.Report.sso"


def read_assessment(path: str | Path, name: str | None = None) -> "Assessment":
    """Read a Stock Synthesis Report.sso (3.24 or 3.30), gzipped or not, or the one in a run's folder."""
    if not isinstance(path, str | Path):
        raise InputError(f"Give the path of one report, not {path!r}; `conditioning.reference_set` takes several.")
    try:
        with np.errstate(all="ignore"):  # A report may hold anything, and a NaN fails the check.
            return Assessment(Report(path), name)
    except (LookupError, AttributeError, ValueError, TypeError, ArithmeticError) as error:
        if isinstance(error, InputError) and str(error).startswith(str(Path(path))):
            raise
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: the report is damaged, or has a layout that is not known ({cause})") from error


class Assessment:
    """A report's real data as a `fishery`, its model as a `stock`, and `notes` on what was left out or assumed.

    Catch is the dead catch, landed or discarded, in tonnes, of all fleets but those that take only bycatch.
    """

    def __init__(self, report: Report, name: str | None = None) -> None:
        self._report, self.path, self.version = report, report.path, report.version
        stem = re.sub(r"[._-]?(report)?(\.sso)?(\.gz)?$", "", self.path.name, flags=re.IGNORECASE)
        self.name = name or stem or self.path.resolve().parent.name
        self._model = model = Model(report, int(report.forecast_years[0]))
        self.ssb_cv = report.cv(f"ssb_{report.present_year}")

        self._indices: list[AssessedIndex] = []
        notes = []
        table = report.table("INDEX_2", "fleet", "obs", "exp", required=False)
        for fleet in (fleet for fleet in report.fleets if fleet.number in table.fleet.to_numpy()):
            try:
                self._indices.append(read_index(model, fleet, table[table.fleet == fleet.number]))
            except UnusableIndexError as cause:
                notes.append(f"Index {fleet.name} is left out, as {cause}.")
        self._indices.sort(key=lambda index: index.follows == "recruits")  # Rules follow the first.

        stock = forecast_stock(model)
        assert stock.assessed is not None
        self._check = comparison(model, stock)
        abundances = {index.follows: index.abundance for index in self._indices if index.abundance}
        past = {**stock.assessed.quantities, **{index.follows: index.history for index in self._indices}}
        memory = report.parameter("sr_autocorr", 0) or autocorrelation(report.deviations - report.deviations.mean())
        self.stock = replace(
            stock,
            abundances=abundances,
            assessed=replace(stock.assessed, quantities=past),
            recruitment=Recruitment(report.parameter("sr_sigmar"), memory),
        )
        self.fishery = self._fishery(past["catch"])
        if all(map(self.fishery.has_ended, self.fishery.indices)):
            notes.append("No index goes on into the projection. `index_intervals` can revive one that has ended.")
        self._lengths = self._lengths_of_catch(notes)
        self.notes = (*departures(report, self.stock), *notes)
        self.fishery = replace(self.fishery, notes=self.notes)

    def check(self) -> pd.DataFrame:
        """The report's forecast and reference points beside our stock's, with the relative difference of each.

        The forecast is replayed with the report's own F and recruitment deviations. `agrees` must be true throughout.
        """
        return self._check.copy()

    def indices(self) -> pd.DataFrame:
        """Each index as it is simulated. `mismatch` is the most that our expected values differ from the report's."""
        data = self.fishery
        columns = ["index", "follows", "values", "last year", "interval", "lag", "ended", "sigma", "autocorrelation"]
        rows = [
            (
                *(name := index.fleet.name, index.follows, len(index.values), index.values.index[-1]),
                *(data.interval(name), data.lag(name), data.has_ended(name)),
                *(index.sigma, autocorrelation(index.residuals), index.power, index.mismatch),
            )
            for index in self._indices
        ]
        return pd.DataFrame(rows, columns=[*columns, "power", "mismatch"]).set_index("index")

    def scenario(
        self,
        years: int = 30,
        deterministic: bool = False,
        *,
        tac: float | None = None,
        implementation: Implementation | None = None,
        index_intervals: Mapping[str, int] | None = None,
        ssb_cv: float | None = None,
        name: str | None = None,
    ) -> Scenario:
        """The assessed stock, projected for `years` with the forecast's biology and its fleets' shares of F.

        `deterministic` takes away all chance: in the present state, in recruitment and in the data. `ssb_cv` replaces
        the report's CV of present SSB. The other arguments are those of `conditioning.scenario`.
        """
        if cause := self._why_refused(0 if deterministic else ssb_cv):
            raise self._report.refusal(cause)
        schedules = index_schedules(self.fishery, years, index_intervals)
        stock = replace(self.stock, recruitment=Recruitment()) if deterministic else self._uncertain(ssb_cv)
        assert stock.assessed is not None
        indices = []
        for index in self._indices:
            # In a state with a larger stock the same recent values mean a lower catchability.
            recent = index.values.loc[: self.fishery.last_year].index[-5:] - self.fishery.first_year
            catchability = index.catchability * np.exp(
                -index.power * np.log(stock.assessed.scale[:, recent]).mean(axis=1)
            )
            errors = (0.0, 0.0) if deterministic else (index.sigma, autocorrelation(index.residuals))
            schedule = {**schedules[index.fleet.name], "needs_catch": index.fleet.kind == CATCH}
            indices.append(Index(index.fleet.name, index.follows, *errors, index.power, catchability, **schedule))
        scenario = Scenario(
            name or self.name, stock, self.fishery, tuple(indices), self.fishery.last_year + years,
            implementation=implementation or Implementation(), initial_tac=tac,
        )  # fmt: skip
        if self._lengths is None:
            return scenario
        return with_mean_length(scenario, **self._lengths, sigma=0 if deterministic else LENGTH_ERROR)

    def _why_refused(self, ssb_cv: float | None) -> str:
        if not self._check.agrees.all():
            return why_not(self._check, self._model)
        if ssb_cv is None and self.ssb_cv > 1:
            return (
                f"the standard error of present SSB is {self.ssb_cv:.3g} times its estimate, so the assessment cannot "
                "say where the stock is. To go on all the same, give an ssb_cv, or ask for a deterministic scenario"
            )
        return ""

    def _uncertain(self, ssb_cv: float | None) -> AgeStructuredStock:
        if ssb_cv is None and not self.ssb_cv:
            warnings.warn(f"{self.name}: {NO_ERRORS}", ConditioningWarning, stacklevel=3)
        require("ssb_cv", ssb_cv or 0.0, 0, 1)
        return with_uncertain_state(self.stock, self._report, self.ssb_cv if ssb_cv is None else ssb_cv)

    def _fishery(self, catch: Array) -> Fishery:
        years, tables = self._report.years, {index.fleet.name: index.values for index in self._indices}
        data = Fishery(
            years,
            catch,
            {name: table.obs.reindex(years) for name, table in tables.items()},
            name=self.name,
            index_cvs={name: table.se.where(table.se > 0).reindex(years) for name, table in tables.items()},
            index_times={name: float(table.time.iloc[-1]) for name, table in tables.items()},
            without_catch={
                n: t.obs.loc[years[-1] + 1 :].to_dict() for n, t in tables.items() if t.index[-1] > years[-1]
            },
        )
        # A yearly index whose newest values are not in yet is taken to be as late in future.
        yearly = [name for name in tables if data.interval(name) == 1 and not data.has_ended(name)]
        return replace(data, lags={name: max(int(years[-1] + 1 - tables[name].index[-1]), 1) for name in yearly})

    def _lengths_of_catch(self, notes: list[str]) -> dict[str, Any] | None:
        """The arguments of `with_mean_length`, if the report's growth is a fitted one."""
        report = self._report
        growth = report.table("Growth_Parameters", "sex", "linf", required=False).groupby("sex").linf.last()
        if report.empirical_weights or not (len(growth) and growth.min() > 0):
            notes.append("There is no mean length: the model has empirical weights, or no asymptotic length.")
            return None
        taken = np.array([fleet.share * fleet.selectivity for fleet in self.stock.fleets]) + 1e-300
        by_fleet = np.array([report.biology(f"len:_{fleet.number}") for fleet in report.fishing_fleets])
        by_fleet = np.where(by_fleet > 0, by_fleet, report.biology("len_mid"))
        lengths = np.average(by_fleet, axis=0, weights=taken)
        arguments = {"asymptotic_length": growth.mean(), "length_at_age": lengths}
        arguments["length_cv"] = np.nan_to_num(report.biology("sd_mid") / lengths)
        try:
            plain = Scenario(self.name, self.stock, self.fishery, (), self.fishery.last_year + 1)
            reference = with_mean_length(plain, **arguments).history.reference_length or 0.0
        except InputError as error:
            notes.append(f"There is no mean length. {error}")
            return None
        notes.append(
            f"Mean lengths are simulated, in the past too, with an assumed error of {LENGTH_ERROR:.0%}. The reference "
            f"length is {reference:.1f} cm, from L∞ = {growth.mean():.1f} cm. The real data hold no mean lengths."
        )
        return arguments | {"first_capture": (reference - 0.25 * growth.mean()) / 0.75}

    def __repr__(self) -> str:
        verdict = "matched" if self._check.agrees.all() else "NOT matched"
        span = f"{self.fishery.first_year}–{self.fishery.last_year}"
        head = f"Assessment {self.name!r}, {span}, in the layout of Stock Synthesis {self.version}"
        return "\n".join([f"{head}: its forecast and reference points are {verdict}.", *(f"- {n}" for n in self.notes)])


def reference_set(reports: Iterable[str | Path | Assessment], years: int = 30, **options: Any) -> list[Scenario]:
    """A scenario from each of several assessments of one stock. The `options` are those of `Assessment.scenario`."""
    reports = [reports] if isinstance(reports, str | Path | Assessment) else reports
    assessments = [each if isinstance(each, Assessment) else read_assessment(each) for each in reports]
    kinds = {
        f"{a.fishery.first_year}–{a.fishery.last_year} with SSB in {a.stock.ssb_unit or 'tonnes'}": a.path
        for a in assessments
    }
    if len(kinds) != 1:
        found = "; ".join(f"{path} covers {kind}" for kind, path in kinds.items()) or "there is none"
        raise InputError(f"A reference set needs reports with the same years and unit of SSB, but {found}.")
    names = [assessment.name for assessment in assessments]
    names = [name if names.count(name) == 1 else f"{name} {number}" for number, name in enumerate(names, 1)]
    return [each.scenario(years, **options | {"name": name}) for each, name in zip(assessments, names, strict=True)]


def judge_assessments(
    assessments: Iterable[Assessment], ssb_cv: float | None = None, index_intervals: Mapping[str, int] | None = None
) -> Verdict:
    """Whether rules may be tuned on the scenarios that these arguments would give. The worst assessment decides."""
    found = []  # the position in VERDICTS, the reason, and what would help
    for each in assessments:
        data, name = each.fishery, f"“{each.name}”"
        if cause := each._why_refused(ssb_cv):
            found.append(
                (2, f"{name}: {cause}.", "Another run of the assessment, or a model of its data (notebook 40).")
            )
        if not any((index_intervals or {}).get(index, not data.has_ended(index)) for index in data.indices):
            remedy = "An index that goes on. If one that has ended will be taken up again, index_intervals."
            found.append((2, f"{name} has no index left for a rule to follow.", remedy))
        if not (each.ssb_cv if ssb_cv is None else ssb_cv):
            reason = f"{name} gives no uncertainty for today's stock, so the risks are understated."
            found.append((1, reason, "A run of Stock Synthesis with the Hessian, or an ssb_cv."))
        if (gradient := final_gradient(each._report)) > LARGEST_GRADIENT:
            reason = f"{name} may not have converged: its final gradient is {gradient:.3g}."
            found.append((1, reason, "A run of the assessment that converges."))
    found.sort(key=lambda finding: -finding[0])
    reasons, remedies = (tuple(dict.fromkeys(str(finding[at]) for finding in found)) for at in (1, 2))
    return Verdict(VERDICTS[found[0][0] if found else 0], reasons, remedies)
