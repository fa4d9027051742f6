"""Telling motion from a jump, in all six degrees of freedom and without the filter's help.

Each step from pose to pose is compared with the mean velocity, in the body's own frame, of the
steps just before it. The difference may be as large as noise and a hard acceleration can explain.
"""

import math
from collections import deque
from typing import NamedTuple

from controllers.base.arrays import Floats
from hw.pose.poses import Pose

_WINDOW = 0.14  # s of earlier steps
_SIGMAS = 6.5  # White noise passes this in three dimensions once in 3e8 poses.
_SPEED_ERROR = 0.15
_PATIENCE = 3  # After this many jumps in a row it is the remembered velocity that is wrong.


class StepAllowance(NamedTuple):
    """What can be believed of a translation [m] or a rotation [rad]."""

    jump: float
    noise: float
    rate: float
    acceleration: float


class JumpDetector:
    """The last few steps of a pose stream."""

    def __init__(self, linear: StepAllowance, angular: StepAllowance) -> None:
        self._allowances = linear, angular
        self.step: tuple[float, ...] = (0.0,) * 6
        """The last step that was judged: its translation [m] and its rotation vector [rad]."""
        self._steps: deque[tuple[float, ...]] = deque(maxlen=256)
        self._refused = 0

    @property
    def knows_velocity(self) -> bool:
        """False at first, and after `forget` or a run of jumps."""
        return bool(self._steps)

    def forget(self) -> None:
        """Drop the remembered velocity."""
        self._steps.clear()
        self._refused = 0

    def jump(self, before: Floats, after: Floats, dt: float) -> tuple[float, float] | None:
        """The unexplained distance and angle between two 4x4 poses, or None if it is motion."""
        step = self.step = _displacement(before, after)
        span, *travelled = map(math.fsum, zip((0.0,) * 7, *self._steps, strict=True))
        ahead = dt / span if span else 0.0
        expected = [ahead * part for part in travelled]
        distance, angle = math.dist(step[:3], expected[:3]), math.dist(step[3:], expected[3:])
        scatter = math.hypot(1, 1 + ahead, ahead)
        for error, guess, allowed in zip(
            (distance, angle), (expected[:3], expected[3:]), self._allowances, strict=True
        ):
            limit = max(allowed.jump, _SIGMAS * scatter * allowed.noise)
            limit += allowed.acceleration * dt * (dt + span) / 2 if span else allowed.rate * dt
            if error > limit + _SPEED_ERROR * math.hypot(*guess):
                self._refused += 1
                if self._refused == _PATIENCE:
                    self.forget()
                return distance, angle
        self._refused = 0
        self._steps.append((dt, *step))
        span += dt
        while span - self._steps[0][0] >= _WINDOW:
            span -= self._steps.popleft()[0]
        return None


def _displacement(before: Floats, after: Floats) -> tuple[float, ...]:
    """The translation and rotation vector from one pose to the next, in the first one's frame."""
    relative = before[:3, :3].T @ after[:3]
    relative[:, 3] -= before[:3, 3] @ before[:3, :3]
    _, translation, (i, j, k, w), *_ = Pose.from_matrix(0.0, relative)
    sine = math.hypot(i, j, k)
    scale = 2 * math.atan2(sine, w) / sine if sine else 0.0
    return *translation, scale * i, scale * j, scale * k
