"""Running one function over many shards, here or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from brahmic_verify import __version__
from brahmic_verify.errors import InputError, UnfinishedError, first_line

Setup = TypeVar("Setup")
Task = TypeVar("Task")
Result = TypeVar("Result")

OnProgress = Callable[[int, int], None]  # Takes how many more bytes and shards are done.

WAIT_SECONDS = 60


def quietly(size: int, shards: int) -> None:
    """An `OnProgress` for callers that show none."""


def run_each(
    function: Callable[[Setup, Task], Result],
    setup: Setup,
    tasks: Sequence[Task],
    *,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Result]]:
    """Results as they finish. `setup` goes to each worker once, not with each task."""
    if scheduler is None or not tasks:
        return ((task, function(setup, task)) for task in tasks)
    return _on_cluster(function, setup, tasks, scheduler)


def overlapped(
    function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[tuple[Task, Result]]:
    """Yield results in order from two threads, so that the next task is made while they work."""
    pool = ThreadPoolExecutor(2)
    begun = ((task, pool.submit(function, task)) for task in tasks)
    try:
        waiting = deque(islice(begun, 3))
        while waiting:
            task, future = waiting.popleft()
            yield task, future.result()
            waiting.extend(islice(begun, 1))
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    function: Callable[[Setup, Task], Result], setup: Setup, tasks: Sequence[Task], address: str
) -> Iterator[tuple[Task, Result]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install the `dask` extra") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler at {address} ({first_line(error)}); start `dask scheduler`"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_SECONDS)
        except TimeoutError:
            raise InputError(f"{address} has no workers; start `dask worker {address}`") from None
        # A task, not scattered data: the scheduler can make it again if its worker dies.
        shared = client.submit(partial(_same_version, __version__, setup), pure=False)
        waiting, running = iter(tasks), dict[Any, Task]()
        finished = dask.as_completed(loop=client.loop)
        try:
            while True:
                # Few at a time, so that results do not pile up on the workers.
                room = max(2 * sum(client.nthreads().values()), 2) - len(running)
                for task in islice(waiting, max(room, 0)):
                    future = client.submit(partial(_run, function, task), shared, pure=False)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                yield running.pop(future), future.result()
        except (dask.KilledWorker, dask.CancelledError, OSError) as error:
            raise UnfinishedError(
                f"the cluster at {address} lost the work ({first_line(error)}); "
                "see its logs, then run the command again"
            ) from None


def _same_version(version: str, setup: Setup) -> Setup:
    if version != __version__:
        raise InputError(f"a worker has brahmic-verify {__version__}; install {version} on each")
    return setup


def _run(function: Callable[[Setup, Task], Result], task: Task, setup: Setup) -> Result:
    return function(setup, task)
