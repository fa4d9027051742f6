"""Running a node on the wall clock."""

import gc
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue

from hw.link.protocol import SILENCE, describe_drops
from hw.node.node import DriveError, Node

_LAST_STOP = 10.0  # s allowed for braking before the node exits all the same
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP")


def run_cycles(node: Node, finished: Callable[[], bool]) -> None:
    """Cycle until `finished`, and then until the vehicle is at rest.

    A late loop skips the cycles that it missed. An emulated vehicle moves only when it is cycled,
    so there they are made up, with no message taken until the node's clock is true again.
    """
    period, emulated, step = node.setup.offer.period, node.setup.emulated, node.cycle
    made_up, tolerated = (SILENCE * period, 2 * step) if emulated else (step, max(period / 5, step))
    gc.collect()
    gc.freeze()  # A full collection would stall the loop for tens of milliseconds.
    start, cycle, leaving = time.monotonic(), 0, None
    now = 0.0
    try:
        while leaving is None or (node.safety.phase != "stopped" and now < leaving + _LAST_STOP):
            if (early := start + cycle * step - time.monotonic()) > 0:
                time.sleep(early)
            elapsed = time.monotonic() - start
            lateness = elapsed - cycle * step
            if lateness >= made_up:
                cycle = int(elapsed / step)
            now = cycle * step
            node.sense(now)
            if leaving is None and finished():
                leaving = now
                node.stop("the node is shutting down", now)
            # The process may have stalled since the clock was read, and expiries need it true.
            if leaving is None and time.monotonic() - start - now < tolerated:
                node.listen(now)
            node.act(now, lateness)
            cycle += 1
    except DriveError as error:
        with suppress(Exception):
            node.stop(str(error), now)
        raise
    finally:
        gc.unfreeze()


def wall_clock_ticks(cycle: float) -> Iterator[float]:
    """The time [s] once each `cycle`, skipping those that are missed. A signal raises."""
    start = time.monotonic()
    with _signals() as caught:
        while not caught:
            time.sleep(cycle - (time.monotonic() - start) % cycle)
            yield time.monotonic() - start
    raise KeyboardInterrupt


def serve_node(node: Node) -> None:
    """Run a node for an operator: events go to the log, and Ctrl-C brakes and then returns."""
    with _signals() as caught, _background_log() as node.announce:
        vehicle = "an emulated vehicle" if node.setup.emulated else "the vehicle"
        node.announce(f"{vehicle} is listening on {node.link.address}; Ctrl-C brakes and exits")
        if node.feed.address:
            node.announce(f"waiting for poses on {node.feed.address}")
        if node.setup.geofence is None:
            node.announce("no geofence is set")
        run_cycles(node, lambda: bool(caught))
        node.announce(f"messages dropped: {describe_drops(node.dropped())}")


@contextmanager
def _signals() -> Iterator[list[int]]:
    caught: list[int] = []
    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    before = [signal.signal(number, lambda got, _: caught.append(got)) for number in numbers]
    try:
        yield caught
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


@contextmanager
def _background_log() -> Iterator[Callable[[str], None]]:
    """A paused terminal or a full pipe then blocks a sleeping thread, and not the loop."""
    lines: SimpleQueue[tuple[float, str] | None] = SimpleQueue()

    def write() -> None:
        for moment, line in iter(lines.get, None):
            stamp = time.strftime("%H:%M:%S", time.localtime(moment))
            with suppress(OSError):
                logging.getLogger("debtgate").info("%s %s", stamp, line)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield lambda line: lines.put((time.time(), line))
    finally:
        lines.put(None)
        writer.join(1.0)
