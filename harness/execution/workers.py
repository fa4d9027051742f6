"""Where tasks run: in this process, in local processes or on Dask. Only this process writes."""

import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self, TypeVar

import loky

from controllers.base.errors import DebtgateError, InputError
from harness.execution import worker_process
from harness.execution.tasks import (
    FinishedPart,
    PartAuditor,
    ShippedPlan,
    run_part,
    run_shipped_part,
    ship_plan,
)
from harness.planning.plan import Plan
from plants.emulator.process import EMULATORS

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 256
_RESUME = "finished parts are kept, and the same command resumes"
_QUICK_BATCH, _QUICK_EPISODES = 32, 1500
"""This many episodes of a plant this fast end sooner than a pool of processes pays."""
_MOST_READERS = 8  # Beyond these, starting a process costs more than its share of an audit.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # Each core has a worker already.
    # glibc keeps the memory of one part for the next, where it would fault every page in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
}

Parts = Generator[FinishedPart, None, None]
Item = TypeVar("Item")
Answer = TypeVar("Answer")


def workers_to_read(episodes: int, asked: int | None) -> int:
    """How many processes audit stored episodes: by default one a core, unless they are few."""
    if asked is None:
        return 1 if episodes <= _QUICK_EPISODES else min(loky.cpu_count(), _MOST_READERS)
    if not isinstance(asked, Integral) or not 1 <= asked <= MAX_WORKERS:
        raise InputError(f"--workers should be from 1 to {MAX_WORKERS}; got {asked!r:.60}")
    return int(asked)


def workers_to_run(plan: Plan, asked: int | None) -> int:
    """How many processes run a plan: by default one a core, unless there is little to do."""
    quick = all(variant.prototype.traits.batch >= _QUICK_BATCH for variant in plan.variants)
    if asked is not None:
        count = workers_to_read(plan.episodes, asked)
    elif (quick and plan.episodes <= _QUICK_EPISODES) or _unimportable(plan):
        count = 1
    else:
        count = loky.cpu_count()
    return max(1, min(count, len(plan.tasks)))


def has_spare_core(plan: Plan) -> bool:
    """Whether a plan runs in this process alone, with no deadline, and leaves a core idle."""
    simulated = all(variant.prototype.traits.repeatable for variant in plan.variants)
    return simulated and workers_to_run(plan, None) == 1 < loky.cpu_count()


class LocalWorkers:
    """Processes on this machine, started by their first task."""

    def __init__(self, count: int, plan: Plan | None = None, *, apart: bool = False) -> None:
        """A count of 1 means this process, unless `apart`."""
        self.count, self.apart, self._plan = count, apart or count > 1, plan
        self._pool: loky.ProcessPoolExecutor | None = None
        if self.apart:
            arguments = os.getpid(), tuple(ship_plan(plan)) if plan else ()
            self._pool = loky.ProcessPoolExecutor(
                count, initializer=worker_process.start_worker, initargs=arguments, env=_ENVIRONMENT
            )

    def run_parts(self, numbers: Sequence[int], auditor: PartAuditor | None) -> Parts:
        """The plan's parts with these numbers, in any order."""
        assert self._plan is not None
        if self._pool is None or len(numbers) == 1:
            EMULATORS.open()
            with closing(EMULATORS):
                yield from (run_part(self._plan, number, auditor) for number in numbers)
        else:
            submit = partial(self._pool.submit, worker_process.run_task, _run_part_here, auditor)
            yield from _stream(numbers, submit, futures.wait, lambda: self.count)

    def map(self, work: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """The answers in order. Workers begin at once, and keep only a few tasks ahead."""
        if (pool := self._pool) is None:
            return map(work, items)
        submitted = (pool.submit(worker_process.run_task, work, item) for item in items)
        flying = deque(islice(submitted, 2 * self.count))

        def answers() -> Iterator[Answer]:
            while flying:
                flying.extend(islice(submitted, 1))
                yield flying.popleft().result()

        return answers()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=error is not None, kill_workers=error is not None)
        if isinstance(error, loky.BrokenProcessPool):
            raise DebtgateError(f"a worker process died; {_RESUME}") from None


def require_importable(plan: Plan) -> None:
    if names := _unimportable(plan):
        raise InputError(f"workers cannot import {names[0]!r}; move the class into a module")


def _unimportable(plan: Plan) -> list[str]:
    """The plants defined in the running script or notebook, which only this process has."""
    return [name for name in plan.plugins if name.startswith("__main__:")]


@contextmanager
def connect_dask(address: str) -> Iterator["Client"]:
    """A Dask client."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"--scheduler: should be an address; got {address!r:.60}")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install debtgate with its 'dask' extra") from None
    try:
        client = distributed.Client(address)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at {address!r}: {error}") from None
    # A client that has lost its scheduler logs a traceback as it closes; `on_dask` has said why.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    try:
        yield client
    finally:
        logger.setLevel(logging.CRITICAL)
        client.close()
        logger.setLevel(level)


def on_dask(
    plan: Plan, numbers: Sequence[int], client: "Client", auditor: PartAuditor | None
) -> Parts:
    """The parts in any order. The scheduler gives a lost worker's tasks to another."""
    import distributed

    def threads() -> int:
        return int(sum(client.nthreads().values()))

    try:
        if numbers and not threads():
            logging.getLogger("debtgate").info("Waiting for a worker to join the scheduler")
        # A task's result can be made again when its worker dies; scattered data cannot.
        shipment = client.submit(ShippedPlan, *ship_plan(plan), pure=False)
        yield from _stream(
            numbers,
            lambda number: client.submit(run_shipped_part, shipment, number, auditor, pure=False),
            distributed.wait,
            threads,
        )
    except DebtgateError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:300]
        if client.status != "running":
            cause = "the connection to the scheduler was lost"
        raise DebtgateError(f"Dask failed: {cause}; {_RESUME}") from error


def _stream(
    numbers: Sequence[int],
    submit: Callable[[int], Any],
    wait: Callable[..., Any],
    capacity: Callable[[], int],
) -> Parts:
    """Keep two tasks in flight for each worker, so that results never pile up in memory."""
    waiting, flying = list(reversed(numbers)), set[Any]()
    while waiting or flying:
        room = 2 * max(1, capacity()) - len(flying)
        flying |= {submit(waiting.pop()) for _ in range(min(room, len(waiting)))}
        done, flying = wait(flying, return_when="FIRST_COMPLETED")
        yield from (future.result() for future in done)


def _run_part_here(auditor: PartAuditor | None, number: int) -> FinishedPart:
    return run_shipped_part(ShippedPlan(*worker_process.shipped_plan), number, auditor)
