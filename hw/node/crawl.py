"""The slow movements by which a vehicle is commissioned. No pose or gyro steers them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import DebtgateError
from hw.drive import AnyDrive
from hw.node.corrections import Corrections
from hw.node.feeds import PoseFeed
from hw.node.motors import ask_drive, motors_for
from hw.node.setup import NodeSetup
from hw.pose.poses import Pose

SLOW, BRISK = 0.15, 0.3
"""The two speeds [m/s] of the crawl."""
_FASTEST = 0.6  # m/s at any rim, from which on the crawl is given up
_POSE_WAIT, _POSE_GAP = 15.0, 1.0  # s
_PULSES = 0.1, 0.2, 0.4  # of the torque limit


class Leg(NamedTuple):
    """What the sensors said during one movement."""

    times: Floats
    sides: Floats
    """(n, 2): the left and right rims' speeds [m/s], or NaN."""
    gyro: Floats
    poses: list[Pose]


class Crawl:
    """Moves a vehicle on `ticks(cycle)`, which gives the time [s] once in each cycle."""

    def __init__(
        self,
        setup: NodeSetup,
        drive: AnyDrive,
        feed: PoseFeed,
        ticks: Callable[[float], Iterator[float]],
    ) -> None:
        self.setup, self._drive, self._feed = setup, drive, feed
        self.motors = motors_for(setup, drive)
        self._ticks = ticks(self.motors.cycle)
        self.poses: list[Pose] = []
        self.pose_ages: list[float] = []
        self._now, self._started = 0.0, False
        self._asked = 0.0  # m
        feed.allow_slow_clock(setup.corrections.slow_clock)

    def rewire(self, corrections: Corrections) -> None:
        """Go on with other signs and another lag."""
        self.setup = replace(self.setup, corrections=corrections)
        self.motors = motors_for(self.setup, self._drive)
        self.motors.integrated_until = self._now

    def wait_until_ready(self) -> None:
        """Stay parked until poses come and nothing is amiss."""
        for _ in self._cycles(_POSE_WAIT):
            self.motors.write(self._now, math.nan, math.nan)
            if len(self.poses) > 5 and not self._obstacle():
                self._started = True
                return
        raise DebtgateError(f"the vehicle cannot be commissioned: {self._obstacle()}")

    def hold(self, outputs: Sequence[float] | None, seconds: float) -> Floats:
        """Give the drive these outputs, or park it. Returns (n, wheels) rim speeds [m/s]."""
        return np.array([self._send(outputs) for _ in self._cycles(seconds)])

    def pulse(self, wheel: int, threshold: float) -> tuple[Floats, float] | None:
        """Nudge one wheel until a rim passes `threshold` [m/s]: the rims then, and the time."""
        for share in _PULSES:
            self.hold((0.0,) * 4, 0.3)
            torques = [share * self.setup.chassis.max_torque * (i == wheel) for i in range(4)]
            for elapsed in self._cycles(0.15):
                if abs(rims := self._send(torques)).max() > threshold:
                    return rims, elapsed
        return None

    def push(self) -> Floats | None:
        """Roll the vehicle a few millimetres by its first wheel. Returns each rim's travel [m]."""
        travel = np.zeros(4)
        self.hold((0.0,) * 4, 0.3)
        for elapsed in self._cycles(3.0):
            rims = self._send((0.2 * elapsed * self.setup.chassis.max_torque, 0.0, 0.0, 0.0))
            travel += rims * self.motors.cycle
            if abs(travel).min() > 0.003:
                return travel
            if abs(rims).max() > SLOW:
                break
        return None

    def leg(self, v: float, omega: float, seconds: float) -> Leg:
        """Go at a speed [m/s] and a yaw rate [rad/s]. A speed drive is asked for them at once."""
        motors, first, rows = self.motors, len(self.poses) - 1, []
        checked = len(self.poses)
        apart, half = omega * self.setup.turning_arm, self.setup.chassis.wheel_radius / 2
        for _ in self._cycles(seconds):
            self._asked = math.inf if omega else self._asked + v * motors.cycle
            if len(self.poses) > checked:
                checked = len(self.poses)
                self._check_distance()
            if self.setup.rate is None:
                v_ref, omega_ref = motors.loop.reference
                motors.hold(
                    *(min(max(5 * gap, -0.3), 0.3) for gap in (v - v_ref, omega - omega_ref))
                )
                motors.supervise(self._now, motors.cycle, math.nan)
                motors.write(self._now, math.nan, math.nan)
            else:
                self._send((v - apart, v + apart))
            speeds = motors.speeds
            sides = half * (speeds[0] + speeds[-2]), half * (speeds[1] + speeds[-1])
            rows.append((self._now, *sides, motors.gyro))
        table = np.array(rows)
        return Leg(table[:, 0], table[:, 1:3], table[:, 3], self.poses[first:])

    def fall_silent(self, seconds: float) -> list[Pose]:
        """Send nothing at all, as if the node had been killed, and then park. Returns the poses."""
        first = len(self.poses) - 1
        for _ in self._cycles(seconds):
            pass
        self.motors.send(None)
        return self.poses[first:]

    def _check_distance(self) -> None:
        """On the straight, stop a vehicle that goes much further than it was asked to."""
        fixes, ends = self.setup.corrections, (self.poses[0], self.poses[-1])
        ways = fixes, fixes.model_copy(update={"pose_inverted": not fixes.pose_inverted})
        moved = min(math.dist(*(way.rewire_pose(end).position for end in ends)) for way in ways)
        if moved > 1.2 * self._asked + 0.3:
            self.motors.send(None)
            raise DebtgateError(
                f"commissioning was stopped: the poses moved {moved:.2f} m where {self._asked:.2f} "
                "m were asked for. Measure how far it went: if the poses are right, the drive's "
                "unit is wrong; if not, multiply corrections.pose_scale by the true distance over "
                "theirs"
            )

    def _send(self, outputs: Sequence[float] | None) -> Floats:
        if self.motors.due:
            self.motors.send(outputs)
        return np.array([speed * self.setup.chassis.wheel_radius for speed in self.motors.speeds])

    def _cycles(self, seconds: float) -> Iterator[float]:
        """Read the sensors in each cycle, and give the time since the first."""
        began = None
        while began is None or self._now - began < seconds:
            now = self._now = next(self._ticks)
            began = now if began is None else began
            self.motors.read(now)
            for pose in self._feed.poll(now):
                if pose.usable and (not self.poses or pose.t > self.poses[-1].t):
                    self.poses.append(pose)
                    self.pose_ages.append(now - pose.t)
            if self._started and (obstacle := self._obstacle()):
                self.motors.send(None)
                raise DebtgateError(f"commissioning was stopped: {obstacle}")
            yield now - began

    def _obstacle(self) -> str:
        motors = self.motors
        if motors.stop_button:
            return "the vehicle's stop button is pressed"
        if trouble := motors.trip or ask_drive(self._drive.trouble) or self._feed.trouble():
            return trouble
        if motors.fastest_rim() > _FASTEST:
            return (
                f"a wheel passed {_FASTEST:g} m/s; check the ground's slope and the encoders' unit"
            )
        if not self.poses or self._now - self.poses[-1].t > _POSE_GAP:
            return f"no poses come{f' on {self._feed.address}' if self._feed.address else ''}"
        return ""
