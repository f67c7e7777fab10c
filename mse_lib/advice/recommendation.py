"""`advise`: the rule that was tested, applied to the real data, with each step from data to TAC."""

import html
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.advice import flags
from mse_lib.advice.circumstances import Circumstances, check_circumstances, require_run
from mse_lib.advice.steps import as_table, data_steps, number, rule_steps
from mse_lib.engine.decision import Advice, InvalidTacError, Rule, Status, consult, name_of, needs
from mse_lib.engine.fishery import Fishery
from mse_lib.engine.observations import MEAN_LENGTH, Observations, Series, Source
from mse_lib.errors import InputError, MissingDataError, RuleError
from mse_lib.rules.limits import Limited
from mse_lib.runtime.provenance import is_recorded

_MOST_YEARS_AHEAD = 10
_OF_FITS = (Status.FITTED, Status.NOT_CONVERGED, Status.IMPLAUSIBLE)


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The `tac` for `year`; `advised_tac` is what the rule wanted before any limit on change.

    `steps` leads from the data to the TAC, and `indices` are those that it rests on. `notes` says what was assumed or
    went wrong; it starts with the `flags`, which are reasons not to take the TAC as it stands. `circumstances` is the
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
    flags: tuple[str, ...] = field(default=(), repr=False)
    indices: tuple[str, ...] = ()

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
        found |= {"flags": list(self.flags), "indices": list(self.indices)}
        found["estimates"] = {name: value if math.isfinite(value) else None for name, value in self.estimates.items()}
        if check := self.circumstances:
            rows = json.loads(check.table.to_json(orient="records"))
            found["circumstances"] = {"exceptional": check.exceptional, "summary": str(check), "observations": rows}
        return found

    def __str__(self) -> str:
        width = self.steps.step.str.len().max()
        lines = [f"  {stage:<10}{step:<{width}}{number(value):>14}" for stage, step, value in self.steps.to_numpy()]
        return "\n".join([*self._opening, *lines, *self._remarks])

    def _repr_html_(self) -> str:
        above, below = ("".join(f"<p>{html.escape(t)}</p>" for t in part) for part in (self._opening, self._remarks))
        table = self.steps.assign(value=self.steps.value.map(number)).to_html(index=False, justify="left")
        return f'<div class="tex2jax_ignore mathjax_ignore">{above}{table}{below}</div>'

    @property
    def _opening(self) -> list[str]:
        return [self.headline, *(f"Warning: {flag}" for flag in self.flags)]

    @property
    def _remarks(self) -> list[str]:
        notes = [note for note in self.notes if note not in self.flags]
        return [*notes, *([str(self.circumstances)] if self.circumstances else [])]


def advise(
    data: Fishery,
    rule: Rule,
    *,
    tac: float | None = None,
    first_year: int | None = None,
    initial_tac: float | None = None,
    run: xr.Dataset | None = None,
    year: int | None = None,
) -> Recommendation:
    """The TAC that `rule` sets for `year`, by default the one after the newest catch or index value in `data`.

    `tac` is the TAC in force, by default the last catch; it stands for any catch that is not known yet. `first_year`
    is the first whose TAC the rule set, and `initial_tac` the TAC before that; by default the rule takes over now.
    With the `run` in which the rule was tested, those two come from it, and the data since then are checked for
    exceptional circumstances.
    """
    _require_usable(data, rule, tac, first_year, initial_tac, year)
    year = data.newest_year + 1 if year is None else int(year)
    notes = [f"The data after {year - 1} are left out."] if year <= data.newest_year else []
    data, raised, circumstances = data.until(year - 1), [], None
    if run is not None:
        run, tested = _run_of(rule, run)
        if tested is None:
            notes.append("The run has this rule's settings, but cannot show whether its code was edited since.")
        elif not tested:
            raised.append("This rule is not the one that was simulated: its settings or its code differ.")
        circumstances = check_circumstances(data, run)
        if circumstances.exceptional:
            raised.append("Circumstances are exceptional: the new data are not what the rule was tested against.")
        if first_year is None:
            first_year = int(run.attrs["first_managed_year"])
        if initial_tac is None and "tac" in run and first_year == run.attrs["first_managed_year"]:
            initial_tac = float(run.tac.sel(year=first_year - 1).max())
        if first_year > year:
            raise InputError(f"The rule takes over in {first_year}, but the data end in {year - 1}.")
    if tac is None and initial_tac is not None and first_year in (None, year):
        tac = initial_tac
    if tac is None:
        tac = float(data.catch[-1])
        notes.append(f"No TAC in force was given, so the catch of {data.last_year} stands for it.")
    if first_year is None:
        notes.append(f"No first year was given, so the rule is taken to start in {year}.")
    if unknown_years := ", ".join(map(str, range(data.last_year + 1, year))):
        assumed = f"{number(tac)} {data.catch_unit}"
        notes.append(f"The catch of {unknown_years} is not known yet, so it is assumed to be the {assumed} in force.")

    record = data.with_assumed_catch(tac, year - 1)
    seen = record.observations(tac, first_year, initial_tac)
    advice, read = _watch(rule, replace(seen, memory=_memory(rule, seen)))
    status = Status(int(np.ravel(advice.status)[0]))
    estimates = {name: float(values[0]) for name, values in advice.estimates.items()}
    wanted, allowed, unit = float(advice.advised_tac[0]), float(advice.tac[0]), data.catch_unit
    decided = seen.as_of(year - rule.lag) if isinstance(rule, Limited) else seen
    short = flags.too_short(record, read) if status in _OF_FITS else {}
    indices = tuple(name for name in read if name not in short)
    notes += [*short.values(), *_index_notes(record, decided, indices, data.last_year)]
    notes += ["This is not a year in which the rule decides, so the TAC stays."] if status == Status.NO_DECISION else []
    raised += [flags.OF_STATUS[status]] if status in flags.OF_STATUS else []
    raised += [*flags.of_indices(record, indices), *flags.of_unit(data, rule), *flags.of_tac(data, rule, allowed, tac)]

    steps = [*data_steps(decided, indices, data.last_year), *rule_steps(rule, estimates)]
    steps += [("rule", "TAC before limits ({unit})", wanted)]
    steps += [("limits", "change made by limits ({unit})", allowed - wanted)]
    steps += [("advice", f"TAC for {year} ({{unit}})", allowed)]
    return Recommendation(
        year, allowed, wanted, float(tac), status, estimates, unit, as_table(steps, unit), (*raised, *notes),
        circumstances, tuple(raised), indices,
    )  # fmt: skip


