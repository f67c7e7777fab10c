"""`sweep`: the statistics of many rules and scenarios, without keeping their trajectories."""

from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mse_lib.engine.decision import Rule
from mse_lib.engine.metrics import STANDARD, Statistic, performance
from mse_lib.engine.scenario import Scenario
from mse_lib.engine.simulation import Rules, Scenarios, checked, gather, require_room
from mse_lib.runtime.checkpoints import Checkpoint
from mse_lib.runtime.execution import run_tasks

# The trajectories in memory at once: about 100 MB.
_TRAJECTORIES_PER_TASK = 8000


def sweep(
    scenarios: Scenarios,
    rules: Rules,
    statistics: Statistic | Iterable[Statistic] = STANDARD,
    replicates: int = 100,
    seed: int = 1,
    *,
    interval: float = 0.8,
    variables: Collection[str] | None = None,
    client: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The table that `performance(simulate(...))` gives, in memory that does not grow with rules or scenarios.

    `rules.grid` makes the rules for a grid of parameters. Naming the `variables` that the statistics use saves
    time. With a `checkpoint` folder, finished parts are kept, and the same call resumes after an interruption.
    """
    scenarios, rules = checked(scenarios, rules, replicates, seed)
    require_room(1, replicates, scenarios[0], variables)
    statistics = [statistics] if isinstance(statistics, Statistic) else list(statistics)
    names, size = list(rules), max(1, _TRAJECTORIES_PER_TASK // replicates)
    batches = [{name: rules[name] for name in names[start : start + size]} for start in range(0, len(names), size)]
    tasks = [
        partial(_evaluate, scenario, batch, statistics, replicates, seed, interval, variables)
        for scenario in scenarios
        for batch in batches
    ]
    kept = [Checkpoint(Path(checkpoint), task) for task in tasks] if checkpoint else []
    tables = [part.read() for part in kept] or [None] * len(tasks)
    missing = [position for position, table in enumerate(tables) if table is None]
    for done, table in run_tasks([tasks[position] for position in missing], client, progress, "Sweeping"):
        tables[missing[done]] = table
        if kept:
            kept[missing[done]].write(table)
    order = {name: position for position, name in enumerate(names)}
    return pd.concat(tables).sort_values("rule", key=lambda rule: rule.map(order), kind="stable", ignore_index=True)


def _evaluate(
    scenario: Scenario,
    rules: dict[str, Rule],
    statistics: list[Statistic],
    replicates: int,
    seed: int,
    interval: float,
    variables: Collection[str] | None,
) -> pd.DataFrame:
    return performance(gather([scenario], rules, replicates, seed, variables), statistics, interval)
