"""`simulate`: every rule in every scenario, gathered into one labelled dataset."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from mse_lib.engine.decision import Rule, Status, name_of, needs
from mse_lib.engine.draws import Draws
from mse_lib.engine.error_models import distinct_names
from mse_lib.engine.loop import DataRecord, decide, past, project
from mse_lib.engine.observations import Array
from mse_lib.engine.scenario import Scenario
from mse_lib.errors import InputError, MissingDataError, unknown
from mse_lib.runtime.execution import run_tasks
from mse_lib.runtime.memory import require_memory
from mse_lib.runtime.provenance import code_of, describe, versions

Scenarios = Scenario | Iterable[Scenario]
Rules = Rule | Mapping[str, Rule]

DIMENSIONS = ("rule", "scenario", "replicate", "year")
# Enough replicates to hide Python's cost per year, and few enough for the data at age to fit in memory.
_CHUNK = 2000
_USUAL_VARIABLES = 20


def simulate(
    scenarios: Scenarios,
    rules: Rules,
    replicates: int = 100,
    seed: int = 1,
    *,
    variables: Collection[str] | None = None,
    client: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run the closed loop for each rule in each scenario, all on the same random numbers.

    The result holds, over (rule, scenario, replicate, year) with the history included: `tac`,
    `advised_tac` (before limits), `status`, the rule's `estimate_*`, `reported_catch`, the observed
    `index_*`, and the stock's true `ssb`, `catch` and so on. The reference points, such as `ssb0`, are by
    (scenario, replicate). `variables` keeps only some of the yearly ones; `client` is a Dask client.
    """
    scenarios, rules = checked(scenarios, rules, replicates, seed)
    require_room(len(rules) * len(scenarios), replicates, scenarios[0], variables)
    run = gather(scenarios, rules, replicates, seed, variables, client, progress)
    parameters = {
        "replicates": int(replicates),
        "rules": {name: describe(rule) for name, rule in rules.items()},
        "rule_code": {name: code for name, rule in rules.items() if (code := code_of(rule))},
        "scenarios": {scenario.name: describe(scenario) for scenario in scenarios},
    }
    return run.assign_attrs(parameters=json.dumps(parameters), versions=json.dumps(versions()))


