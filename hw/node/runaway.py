"""Two signs that a feedback loop has lost its feedback, and would drive on without end."""

import math
from collections.abc import Sequence

from controllers.geometry import wrap
from hw.pose.poses import Vector
from hw.wheel_control import WHEELS, Chassis

_SATURATED = 0.9  # of the torque limit, as encoder noise keeps a torque from resting on it
_LONGEST_SATURATION = 0.3  # s
_UNSEEN_TRAVEL = {0.001: 0.1, 0.1: 1.0}
"""While a wheel's place changes by less than the key [m], its rim may travel the value [m]."""


class TorqueWatch:
    """A wheel that is blocked, or whose encoder is dead or reversed, stays at full torque."""

    def __init__(self, chassis: Chassis) -> None:
        self._limit = _SATURATED * chassis.max_torque
        self._seconds = [0.0] * len(WHEELS)

    def fault(self, torques: Sequence[float], seconds: float) -> str | None:
        """Take torques that were applied for this long."""
        for index, torque in enumerate(torques):
            self._seconds[index] = (
                0.0 if abs(torque) < self._limit else self._seconds[index] + seconds
            )
            if self._seconds[index] > _LONGEST_SATURATION:
                return (
                    f"wheel {WHEELS[index]} was at its torque limit for {_LONGEST_SATURATION:g} s; "
                    "it is blocked, or its encoder is dead or reversed"
                )
        return None


class TravelWatch:
    """A frozen camera gives fresh poses that stand still while the wheels turn.

    The speed loop takes that for a skid and speeds up. So a pose that is quite still is given
    little travel, and only one that jitters is given as much as a real skid needs.
    """

    def __init__(self, chassis: Chassis) -> None:
        self._radius, self._arm = chassis.wheel_radius, chassis.track / 2
        self._left = self._right = 0.0
        self._marks: dict[float, tuple[Vector, float, float]] = {}

    def roll(self, wheel_speeds: Sequence[float], seconds: float) -> None:
        """Take wheel speeds that lasted this long."""
        (fl, fr, rl, rr), reach = wheel_speeds, self._radius * seconds / 2
        self._left += (fl + rl) * reach
        self._right += (fr + rr) * reach

    def fault(self, place: Vector) -> str | None:
        """Take the x, y and heading of a pose as it came, which no wheel has had a say in."""
        (x, y, theta), here = place, (place, self._left, self._right)
        for seen, allowed in _UNSEEN_TRAVEL.items():
            (x0, y0, theta0), left, right = self._marks.setdefault(seen, here)
            if math.hypot(x - x0, y - y0) + self._arm * abs(wrap(theta - theta0)) >= seen:
                self._marks[seen] = here
            elif max(abs(self._left - left), abs(self._right - right)) >= allowed:
                self._marks.clear()
                return (
                    f"the wheels turned {allowed:g} m and the pose did not follow; "
                    "the pose source is frozen, or the wheels have no grip"
                )
        return None
