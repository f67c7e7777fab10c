"""`advise`: the rule that was tested, applied to the real data, with each step from data to TAC."""

import html
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.advice.circumstances import Circumstances, check_circumstances, require_run
from mse_lib.engine.decision import Advice, InvalidTacError, Rule, Status, consult, name_of, needs
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import Observations
from mse_lib.errors import InputError, MissingDataError, RuleError
from mse_lib.rules.limits import Limited
from mse_lib.runtime.provenance import describe

_STATUS_NOTES = {
    Status.NO_DECISION: "This is not a year in which the rule decides, so the TAC stays.",
    Status.NOT_CONVERGED: "The rule's model did not converge on these data; the TAC is the rule's answer to that.",
    Status.IMPLAUSIBLE: "The rule rejected its model's estimates as implausible; the TAC is its fallback.",
    Status.FALLBACK: "There are too few data for the rule's formula; the TAC is its fallback.",
}


def number(value: float, digits: int = 4) -> str:
    """A number for people: about `digits` significant figures, with thousands separators and no exponent."""
    if not math.isfinite(value):
        return "none"
    if value and not 1e-9 < abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The `tac` for `year`; `advised_tac` is what the rule wanted before any limit on change.

    `steps` leads from the data to the TAC, `notes` says what was assumed or went wrong, and `circumstances` is the
    check against a simulation, if one was given.
    """

    year: int
    tac: float
    advised_tac: float
    tac_in_force: float
    status: Status
    estimates: dict[str, float]
    unit: str
    steps: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = ()
    circumstances: Circumstances | None = field(default=None, repr=False)

    @property
    def headline(self) -> str:
        change = self.tac / self.tac_in_force - 1 if self.tac_in_force else math.nan
        how = f"{abs(change):.1%} {'above' if change > 0 else 'below'}" if self.tac_in_force else "against"
        how = "the same as" if self.tac == self.tac_in_force else how
        before = f"{number(self.tac_in_force)} {self.unit}"
        return f"The TAC for {self.year} is {number(self.tac)} {self.unit}, {how} the {before} in force."

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a value that is missing."""
        found = {name: getattr(self, name) for name in ("year", "tac", "advised_tac", "tac_in_force", "unit")}
        found |= {"status": self.status.name.lower(), "notes": list(self.notes)}
        found["estimates"] = {name: value if math.isfinite(value) else None for name, value in self.estimates.items()}
        if check := self.circumstances:
            rows = json.loads(check.table.to_json(orient="records"))
            found["circumstances"] = {"exceptional": check.exceptional, "summary": str(check), "observations": rows}
        return found

    def __str__(self) -> str:
        width = self.steps.step.str.len().max()
        lines = [f"  {stage:<10}{step:<{width}}{number(value):>14}" for stage, step, value in self.steps.to_numpy()]
        return "\n".join([self.headline, *lines, *self._remarks])

    def _repr_html_(self) -> str:
        headline, *remarks = (f"<p>{html.escape(text)}</p>" for text in (self.headline, *self._remarks))
        table = self.steps.assign(value=self.steps.value.map(number)).to_html(index=False, justify="left")
        return f'<div class="tex2jax_ignore mathjax_ignore">{headline}{table}{"".join(remarks)}</div>'

    @property
    def _remarks(self) -> list[str]:
        return [*self.notes, *([str(self.circumstances)] if self.circumstances else [])]


