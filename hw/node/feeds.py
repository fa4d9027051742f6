"""Where the node's poses come from. Nothing here blocks, and no vision runs in this process."""

import multiprocessing
import os
import signal
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from controllers.base.errors import DebtgateError, InputError
from hw.link.listener import Listener
from hw.link.protocol import MAX_POSE_AGE, PoseReport
from hw.pose.poses import Pose

_DRIFT = 1e-3
"""The most by which another clock may run slow, in seconds a second."""


class PoseFeed(ABC):
    """A source of poses."""

    dropped: Mapping[str, int] = Counter()
    address: str | None = None
    """Where it listens, if anywhere."""

    @abstractmethod
    def poll(self, now: float) -> Iterable[Pose]:
        """The poses that have arrived, with their capture times on the clock of `now`."""

    def close(self) -> None:  # noqa: B027
        """Release sockets and processes."""


class Restamper:
    """Puts another clock's reports on ours.

    The offset is the least ever seen, that of the quickest message. So a report that was held up
    on its way is known to be old, however fresh it was when sent.
    """

    def __init__(self) -> None:
        self._newest: PoseReport | None = None
        self._offset = 0.0
        self._maps = 0

    def __call__(self, report: PoseReport, now: float) -> Pose:
        newest, offset = self._newest, now - report.age - report.time
        if not newest or report.map_id != newest.map_id or report.time < newest.time - MAX_POSE_AGE:
            self._newest, self._offset, self._maps = report, offset, self._maps + 1
        elif report.time > newest.time:
            drifted = self._offset + _DRIFT * (report.time - newest.time)
            self._newest, self._offset = report, min(drifted, offset)
        captured = report.time + self._offset
        return Pose(captured, report.position, report.quat_xyzw, report.tracking, self._maps)


class SlamFeed(PoseFeed):
    """Poses that an external SLAM system publishes."""

    def __init__(self, listener: Listener[PoseReport]) -> None:
        self._listener, self._restamp = listener, Restamper()
        self.dropped, self.address = listener.dropped, listener.address

    def poll(self, now: float) -> Iterable[Pose]:
        return [self._restamp(report, now) for _, report in self._listener.receive()]

    def close(self) -> None:
        self._listener.close()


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


def _help(work: Callable[..., None], pipe: Connection, *arguments: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The node needs its poses while it brakes.
    if hasattr(os, "nice"):
        os.nice(2)
    with suppress(EOFError, ConnectionError):
        try:
            work(pipe, *arguments)
        except DebtgateError as error:
            pipe.send((InputError if isinstance(error, InputError) else DebtgateError)(str(error)))
