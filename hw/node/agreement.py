"""Wheels, gyro and pose checked against each other, stretch by stretch.

A short stretch shows a wrong sign or frame, which no skid resembles. The scale is judged only on
nearly straight driving: in a turn on soft soil the body may make a third of its wheels' travel.
"""

import math
from collections import deque
from collections.abc import Sequence
from operator import add, sub
from typing import NamedTuple

from hw.node.runaway import STILL

_STRETCH = 0.3  # m or rad
_LONGEST = 5.0  # s, so that a gyro's bias and a pose's drift do not add up
_SCALE_STRETCH = 1.0  # m
_STRAIGHT = 0.35  # the most by which a side's travel differs from the mean of both, as a share
_LEAST_SEEN, _MOST_SEEN = 0.6, 1.4  # of the wheels' travel
_HISTORY = 256  # ticks, which outlast the oldest pose that is believed
_UPRIGHT = math.cos(math.radians(50))

_ADVICE = "; `debtgate robot commission` says what to change"
FRAME = "the pose's frame is likely wrong (estimation.mount)"
INVERTED = "the poses are likely world-to-camera (corrections.pose_inverted)"


class Stretch(NamedTuple):
    """What each sensor made of one stretch of time, in the body's frame [m, rad]."""

    seconds: float
    rolled: float
    steered: float
    """The travel and the turn by the wheels."""
    gyro: float
    ahead: float
    aside: float
    up: float
    roll: float
    pitch: float
    turned: float
    """These six are by the poses."""


class AgreementWatch:
    """`roll` takes the fast sensors as they come, and `fault` each pose, however late."""

    def __init__(self, track: float, turning_arm: float) -> None:
        self._arm, self._turning_arm = track / 2, turning_arm
        self._history = deque([(0.0, 0.0, 0.0, 0.0)], _HISTORY)
        self._posed: tuple[float, ...] = (0.0,) * 6
        self._mark: tuple[float, ...] | None = None
        self._before = self._history[0]
        self._rolled = self._seen = 0.0
        self._no_wheels = self._no_gyro = -math.inf

    def roll(self, now: float, left: float, right: float, gyro: float) -> None:
        """Take the rim speeds [m/s] and the yaw rate [rad/s], with NaN for what is unknown."""
        then, rolled, steered, turned = self._history[-1]
        seconds = now - then
        if math.isfinite(left):
            rolled += seconds * (left + right) / 2
            steered += seconds * (right - left) / (2 * self._turning_arm)
        else:
            self._no_wheels = now
        if math.isfinite(gyro):
            turned += seconds * gyro
        else:
            self._no_gyro = now
        self._history.append((now, rolled, steered, turned))

    def forget(self) -> None:
        """Begin new stretches, as after a jump."""
        self._mark, self._rolled, self._seen = None, 0.0, 0.0

    def fault(self, captured: float, step: Sequence[float]) -> str | None:
        """Take a pose's time, and its translation and rotation vector from the pose before."""
        for fast in reversed(self._history):
            if fast[0] <= captured:
                break
        self._posed = tuple(map(add, self._posed, step))
        before, self._before, here = self._before, fast, fast + self._posed
        if self._mark is None:
            self._mark = here
            return None
        fault = self._contradiction(here, self._mark) or self._wrong_scale(before, fast, step[0])
        if fault is None:
            return None
        self.forget()
        return f"the sensors disagree: {fault}{_ADVICE}"

    def _contradiction(self, here: tuple[float, ...], mark: Sequence[float]) -> str | None:
        stretch = Stretch(*map(sub, here, mark))
        seconds, rolled, steered, gyro, ahead, aside, up, _, _, turned = stretch
        moved = math.hypot(ahead, aside, up)
        extent = max(abs(rolled), moved, abs(gyro), abs(turned), abs(steered) / 2)
        if extent < _STRETCH and seconds < _LONGEST:
            return None
        self._mark = here
        if mark[0] < self._no_wheels:
            stretch = stretch._replace(rolled=math.nan, steered=math.nan)
        if mark[0] < self._no_gyro:
            stretch = stretch._replace(gyro=math.nan)
        return contradiction(stretch, self._arm)

    def _wrong_scale(
        self, before: Sequence[float], after: Sequence[float], ahead: float
    ) -> str | None:
        seconds, rolled, steered, _ = map(sub, after, before)
        straight = abs(steered) * self._turning_arm < _STRAIGHT * abs(rolled)
        if straight and abs(rolled) > STILL * seconds and before[0] >= self._no_wheels:
            self._rolled += abs(rolled)
            self._seen += ahead if rolled > 0 else -ahead
        rolled, seen = self._rolled, self._seen
        if max(rolled, seen) < _SCALE_STRETCH:
            return None
        self._rolled = self._seen = 0.0
        if _LEAST_SEEN * rolled <= seen <= _MOST_SEEN * rolled:
            return None
        return (
            f"the wheels rolled {rolled:.2f} m and the pose moved {seen:.2f} m, so the poses' "
            "scale is likely wrong (corrections.pose_scale), or the wheels have no grip"
        )


def contradiction(stretch: Stretch, arm: float) -> str | None:
    """A wrong sign or frame, with its likely cause. `arm` is half the track [m].

    Comparisons with NaN are false, so an absent sensor contradicts nothing.
    """
    _, rolled, steered, gyro, ahead, aside, up, roll, pitch, turned = stretch
    turn = gyro if math.isfinite(gyro) else steered
    if abs(turn) > 0.15 and math.hypot(roll, pitch) > max(0.15, 2 * abs(turned)):
        return f"the pose tilts as the vehicle turns, so {FRAME}"
    if abs(gyro - turned) > 0.1 + 0.3 * max(abs(gyro), abs(turned)):
        turns = f"the gyro turned {gyro:+.2f} rad and the pose {turned:+.2f}"
        if gyro * turned < 0 and steered * gyro > 0 and abs(turned) > abs(gyro) / 2:
            return f"{turns}, against the wheels too, so {INVERTED}"
        if abs(turned) < abs(gyro) / 4 and steered / gyro > 0.5:
            return f"{turns}, so the pose's heading is frozen, or {FRAME}"
        return f"{turns}, so the gyro's sign or unit is likely wrong (corrections.gyro_scale)"
    if steered * turned < 0 and abs(steered) > 0.2 and abs(turned) > 0.15:
        turns = f"the wheels turned the vehicle {steered:+.2f} rad and the pose {turned:+.2f}"
        swapped = "left and right are likely swapped"
        return (
            f"{turns}, so {swapped}"
            if math.isfinite(gyro)
            else f"{turns}: {INVERTED}, or {swapped}"
        )
    if abs(rolled) > 0.1:
        if math.hypot(max(abs(aside) - arm * abs(turned), 0.0), up) > max(0.15, 1.5 * abs(ahead)):
            return f"the pose moves sideways or up as the wheels roll, so {FRAME}, or {INVERTED}"
        if ahead * math.copysign(1.0, rolled) < -0.15:
            return (
                f"the pose moves against the wheels, so {INVERTED}, the sensor faces the rear "
                "(estimation.mount.yaw), or every wheel is reversed"
            )
    return None


def wrong_tilt(upright: float) -> str | None:
    """Take the cosine of the angle between the body's z axis and the map's."""
    if upright >= _UPRIGHT:
        return None
    degrees = math.degrees(math.acos(max(upright, -1.0)))
    return f"by its pose the vehicle is tilted {degrees:.0f}°: it has overturned, or {FRAME}"
