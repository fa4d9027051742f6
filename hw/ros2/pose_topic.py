"""Turning a topic's messages into poses, and judging whether a vehicle can be steered by them."""

import math
from collections import deque
from statistics import median
from typing import Any

from hw.link.protocol import MAX_POSE_AGE, PoseReport, printable_text

SLOWEST_RATE = 5.0  # Hz
_RATE_TOLERANCE = 0.9
_GAPS = 5  # from which the rate is judged
_BACKLOG = 64


class PoseTopic:
    """No clock and no I/O: `now` is in seconds on the caller's steady clock.

    Only the pose is read. Drivers disagree on the frame of an `Odometry`'s twist.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.stamp = 0, 0
        """The seconds and nanoseconds of the latest message, on the robot's clock."""
        self._reports: deque[PoseReport] = deque(maxlen=_BACKLOG)
        self._gaps: deque[float] = deque(maxlen=_GAPS)
        self._publisher: int | None = None
        self._frames, self._map_id = "", 0
        self._time, self._arrived = math.nan, -math.inf
        self._change = ""

    def add(self, publisher: int, message: Any, now: float) -> None:
        """Take an `Odometry`, a `PoseStamped` or a `PoseWithCovarianceStamped`."""
        header = message.header
        self.stamp = header.stamp.sec, header.stamp.nanosec
        time = header.stamp.sec + header.stamp.nanosec / 1e9
        frames = " > ".join(filter(None, (header.frame_id, getattr(message, "child_frame_id", ""))))
        if change := self._change_by(publisher, frames, time):
            self._change, self._map_id = change, self._map_id + 1
            self._gaps.clear()
        elif self._publisher is not None:
            self._gaps.append(time - self._time)
        self._publisher, self._frames, self._time, self._arrived = publisher, frames, time, now
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
        self._reports.append(
            PoseReport(time, 0.0, (p.x, p.y, p.z), (q.x, q.y, q.z, q.w), map_id=self._map_id)
        )

    def take(self) -> list[PoseReport]:
        """The poses since the last call, oldest first."""
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def silent(self, now: float) -> bool:
        return now - self._arrived > MAX_POSE_AGE

    def trouble(self, now: float) -> str:
        """Why the poses will not do, or an empty text."""
        needed = f"the node needs {SLOWEST_RATE:g} Hz or more, also at rest"
        gap = median(self._gaps) if self._gaps else math.nan
        if gap <= 0:
            return f"the stamps of {self.name} do not advance; set header.stamp to the capture time"
        if gap * SLOWEST_RATE * _RATE_TOLERANCE > 1:
            return f"{self.name} comes at about {1 / gap:.1g} Hz; {needed}"
        if self.silent(now):
            return f"{self.name} has a publisher, but is silent; {needed}"
        if len(self._gaps) < _GAPS:
            return self._change or f"{self.name} has only just begun"
        return ""

    def _change_by(self, publisher: int, frames: str, time: float) -> str:
        """What shows that this message is in another map than the one before, if anything."""
        if self._publisher is None:
            return ""
        if publisher != self._publisher:
            return f"{self.name} has another publisher: it was restarted, or there are two"
        if frames != self._frames:
            return printable_text(f"{self.name} changed frames from {self._frames} to {frames}")
        return f"the clock of {self.name} went back" if time < self._time - MAX_POSE_AGE else ""