def _require_usable(data: Fishery, rule: Rule, tac: Any, first_year: Any, initial_tac: Any, year: Any) -> None:
    if not isinstance(data, Fishery):
        raise InputError(f"Advice needs a Fishery, as `read_fishery` gives, not {type(data).__name__}.")
    if not callable(rule) or isinstance(rule, type):
        raise InputError(f"The rule is {rule!r}; it must be a function, or an instance of a rule class.")
    for name, value in (("The TAC in force", tac), ("The initial TAC", initial_tac)):
        if value is not None and not (isinstance(value, Real) and math.isfinite(value) and not value < 0):
            raise InputError(f"{name} must be a number of at least 0, not {value!r}.")
    if first_year is not None and not isinstance(first_year, Integral):
        raise InputError(f"The rule's first year must be a whole number, not {first_year!r}.")
    earliest, latest = data.first_year + 1, data.newest_year + _MOST_YEARS_AHEAD
    if year is not None and not (isinstance(year, Integral) and earliest <= int(year) <= latest):
        raise InputError(f"The year of the advice must be a whole number from {earliest} to {latest}, not {year!r}.")
    present = [*data.indices, *([] if data.mean_length is None else [MEAN_LENGTH])]
    if missing := [series for series in needs(rule) if series not in present]:
        raise MissingDataError(
            f"Rule {name_of(rule)!r} needs {', '.join(missing)}, which {data.name} lacks; "
            f"it has: {', '.join(present) or 'only catches'}."
        )


def _run_of(rule: Rule, run: xr.Dataset) -> tuple[xr.Dataset, bool | None]:
    """The part of a run that belongs to this rule, and whether it tested this very rule; None if that is in doubt."""
    require_run(run)
    recorded = json.loads(run.attrs.get("parameters", "{}"))
    found = {name: is_recorded(rule, recorded, name) for name in np.atleast_1d(run.coords.get("rule", [])).tolist()}
    for verdict in (True, None):
        for name in (name for name in found if found[name] is verdict):
            return (run.sel(rule=name) if "rule" in run.dims else run), verdict
    return run, not recorded.get("rules")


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
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, InvalidTacError | InputError) else f"{type(error).__name__}: {error}"
        raise RuleError(f"Rule {name_of(rule)!r} failed on the data for {data.year}: {cause}") from error


def _watch(rule: Rule, data: Observations) -> tuple[Advice, tuple[str, ...]]:
    """The rule's advice, and the indices that it read."""
    read = set()

    def watched(name: str, source: Source) -> Source:
        def series(year: int) -> Series:
            read.add(name)
            return source.read(year)

        return Source(series, source.lag)

    advice = _consult(rule, replace(data, _indices={name: watched(name, s) for name, s in data._indices.items()}))
    return advice, tuple(name for name in data.index_names if name in read)


def _index_notes(data: Fishery, seen: Observations, indices: tuple[str, ...], last_catch: int) -> Iterator[str]:
    if indices and len(data.indices) > 1:
        ended = [name for name in data.indices if data.has_ended(name)]
        endings = "".join(f" Index {name!r} has ended." for name in ended)
        yield f"The rule follows {' and '.join(map(repr, indices))}.{endings}"
    for name in indices:
        if (newest := max(data.observed(name), default=0)) > max(seen.index(name).last_year, last_catch):
            yield f"The value of {name!r} for {newest} is not used: its lag puts it after this decision."
