"""Signs that a feedback loop has lost its feedback, and would drive on without end.

Each watch has no clock and no I/O. Its `fault` gives a reason in words, or None.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence

from controllers.geometry import wrap
from hw.pose.poses import Vector
from hw.wheel_control import WHEELS, Chassis

STILL = 0.03
"""A rim that is slower than this [m/s] counts as at rest."""

_SATURATED = 0.9  # of the torque limit, as encoder noise keeps a torque from resting on it
_LONGEST_SATURATION = 0.3  # s
_SWINGS, _SWINGING = 4, 0.6  # A loop chatters if it hits its limit so often within so many seconds.
_WHEEL_MARGIN = 0.4  # m/s at the rim
_GLITCH = 0.004  # s
_PAST_LIMIT = 1.25
_BODY_PATIENCE = 0.25  # s


class _Envelope:
    """The range in which something may lie that follows a target with this time constant [s]."""

    def __init__(self, following: float) -> None:
        self.low = self.high = 0.0
        self._following = following

    def follow(self, target: float, seconds: float) -> None:
        share = seconds / (seconds + self._following)
        self.low = min(target, self.low + share * (target - self.low))
        self.high = max(target, self.high + share * (target - self.high))


class TorqueWatch:
    """A blocked wheel stays at full torque, and a loop too stiff for its drive keeps hitting it."""

    def __init__(self, max_torque: float) -> None:
        self.chatters = False
        self._limit = _SATURATED * max_torque
        self._since: dict[int, float] = {}
        self._last_hit = [0.0] * len(WHEELS)
        self._swings = [deque[float](maxlen=_SWINGS) for _ in WHEELS]

    def fault(self, torques: Sequence[float], now: float) -> str | None:
        """Take each cycle's torques [N·m]."""
        limit = self._limit
        if not self._since and -limit < min(torques) and max(torques) < limit:
            return None
        for wheel, torque in enumerate(torques):
            if abs(torque) < limit:
                self._since.pop(wheel, None)
                continue
            if torque * self._last_hit[wheel] < 0:
                swings = self._swings[wheel]
                swings.append(now)
                self.chatters |= len(swings) == _SWINGS and now - swings[0] < _SWINGING
            self._last_hit[wheel] = torque
            if now - self._since.setdefault(wheel, now) >= _LONGEST_SATURATION:
                return (
                    f"wheel {WHEELS[wheel]} was at its torque limit for {_LONGEST_SATURATION:g} s; "
                    "it is blocked, or its encoder is dead or reversed"
                )
        return None


class WheelWatch:
    """A wheel that is well past its target, turns against it, or does not turn."""

    def __init__(self, names: Sequence[str], radius: float, lag: float) -> None:
        self._names, self._radius, self._patience = names, radius, _GLITCH + lag / 4
        self._envelopes = _Envelope(0.2 + 3 * lag), _Envelope(0.2 + 3 * lag)
        self._since = math.inf
        self.aim((0.0, 0.0), 0.0)

    def aim(self, targets: tuple[float, float], seconds: float) -> None:
        """Take the left and right rims' targets [m/s], this long after the last ones."""
        (left, right), radius = self._envelopes, self._radius
        left.follow(targets[0], seconds)
        right.follow(targets[1], seconds)
        self._targets = targets
        self._bounds = (
            (left.low - _WHEEL_MARGIN) / radius,
            (left.high + _WHEEL_MARGIN) / radius,
            (right.low - _WHEEL_MARGIN) / radius,
            (right.high + _WHEEL_MARGIN) / radius,
        )

    def fault(self, speeds: Sequence[float], now: float) -> str | None:
        """Take each cycle's wheel speeds [rad/s], left and right in turn. NaN is not measured."""
        bounds = least_left, most_left, least_right, most_right = self._bounds
        if math.isnan(speeds[0]) or (
            least_left < speeds[0] < most_left
            and least_right < speeds[1] < most_right
            and least_left < speeds[-2] < most_left
            and least_right < speeds[-1] < most_right
        ):
            self._since = math.inf
            return None
        self._since = min(self._since, now)
        for wheel, speed in enumerate(speeds):
            side = wheel % 2
            astray = not bounds[2 * side] < speed < bounds[2 * side + 1]
            if astray and now - self._since >= self._patience:
                return self._describe(self._names[wheel], speed * self._radius, self._targets[side])
        return None

    @staticmethod
    def _describe(name: str, rim: float, target: float) -> str:
        what = f"wheel {name}" if name in WHEELS else f"the {name} side"
        speeds = f"reads {rim:.2f} m/s and should move at {target:.2f}"
        if abs(rim) < STILL:
            return (
                f"commanded but not moving: {what} {speeds}; it is blocked or its encoder is dead"
            )
        if rim * target > 0 and abs(rim) < abs(target):
            return f"{what} {speeds}; it is held back, or its encoder is stuck"
        return f"overspeed: {what} {speeds}; its encoder or motor is reversed, or lags too much"


