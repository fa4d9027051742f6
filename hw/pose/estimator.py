"""The planar state from late and noisy 6-DoF poses, with wheel, gyro and command data if present.

The filter's belief is kept at the time of the newest pose. Everything fresher waits in a queue
and is replayed on a copy whenever an estimate is asked for, so each datum acts at its own time
whatever the latency. Nothing here reads a clock or does I/O.
"""

import math
from bisect import bisect_right
from enum import StrEnum
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from controllers.base.arrays import Floats
from controllers.base.config import Table
from controllers.base.jit import bind
from controllers.model import Motion
from hw.pose import ekf
from hw.pose.jumps import JumpDetector, StepAllowance
from hw.pose.poses import Mount, Pose, Vector, flatten_pose

Amount = Annotated[float, Field(ge=1e-6, le=1e3)]

_QUEUE = 2048
_SAME_TIME = 1e-6
_LARGEST_INPUT = 1e3
_MOST_AGITATION = math.log(1e4)


class EstimatorSettings(Table):
    """The estimator's settings, in SI units. Noises are standard deviations of one reading."""

    mount: Mount = Mount()
    position_noise: Amount = 0.01
    heading_noise: Amount = 0.003
    speed_noise: Amount = 0.01
    gyro_noise: Amount = 0.005
    max_gap: Amount = 0.5
    """A longer time between poses, or an older pose, is a gap."""
    jump_distance: Amount = 0.1
    jump_angle: Amount = 0.08
    """A step that differs by more than these from what the motion so far explains is a jump."""
    max_speed: Amount = 3.0
    max_turn_rate: Amount = 2.0
    """These two bound the first step, when there is no motion so far."""
    max_acceleration: Amount = 3.0
    max_turn_acceleration: Amount = 6.0


class PoseStatus(StrEnum):
    """What a pose was taken for. Only `OK` counts as motion."""

    OK = "ok"
    DUPLICATE = "duplicate"
    """No newer than the last pose, and ignored."""
    JUMP = "jump"
    RESET = "reset"
    """The source started a new map, or its clock went back."""
    GAP = "gap"
    LOST = "lost"
    """The source is not tracking, or its numbers are not a pose. Ignored."""


class Estimate(NamedTuple):
    """The state at one time. Do not act on `motion` while there is a `fault`."""

    motion: Motion
    age: float
    """Since the capture of the newest usable pose [s]."""
    fault: str | None


