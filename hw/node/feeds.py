"""Where the node's poses come from. Nothing here blocks, and no vision runs in this process."""

import math
import multiprocessing
import os
import signal
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from multiprocessing.connection import Connection
from statistics import median_low
from typing import Any

import msgspec

from controllers.base.errors import DebtgateError, InputError
from hw.drive import PoseSource
from hw.link.listener import Listener
from hw.link.protocol import MAX_POSE_AGE, PoseReport, decode_pose
from hw.node.corrections import SLOW_CLOCK
from hw.pose.poses import Pose

_DRIFT = 1e-3
"""By how much another clock may run slower than it was found to, in seconds a second."""
_SPELL = 0.5  # s over which the quickest report is found, to tell the rate of its clock
_SPELLS = 10


class PoseFeed(ABC):
    """A source of poses."""

    dropped: Mapping[str, int] = Counter()
    address: str | None = None
    """Where it listens, if anywhere."""

    @abstractmethod
    def poll(self, now: float) -> Iterable[Pose]:
        """The poses that have arrived, with their capture times on the clock of `now`."""

    def trouble(self) -> str:
        """Why its poses cannot be used just now, or an empty text."""
        return ""

    def extras(self) -> Mapping[str, float]:
        """Further values for each state message."""
        return {}

    def allow_slow_clock(self, slowest: float) -> None:  # noqa: B027
        """Take by how many seconds a second the source's clock may fall behind ours."""

    def standing(self, at_rest: bool) -> None:  # noqa: B027
        """Take note of whether the vehicle is stopped."""

    def close(self) -> None:  # noqa: B027
        """Release sockets and processes."""


class Restamper:
    """Puts another clock's reports on ours.

    The offset is the least ever seen, that of the quickest message. So a report that was held up
    on its way is known to be old, however fresh it was when sent. A clock that runs slow looks like
    a backlog that grows, so its rate is learnt only while `learning`, and only up to `slowest`
    seconds a second.
    """

    def __init__(self, slowest: float = SLOW_CLOCK) -> None:
        self.learning, self.slowest = True, slowest
        self.too_slow = False
        """Whether the reports keep falling behind faster than that."""
        self.held_up = 0.0
        """How much longer [s] than the quickest the newest report seems to have taken."""
        self._newest: PoseReport | None = None
        self._offset, self._drift = 0.0, _DRIFT
        self._quickest: deque[tuple[float, float]] = deque(maxlen=_SPELLS)
        self._maps, self._spell_began = 0, -math.inf

    def __call__(self, report: PoseReport, now: float) -> Pose:
        newest, offset = self._newest, now - report.age - report.time
        if not newest or report.map_id != newest.map_id or report.time < newest.time - MAX_POSE_AGE:
            self._newest, self._offset, self._maps = report, offset, self._maps + 1
            self._quickest.clear()
        elif report.time > newest.time:
            self._learn(report.time, offset, now)
            drifted = self._offset + self._drift * (report.time - newest.time)
            self._newest, self._offset = report, min(drifted, offset)
            self.held_up = offset - self._offset
        captured = report.time + self._offset
        return Pose(captured, report.position, report.quat_xyzw, report.tracking, self._maps)

    def _learn(self, stamp: float, offset: float, now: float) -> None:
        spells = self._quickest
        if spells and now - self._spell_began < _SPELL:
            spells[-1] = min(spells[-1], (offset, stamp))
            return
        slopes = [(new - old) / (t1 - t0) for (old, t0), (new, t1) in pairwise(spells)]
        if self.learning and len(slopes) > 1:
            # The median passes over a backlog that came all at once.
            self._drift = _DRIFT + 1.5 * min(max(median_low(slopes), 0.0), self.slowest)
        self.too_slow = len(slopes) > 3 and min(slopes[-4:]) > _DRIFT + 1.5 * self.slowest
        spells.append((offset, stamp))
        self._spell_began = now