class BodyWatch:
    """A body whose speed or yaw rate stays well past its reference, or past its limit."""

    def __init__(self, chassis: Chassis, lag: float) -> None:
        self._axes = (
            ("speed", "m/s", 0.6, _PAST_LIMIT * chassis.max_speed + 0.05),
            ("yaw rate", "rad/s", 0.5, _PAST_LIMIT * chassis.max_yaw_rate + 0.15),
        )
        self._envelopes = _Envelope(0.4 + 3 * lag), _Envelope(0.4 + 3 * lag)
        self._seconds = 0.0

    def fault(
        self, rates: tuple[float, float], references: tuple[float, float], seconds: float
    ) -> str | None:
        """Take v [m/s] and ω [rad/s], and their references, this long after the last ones."""
        fault = None
        for axis in (0, 1):
            (name, unit, margin, limit), envelope = self._axes[axis], self._envelopes[axis]
            envelope.follow(references[axis], seconds)
            rate = rates[axis]
            if abs(rate) > margin or abs(rate) > limit:
                low, high = min(envelope.low, 0.0) - margin, max(envelope.high, 0.0) + margin
                if not max(low, -limit) <= rate <= min(high, limit):
                    fault = (
                        f"overspeed: the body's {name} is {rate:.2f} {unit} and should be "
                        f"{references[axis]:.2f}; it is running away, or a sensor's scale is wrong"
                    )
        self._seconds = self._seconds + seconds if fault else 0.0
        return fault if self._seconds >= _BODY_PATIENCE else None


class BrakingWatch:
    """A stop that takes much longer or further than its ramp, or in which the wheels speed up."""

    def __init__(self, now: float, speed: float, braking: float, lag: float) -> None:
        """It begins at `now` with the rims at `speed` [m/s], and slows at `braking` [m/s²]."""
        self._began = self._last = now
        self._seconds = 1.5 * speed / braking + 1.0 + 4 * lag
        self._metres = stopping_distance(speed, speed, braking, lag) + 0.2
        self._fastest, self._travel = speed + 0.2 + lag, 0.0

    def fault(self, now: float, rim: float, v: float) -> str | None:
        """Take the fastest rim's speed and the body's [m/s], which may be NaN."""
        speed = max(rim, abs(v))
        self._travel += speed * (now - self._last)
        self._last = now
        if rim > self._fastest:
            return "braking failed: the wheels sped up; an encoder or a motor is likely reversed"
        if self._travel > self._metres:
            return f"braking failed: the vehicle was not at rest within {self._metres:.2f} m"
        if now - self._began > self._seconds:
            return f"braking failed: the vehicle was not at rest within {self._seconds:.1f} s"
        return None


def stopping_distance(speed: float, rim: float, braking: float, lag: float) -> float:
    """How far [m] a body at `speed` may go while its fastest `rim` [m/s] is ramped to rest.

    It allows half as much again as the ramp needs, and the time that the vehicle takes to answer.
    """
    return speed * (1.5 * rim / (2 * braking) + 0.15 + 2 * lag)


class TravelWatch:
    """Poses that stand still while the wheels turn, or while they are told to.

    `allowed` maps a change of place [m] to the rims' travel [m] within which it must be seen.
    `reason` has a `{:g}` for that travel.
    """

    def __init__(self, track: float, allowed: Mapping[float, float], reason: str) -> None:
        self._arm, self._allowed, self._reason = track / 2, allowed, reason
        self._left = self._right = 0.0
        self._marks: dict[float, tuple[Vector, float, float]] = {}

    def roll(self, left: float, right: float, seconds: float) -> None:
        """Take rim speeds [m/s] that lasted this long."""
        self._left += left * seconds
        self._right += right * seconds

    def forget(self) -> None:
        """Count from the next pose."""
        self._marks.clear()

    def fault(self, place: Vector) -> str | None:
        """Take the x, y and heading of a pose as it came, which no wheel has had a say in."""
        (x, y, theta), here = place, (place, self._left, self._right)
        for seen, allowed in self._allowed.items():
            (x0, y0, theta0), left, right = self._marks.setdefault(seen, here)
            if math.hypot(x - x0, y - y0) + self._arm * abs(wrap(theta - theta0)) >= seen:
                self._marks[seen] = here
            elif max(abs(self._left - left), abs(self._right - right)) >= allowed:
                self.forget()
                return self._reason.format(allowed)
        return None


def frozen_pose_watch(track: float) -> TravelWatch:
    """For measured rims. The speed loop takes a frozen camera for a skid, and speeds up.

    So a pose that is quite still is given little travel, and only one that jitters is given as
    much as a real skid needs.
    """
    reason = (
        "the wheels turned {:g} m and the pose did not follow; "
        "the pose source is frozen, or the wheels have no grip"
    )
    return TravelWatch(track, {0.001: 0.1, 0.1: 1.0}, reason)


def unmoved_body_watch(track: float, lag: float) -> TravelWatch:
    """For the rim speeds that the references ask for."""
    reason = (
        "commanded but not moving: {:g} m were asked for and the pose did not follow; the "
        "vehicle is stuck or disabled, another source outranks its commands, or the pose is frozen"
    )
    return TravelWatch(track, {0.05: round(0.4 + lag, 2)}, reason)
