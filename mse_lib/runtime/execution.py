"""Running independent tasks, here or on a Dask cluster, with a progress bar."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from tqdm.auto import tqdm

from mse_lib.errors import InputError

Result = TypeVar("Result")

PROGRESS_VARIABLE = "MSE_PROGRESS"
_CLIENTS: dict[str, Any] = {}

# One task already uses every core.
_ONE_TASK_AT_A_TIME = threading.Lock()


def run_tasks(
    tasks: Sequence[Callable[[], Result]], client: Any = None, progress: bool = True, description: str = ""
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result as it finishes. Only work of some seconds shows a bar."""
    finished = _run_here(tasks) if client is None else _run_on_cluster(tasks, client)
    if progress and len(tasks) > 1 and os.environ.get(PROGRESS_VARIABLE) != "0":
        finished = iter(tqdm(finished, description, len(tasks), leave=False, delay=2))
    return finished


def _run_here(tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
    for position, task in enumerate(tasks):
        yield position, task()


def _run_on_cluster(tasks: Sequence[Callable[[], Result]], client: Any) -> Iterator[tuple[int, Result]]:
    import cloudpickle
    from distributed import as_completed

    # Sent as bytes, so that Dask does not look inside scenarios and rules for graphs of its own.
    pending = as_completed(loop=client.loop)
    positions = {}
    try:
        for position, task in enumerate(tasks):
            future = client.submit(_run_pickled, cloudpickle.dumps(task), pure=False)
            positions[future] = position
            pending.add(future)
        for future in pending:
            yield positions[future], future.result()
            del positions[future]
    finally:
        client.cancel(list(positions))


def _run_pickled(task: bytes) -> Any:
    import pickle

    with _ONE_TASK_AT_A_TIME:
        return pickle.loads(task)()


def connect(address: str | None) -> Any:
    """A Dask client for the scheduler at `address`, or None, to run here, if there is no address."""
    if address and (address not in _CLIENTS or _CLIENTS[address].status != "running"):
        _CLIENTS[address] = _client(address)
    return _CLIENTS[address] if address else None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: install this package with the extra "cluster".') from None
    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