def checked(scenarios: Scenarios, rules: Rules, replicates: int, seed: int) -> tuple[list[Scenario], dict[str, Rule]]:
    """The scenarios as a list and the rules by name, once it is clear that they can run together."""
    for name, value, lowest in (("replicates", replicates, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < lowest:
            raise InputError(f"{name} must be a whole number of at least {lowest}, not {value!r}.")
        if value >= 2**63:
            raise InputError(f"{name} must be less than 2**63, not {value}.")
    scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    if callable(rules):
        rules = {name_of(rules): rules}
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must be a Scenario, or a list of one or more.")
    if not isinstance(rules, Mapping) or not rules:
        raise InputError('rules must be a rule, or one or more by name: {"my rule": rule}.')
    distinct_names("scenarios", [scenario.name for scenario in scenarios])
    distinct_names("rules", [str(name) for name in rules])
    units = {getattr(scenario.stock, "ssb_unit", None): scenario.name for scenario in scenarios}
    if len(units) > 1:
        first, second, *_ = units.values()
        raise InputError(f"Scenarios {first!r} and {second!r} count SSB in different units; simulate them apart.")
    spans = {(s.history.first_year, s.first_managed_year, s.last_year): s.name for s in scenarios}
    if len(spans) > 1:
        first, second, *_ = spans.values()
        raise InputError(f"Scenarios {first!r} and {second!r} cover different years; simulate them apart.")
    for name, rule in rules.items():
        _try_rule(str(name), rule, scenarios, seed)
    return scenarios, {str(name): rule for name, rule in rules.items()}


def _try_rule(name: str, rule: Rule, scenarios: list[Scenario], seed: int) -> None:
    if not callable(rule) or isinstance(rule, type):
        raise InputError(f"Rule {name!r} is {rule!r}; it must be a function, or an instance of a rule class.")
    for scenario in scenarios:
        missing = [series for series in needs(rule) if series not in scenario.data_names]
        if missing:
            raise MissingDataError(
                f"Rule {name!r} needs {', '.join(missing)}, which scenario {scenario.name!r} lacks; "
                f"it has: {', '.join(scenario.data_names) or 'only catches'}."
            )
    if not hasattr(rule, "needs") and not scenarios[0].fixed_tacs:
        # A trial call, so that a mistake in a user's function shows before any long work.
        future = scenarios[0].start(Draws(seed, range(2)))
        record = DataRecord(future)
        decide(rule, record.observations(scenarios[0].first_managed_year, record.initial_tac, {}), name, future)


def require_room(cells: int, replicates: int, scenario: Scenario, variables: Collection[str] | None) -> None:
    """Refuse to keep the trajectories of `cells` pairs of rule and scenario if they cannot fit in memory."""
    count = _USUAL_VARIABLES if variables is None else len(variables)
    require_memory(
        8.0 * count * cells * replicates * len(scenario.years),
        "Use fewer replicates, keep fewer `variables`, or use `sweep`, which keeps only statistics.",
    )


@dataclass(frozen=True)
class _Batch:
    past: dict[str, Array]
    reference: dict[str, Array]
    projections: list[dict[str, Array]]


def _run_batch(scenario: Scenario, rules: dict[str, Rule], draws: Draws, kept: Collection[str] | None) -> _Batch:
    future = scenario.start(draws)

    def keep(results: dict[str, Array]) -> dict[str, Array]:
        return {key: values for key, values in results.items() if kept is None or key in kept}

    reference = {key: values[future.population.chosen] for key, values in future.population.reference.items()}
    return _Batch(keep(past(future)), reference, [keep(project(future, rules[name], name)) for name in rules])


def gather(
    scenarios: list[Scenario],
    rules: dict[str, Rule],
    replicates: int,
    seed: int,
    variables: Collection[str] | None = None,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """`simulate` for arguments that are already checked, without the record of its parameters."""
    names, years = list(rules), scenarios[0].years
    rules_per_task = max(1, 4 * _CHUNK // min(replicates, _CHUNK))
    cells = [
        (slice(r, r + rules_per_task), s, slice(start, min(start + _CHUNK, replicates)))
        for s in range(len(scenarios))
        for start in range(0, replicates, _CHUNK)
        for r in range(0, len(rules), rules_per_task)
    ]
    tasks = [
        partial(
            _run_batch,
            scenarios[s],
            {n: rules[n] for n in names[r]},
            Draws(seed, range(replicates)[i]),
            variables,
        )
        for r, s, i in cells
    ]
    shape = (len(rules), len(scenarios), replicates, len(years))
    yearly: dict[str, np.ndarray] = {}
    reference: dict[str, Array] = {}

    def variable(key: str) -> np.ndarray:
        if key not in yearly:
            yearly[key] = np.zeros(shape, np.int8) if key == "status" else np.full(shape, np.nan)
        return yearly[key]

    def store(batch: _Batch, r: slice, s: int, i: slice) -> None:
        for key, values in batch.past.items():
            variable(key)[r, s, i, : values.shape[1]] = values
        for offset, projection in enumerate(batch.projections):
            for key, values in projection.items():
                variable(key)[r.start + offset, s, i, -values.shape[1] :] = values
        for key, values in batch.reference.items():
            reference.setdefault(key, np.full(shape[1:3], np.nan))[s, i] = values

    for position, batch in run_tasks(tasks, client, progress, "Simulating"):
        store(batch, *cells[position])
        del batch  # or it would be held while the next one runs

    for key in set(variables or ()) - set(yearly) - set(reference):
        raise unknown("variable", key, gather(scenarios, rules, 1, seed).data_vars)
    status = {
        "flag_values": np.array(Status, np.int8),
        "flag_meanings": " ".join(s.name.lower() for s in Status),
    }
    return xr.Dataset(
        {key: (DIMENSIONS, yearly[key], status if key == "status" else {}) for key in sorted(yearly)}
        | {key: (DIMENSIONS[1:3], reference[key]) for key in sorted(reference)},
        {
            "rule": names,
            "scenario": [s.name for s in scenarios],
            "replicate": np.arange(replicates),
            "year": years,
        },
        {
            "seed": int(seed),
            "first_managed_year": scenarios[0].first_managed_year,
            "catch_unit": scenarios[0].history.catch_unit,
            **({"ssb_unit": unit} if (unit := getattr(scenarios[0].stock, "ssb_unit", None)) else {}),
        },
    )
