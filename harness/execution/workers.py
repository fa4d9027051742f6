"""Where tasks run: in this process, in local processes or on Dask. Only this process writes."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from typing import Any

import loky

from controllers.base.errors import DebtgateError, InputError
from harness.execution.tasks import FinishedPart, ShippedPlan, perform_shipped, run_part, ship_plan
from harness.planning.plan import Plan

MAX_WORKERS = 256
_RESUME = "finished parts are kept, and the same command resumes"
_QUICK_BATCH, _QUICK_EPISODES = 32, 1500
"""This many episodes of a plant this fast end sooner than a pool of processes pays."""

Parts = Generator[FinishedPart, None, None]


def run_locally(plan: Plan, numbers: Sequence[int], workers: int | None) -> Parts:
    """The parts in any order. By default every core is used, unless there is little to do."""
    if workers is None:
        quick = all(variant.prototype.traits.batch >= _QUICK_BATCH for variant in plan.variants)
        few = sum(map(plan.size, numbers)) <= _QUICK_EPISODES
        workers = 1 if (quick and few) or _unimportable(plan) else loky.cpu_count()
    workers = min(workers, len(numbers))
    if workers <= 1:
        yield from (run_part(plan, number) for number in numbers)
        return
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_begin, initargs=(os.getpid(), ship_plan(plan))
    )
    finished = False
    try:
        yield from _stream(numbers, lambda n: pool.submit(_work, n), futures.wait, lambda: workers)
        finished = True
    except loky.BrokenProcessPool:
        raise DebtgateError(f"a worker process died; {_RESUME}") from None
    finally:
        pool.shutdown(wait=not finished, kill_workers=not finished)


def require_importable(plan: Plan) -> None:
    if names := _unimportable(plan):
        raise InputError(f"workers cannot import {names[0]!r}; move the class into a module")


def _unimportable(plan: Plan) -> list[str]:
    """The plants defined in the running script or notebook, which only this process has."""
    return [name for name in plan.plugins if name.startswith("__main__:")]


@contextmanager
def connect_dask(address: str) -> Iterator[Any]:
    """A Dask client."""
    if not address.strip():
        raise InputError("--scheduler: the address is empty")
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


def on_dask(plan: Plan, numbers: Sequence[int], client: Any) -> Parts:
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
            lambda number: client.submit(perform_shipped, shipment, number, pure=False),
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


_shipment: ShippedPlan


def _begin(parent: int, shipment: ShippedPlan) -> None:
    global _shipment
    _shipment = shipment
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _work(number: int) -> FinishedPart:
    return perform_shipped(_shipment, number)