class Estimator:
    """Feed it poses and inputs stamped on one clock, and ask it for the state at any later time."""

    def __init__(self, settings: EstimatorSettings | None = None) -> None:
        s = self.settings = settings or EstimatorSettings()
        position_noise = math.hypot(s.position_noise, s.heading_noise * s.mount.reach)
        self._tuning = ekf.FilterTuning(
            position_noise, s.heading_noise, s.speed_noise, s.gyro_noise
        )
        self._jumps = JumpDetector(
            StepAllowance(s.jump_distance, position_noise, s.max_speed, s.max_acceleration),
            StepAllowance(s.jump_angle, s.heading_noise, s.max_turn_rate, s.max_turn_acceleration),
        )
        self._inputs = np.empty((_QUEUE, 5))
        self._times: list[float] = []
        self._last: Pose | None = None
        self.body: Floats = np.eye(4)
        """The newest usable pose, unfiltered, as the body's (4, 4) transform in the level frame."""
        self.place: Vector = 0.0, 0.0, 0.0
        """Its x, y [m] and heading [rad]."""
        self._lost = False
        self._fault: str | None = None
        self._restart(0.0)
        ekf.reset_to_pose(self._belief, (0.0, 0.0, 0.0), self._tuning)
        self._predict = bind(ekf.predict_until, self._belief, self._inputs, 0.0, self._tuning)
        self._correct = bind(ekf.correct_with_pose, self._belief, self.place, self._tuning)
        self._correct(self._belief, self.place, self._tuning)

    @property
    def step(self) -> tuple[float, ...]:
        """The last motion from pose to pose, in the body's frame: translation, rotation vector."""
        return self._jumps.step

    def add_pose(self, pose: Pose) -> PoseStatus:
        """Take the next pose. A jump, reset or gap moves the state, but never its velocity."""
        if not pose.usable:
            self._lost = True
            self._latch("tracking lost")
            return PoseStatus.LOST
        last, t = self._last, float(pose.t)
        if last is not None and -self.settings.max_gap <= t - last.t < _SAME_TIME:
            return PoseStatus.DUPLICATE
        body = self.settings.mount.body(pose)
        status = PoseStatus.OK if last is None else self._judge(last, pose, body)
        if not self._jumps.knows_velocity:
            self._restart(t)
        self._absorb_inputs(t)
        self.place = flatten_pose(body)
        if last is None or status is not PoseStatus.OK:
            ekf.reset_to_pose(self._belief, self.place, self._tuning)
        else:
            self._adapt(self._correct(self._belief, self.place, self._tuning))
        self._last, self.body, self._lost = pose, body, False
        return status

    def add_inputs(
        self,
        t: float,
        speed: float = math.nan,
        yaw_rate: float = math.nan,
        a_v: float = math.nan,
        a_omega: float = math.nan,
    ) -> None:
        """Take fresh data, in time order, with NaN for what is absent.

        `speed` is the mean rim speed of the wheels, which may slip. `yaw_rate` is a gyro's, never
        one worked out from wheels. `a_v` and `a_omega` are commanded from `t` until the next call.
        """
        if not math.isfinite(t):
            return
        if times := self._times:
            t = max(t, times[-1])
            # No usable pose can precede these any more, and replaying them would only take time.
            if len(times) == _QUEUE or times[-1] - times[0] > 2 * self.settings.max_gap:
                self._absorb_inputs(times[max(len(times) // 2 - 1, 0)])
        values = speed, yaw_rate, a_v, a_omega
        self._inputs[len(times)] = t, *[x if abs(x) < _LARGEST_INPUT else math.nan for x in values]
        times.append(float(t))

    def estimate(self, now: float) -> Estimate:
        """The state at `now`. Asking changes nothing."""
        if self._last is None:
            return Estimate((math.nan,) * 5, math.inf, self._fault or "no pose yet")
        belief = self._belief.copy()
        self._predict(belief, self._inputs[: self._due(now)], float(now), self._tuning)
        x, y, theta, v, omega = belief[ekf.MEAN, :5].tolist()
        age, fault = now - self._last.t, self._fault
        if fault is None and not age <= self.settings.max_gap:
            fault = f"no pose for {age:.2f} s"
        if fault is None and age < -self.settings.max_gap:
            fault = f"a pose is stamped {-age:.2f} s in the future"
        return Estimate((x, y, theta, v, omega), age, fault)

    def acknowledge(self) -> None:
        """Clear the latched fault, unless tracking is still lost."""
        self._fault = "tracking lost" if self._lost else None

    def _latch(self, fault: str) -> None:
        self._fault = self._fault or fault

    def _judge(self, last: Pose, pose: Pose, body: Floats) -> PoseStatus:
        dt = pose.t - last.t
        if pose.map_id != last.map_id or dt < 0:
            self._latch("map reset" if dt > 0 else f"the poses' clock went back {-dt:.2f} s")
            status = PoseStatus.RESET
        elif dt > self.settings.max_gap:
            self._latch(f"no pose for {dt:.2f} s")
            status = PoseStatus.GAP
        elif jump := self._jumps.jump(self.body, body, dt):
            self._latch(f"pose jump of {jump[0]:.2f} m and {jump[1]:.2f} rad")
            status = PoseStatus.JUMP
        else:
            status = PoseStatus.OK
        if not 0 < dt <= self.settings.max_gap:
            self._jumps.forget()
        return status

    def _restart(self, t: float) -> None:
        """Begin again with no knowledge of velocity but what the last inputs before `t` give."""
        self._drop(self._due(t - self.settings.max_gap))
        self._belief = ekf.new_belief(t - self.settings.max_gap, self.settings.max_speed)
        self._agitation = [0.0, 0.0]
        self._innovations = 0.0, 0.0, 0.0

    def _due(self, t: float) -> int:
        return bisect_right(self._times, t + _SAME_TIME)

    def _drop(self, count: int) -> None:
        queued = len(self._times)
        self._inputs[: queued - count] = self._inputs[count:queued]
        del self._times[:count]

    def _absorb_inputs(self, t: float) -> None:
        count = self._due(t)
        self._predict(self._belief, self._inputs[:count], t, self._tuning)
        self._drop(count)

    def _adapt(self, innovations: tuple[float, float, float]) -> None:
        """Raise the process noise while the filter lags, as in a skid or on a nimbler vehicle.

        Successive innovations of a lagging filter agree in sign; those of mere noise do not.
        """
        x, y, theta = (a * b for a, b in zip(innovations, self._innovations, strict=True))
        self._innovations = innovations
        for axis, agreement in enumerate((x + y, theta)):
            level = self._agitation[axis] + 0.1 * min(max(agreement, -10.0), 10.0) - 0.05
            self._agitation[axis] = min(max(level, 0.0), _MOST_AGITATION)
        linear, angular = map(math.exp, self._agitation)
        self._tuning = ekf.FilterTuning(*self._tuning[:4], linear, angular)