class RestampedFeed(PoseFeed):
    """Poses that are stamped by a clock of their own."""

    def __init__(self) -> None:
        self._restamp = Restamper()

    def trouble(self) -> str:
        if self._restamp.held_up <= MAX_POSE_AGE and not self._restamp.too_slow:
            return ""
        return (
            "poses fall behind: they are held up on their way, or their source's clock was paused "
            "or runs slow (then raise corrections.slow_clock); mend that, and restart the node"
        )

    def allow_slow_clock(self, slowest: float) -> None:
        self._restamp.slowest = slowest

    def standing(self, at_rest: bool) -> None:
        self._restamp.learning = at_rest


class SlamFeed(RestampedFeed):
    """Poses that an external SLAM system publishes."""

    def __init__(self, listener: Listener[PoseReport]) -> None:
        super().__init__()
        self._listener, self.dropped, self.address = listener, listener.dropped, listener.address

    def poll(self, now: float) -> Iterable[Pose]:
        return [self._restamp(report, now) for _, report in self._listener.receive()]

    def close(self) -> None:
        self._listener.close()


class SourceFeed(RestampedFeed):
    """The poses of a user's `PoseSource`. Once that has raised, there are no more."""

    def __init__(self, source: PoseSource) -> None:
        super().__init__()
        self._source = source
        self._trouble, self._extras = "", dict[str, float]()

    def poll(self, now: float) -> Iterable[Pose]:
        source = self._source
        try:
            self._trouble = source.trouble()
            self._extras = {str(name): float(value) for name, value in source.extras().items()}
            return [self._restamp(_checked(report), now) for report in source.poses()]
        except Exception as error:
            raise DebtgateError(f"{type(source).__name__} failed: {error}") from error

    def trouble(self) -> str:
        return self._trouble or super().trouble()

    def extras(self) -> Mapping[str, float]:
        return self._extras


class HelperProcess:
    """`work(pipe, *arguments)` in a process of its own, which ends when this one does.

    It sends one message when it is ready, and the constructor waits for that.
    """

    def __init__(self, work: Callable[..., None], *arguments: object) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_help, args=(work, theirs, *arguments), daemon=True)
        self._process.start()
        theirs.close()
        try:
            self.greeting = self.receive()
        except BaseException:
            self.close()
            raise

    def send(self, message: object) -> None:
        """A helper that has failed is found out by `receive`."""
        with suppress(OSError):
            self.pipe.send(message)

    def receive(self) -> Any:
        """The next message. If the helper has failed, its error is raised here."""
        try:
            message = self.pipe.recv()
        except (EOFError, OSError):
            raise DebtgateError("the vision process has ended") from None
        if isinstance(message, DebtgateError):
            raise message
        return message

    def close(self) -> None:
        self.pipe.close()
        self._process.kill()
        self._process.join()


class HelperFeed(PoseFeed):
    """Poses that a helper sends, stamped with the machine's monotonic clock."""

    def __init__(self, helper: HelperProcess) -> None:
        self._helper, self._restamp = helper, Restamper()

    def poll(self, now: float) -> Iterable[Pose]:
        if not self._helper.pipe.poll():
            return ()
        pose: Pose = self._helper.receive()
        return (self._restamp(PoseReport(pose.t, time.monotonic() - pose.t, *pose[1:]), now),)

    def close(self) -> None:
        self._helper.close()


def _checked(report: PoseReport) -> PoseReport:
    """A report as the wire would give it: in plain floats, each held to its range."""
    return decode_pose(msgspec.msgpack.encode(report, enc_hook=lambda value: value.tolist()))


def _help(work: Callable[..., None], pipe: Connection, *arguments: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The node needs its poses while it brakes.
    if hasattr(os, "nice"):
        os.nice(2)
    with suppress(EOFError, ConnectionError):
        try:
            work(pipe, *arguments)
        except DebtgateError as error:
            pipe.send((InputError if isinstance(error, InputError) else DebtgateError)(str(error)))