def advise(
    data: Fishery,
    rule: Rule,
    *,
    tac: float | None = None,
    first_year: int | None = None,
    initial_tac: float | None = None,
    run: xr.Dataset | None = None,
) -> Recommendation:
    """The TAC that `rule` sets for the year after the last in `data`.

    `tac` is the TAC in force, by default the last catch. `first_year` is the first whose TAC the rule set, and
    `initial_tac` the TAC before that; by default the rule takes over now. With the `run` in which the rule was
    tested, those two come from it, and the data since then are checked for exceptional circumstances.
    """
    _require_usable(data, rule, tac, first_year, initial_tac)
    notes, circumstances = [], None
    if run is not None:
        run, tested = _run_of(rule, run)
        notes += [] if tested else ["This rule, with these settings, is not the one that was simulated."]
        circumstances = check_circumstances(data, run)
        if first_year is None:
            first_year = int(run.attrs["first_managed_year"])
        if initial_tac is None and "tac" in run and first_year == run.attrs["first_managed_year"]:
            initial_tac = float(run.tac.sel(year=first_year - 1).max())
        if first_year > data.last_year + 1:
            raise InputError(f"The rule takes over in {first_year}, but the data end in {data.last_year}.")
    if tac is None and initial_tac is not None and first_year in (None, data.last_year + 1):
        tac = initial_tac
    if tac is None:
        notes.append(f"No TAC in force was given, so the catch of {data.last_year} stands for it.")
    if first_year is None:
        notes.append(f"No first year was given, so the rule is taken to start in {data.last_year + 1}.")
    seen = data.observations(tac, first_year, initial_tac)
    advice = _consult(rule, replace(seen, memory=_memory(rule, seen)))
    status = Status(int(np.ravel(advice.status)[0]))
    estimates = {name: float(values[0]) for name, values in advice.estimates.items()}
    wanted, allowed, unit = float(np.ravel(advice.advised_tac)[0]), float(advice.tac[0]), data.catch_unit

    steps = _data_steps(seen.as_of(seen.year - rule.lag) if isinstance(rule, Limited) else seen, unit)
    steps += [("rule", name.replace("_", " "), value) for name, value in estimates.items()]
    steps += [("rule", f"TAC before limits ({unit})", wanted), ("limits", "change to the TAC", allowed - wanted)]
    steps += [("advice", f"TAC for {seen.year} ({unit})", allowed)]
    notes += [_STATUS_NOTES[status]] if status in _STATUS_NOTES else []
    table = pd.DataFrame(steps, columns=["stage", "step", "value"])
    return Recommendation(
        seen.year, allowed, wanted, float(seen.tac[0]), status, estimates, unit, table, tuple(notes), circumstances
    )


def _require_usable(data: Fishery, rule: Rule, tac: Any, first_year: Any, initial_tac: Any) -> None:
    if not isinstance(data, Fishery):
        raise InputError(f"Advice needs a Fishery, as `read_fishery` gives, not {type(data).__name__}.")
    if not callable(rule) or isinstance(rule, type):
        raise InputError(f"The rule is {rule!r}; it must be a function, or an instance of a rule class.")
    for name, value in (("The TAC in force", tac), ("The initial TAC", initial_tac)):
        if value is not None and not (isinstance(value, Real) and math.isfinite(value) and not value < 0):
            raise InputError(f"{name} must be a number of at least 0, not {value!r}.")
    if first_year is not None and not isinstance(first_year, Integral):
        raise InputError(f"The rule's first year must be a whole number, not {first_year!r}.")
    if missing := [series for series in needs(rule) if series not in data.indices]:
        raise MissingDataError(
            f"Rule {name_of(rule)!r} needs {', '.join(missing)}, which {data.name} lacks; "
            f"it has: {', '.join(data.indices) or 'only catches'}."
        )


def _run_of(rule: Rule, run: xr.Dataset) -> tuple[xr.Dataset, bool]:
    """The part of a run that belongs to this rule, and whether the run records such a rule."""
    require_run(run)
    recorded = json.loads(run.attrs.get("parameters", "{}")).get("rules", {})
    names = np.atleast_1d(run.coords.get("rule", [])).tolist()
    same = [name for name in names if recorded.get(name) == describe(rule)]
    return (run.sel(rule=same[0]) if same and "rule" in run.dims else run), bool(same) or not recorded


def _memory(rule: Rule, data: Observations) -> Mapping[str, Any]:
    """Replay the earlier decisions. A fit can have two optima, and must start where it would have in the loop."""
    tac, memory = data.initial_tac, data.memory
    for year in range(data.first_year, data.year):
        advice = _consult(rule, replace(data.as_of(year), tac=tac.copy(), memory=memory))
        tac, memory = advice.tac, advice.memory
    return memory


def _consult(rule: Rule, data: Observations) -> Advice:
    try:
        return consult(rule, data)
    except Exception as error:
        cause = str(error) if isinstance(error, InvalidTacError | InputError) else f"{type(error).__name__}: {error}"
        raise RuleError(f"Rule {name_of(rule)!r} failed on the data for {data.year}: {cause}") from error


def _data_steps(data: Observations, unit: str) -> list[tuple[str, str, float]]:
    """The newest catch and index values that the rule can see."""
    steps = []
    for name, series in [(f"catch ({unit})", data.catch), *((n, data.index(n)) for n in data.index_names)]:
        for position in np.flatnonzero(~np.isnan(series.values[0]))[-1:]:
            steps.append(("data", f"latest {name}, {series.years[position]}", float(series.values[0, position])))
    return [*steps, ("data", f"TAC in force ({unit})", float(data.tac[0]))]
