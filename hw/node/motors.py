"""A drive of any kind as the node uses it: parked, following an acceleration, or braking."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import mul
from typing import TypeVar

from controllers.base.errors import DebtgateError
from hw.drive import AnyDrive, Drive, SpeedDrive, TwistDrive
from hw.node.corrections import SIDES, signs
from hw.node.runaway import STILL, BrakingWatch, TorqueWatch, WheelWatch
from hw.node.setup import LONGEST_TORQUE_LAG, NodeSetup
from hw.wheel_control import PERIOD, WHEELS, WheelController

T = TypeVar("T")

_MOST_MISSED = 20  # cycles whose integration is made up
_LONGEST_SPEED_CYCLE = 5  # ms
_SLOW_ENCODERS, _UPDATES = 0.025, 8  # s between readings, told from so many of them
_SPEED_LEAD = 0.5  # of the lag. Its delay cannot be led away, and trying makes G-RAC ring.
_COASTING, _MOST_CREEP = 0.1, 0.02  # s and m that a drive with no brakes is left to roll
_LEAST_ASKED = 0.02  # m/s. The dead band is made up for in full from here on.


class DriveError(DebtgateError):
    """The drive can no longer be trusted. The node must close it, which applies its brakes."""


def ask_drive(method: Callable[[], T]) -> T:
    """Call a drive's method. Whatever it raises becomes a `DriveError`."""
    try:
        return method()
    except Exception as error:
        raise DriveError(f"the drive failed: {error}") from error


class Motors(ABC):
    """The tracking loop on a drive, with the watches that need no pose.

    Each cycle calls `read` and then `write`. The drive is parked until `hold`, and again after
    `park`, which the motors call by themselves when the loop cannot be trusted to brake.
    """

    names: tuple[str, ...]
    """Of the wheels or sides, left and right in turn."""
    columns: tuple[str, ...]
    """Of `speeds` and then `outputs` in the trace."""

    def __init__(self, setup: NodeSetup, cycle: float) -> None:
        self.setup, self.cycle, self.lag = setup, cycle, setup.lag
        self.speeds: tuple[float, ...] = (0.0,) * len(self.names)
        """As last read: the rims' speeds over the chassis's `wheel_radius`. NaN if unmeasured."""
        self.outputs: tuple[float, ...] = self.speeds
        """As last written."""
        self.gyro, self.stop_button = math.nan, False
        self.engaged = False
        """Whether the drive is enabled, with its brakes off."""
        self.due = True
        """Whether the drive is read and written in this cycle."""
        self.trip: str | None = None
        """Why the motors last parked by themselves, until the node has taken note."""
        self.notice: str | None = None
        self.unfit = ""
        """Why the drive cannot be driven at all, or an empty text."""
        self.integrated_until = 0.0
        """The time that the references stand for."""
        self._idle, self._has_gyro = self.speeds, False
        fixes = setup.corrections
        self._motor_signs = signs(fixes.reversed_motors, self.names)
        self._encoder_signs = signs(fixes.reversed_encoders, self.names)
        self._rewired = bool(fixes.reversed_motors or fixes.reversed_encoders)
        self._gyro_scale = fixes.gyro_scale
        self._braking: BrakingWatch | None = None
        self._stand()

    @abstractmethod
    def read(self, now: float) -> None:
        """Bring `speeds`, `gyro` and `stop_button` up to date."""

    @abstractmethod
    def write(self, now: float, v: float, omega: float) -> None:
        """Run the loop on the body's speed [m/s] and yaw rate [rad/s], and command the drive."""

    @abstractmethod
    def send(self, outputs: Sequence[float] | None) -> None:
        """Give the drive these torques [N·m] or side speeds [m/s] as they are. None parks it."""

    def hold(self, a_v: float, a_omega: float, late: float = 0.0) -> None:
        """Follow an acceleration [m/s², rad/s²] that should have begun `late` seconds ago."""
        self.engaged, self._braking = True, None
        self.loop.hold(a_v, a_omega, late)

    def brake(self, now: float) -> None:
        """Ramp to rest, within a time and a distance."""
        self.loop.brake()
        if self.engaged and self._braking is None:
            speed = max(self.fastest_rim(), *map(abs, self.loop.rim_targets))
            self._braking = BrakingWatch(now, speed, self.setup.chassis.braking, self.lag)

    def park(self) -> None:
        """Disable the drive and apply its brakes. What the loop has stored is forgotten."""
        if self.engaged:
            self._stand()

    def supervise(self, now: float, seconds: float, v: float) -> None:
        """Run the slower watches, `seconds` after the last time. `v` is the body's speed or NaN."""
        if math.isfinite(self.gyro) != self._has_gyro:
            self._has_gyro = not self._has_gyro
            self._tune()
            if not self._has_gyro:
                self.notice = "the gyro has stopped, so the yaw rate now comes from the poses"
        if not self.engaged:
            return
        self._wheels.aim(self.loop.rim_targets, seconds)
        if self._braking and (fault := self._braking.fault(now, self.fastest_rim(), v)):
            self._give_up(fault)

    def fastest_rim(self) -> float:
        """[m/s], or 0 if the wheels are not measured."""
        fastest = max(map(abs, self.speeds)) * self.setup.chassis.wheel_radius
        return fastest if fastest > 0 else 0.0

    def sides(self) -> tuple[float, float]:
        """The left and right rim speeds [m/s]: as measured, else as commanded, else NaN."""
        speeds, half = self.speeds, self.setup.chassis.wheel_radius / 2
        if self.engaged and not math.isfinite(speeds[0]):
            return self.loop.rim_targets
        return (speeds[0] + speeds[-2]) * half, (speeds[1] + speeds[-1]) * half

    def _stand(self) -> None:
        self.engaged, self.outputs = False, self._idle
        self._braking = None
        self._wheels = WheelWatch(self.names, self.setup.chassis.wheel_radius, self.lag)
        self.loop = WheelController(self.setup.chassis, period=self.cycle)
        self._tune()

    def _tune(self) -> None:
        self.loop.tune(self.setup.gains.chosen(self._has_gyro).within_lag(self.lag))

    def _give_up(self, reason: str) -> None:
        self.trip = reason
        self.park()

    def _cycles_due(self, now: float) -> int:
        """Normally one. After missed cycles, as many as keep the references to real time."""
        cycle = self.cycle
        if (behind := now - self.integrated_until) < cycle / 2:
            self.integrated_until += cycle
            return 1
        cycles = min(round(behind / cycle) + 1, _MOST_MISSED)
        self.integrated_until = max(self.integrated_until + cycles * cycle, now + cycle * 0.6)
        return cycles


class TorqueMotors(Motors):
    """Four wheel torques each millisecond."""

    names = WHEELS
    columns = tuple(f"{name}_{wheel}" for name in ("wheel_speed", "torque") for wheel in WHEELS)

    def __init__(self, setup: NodeSetup, drive: Drive) -> None:
        self._drive, self._has_brakes = drive, type(drive).park is not Drive.park
        super().__init__(setup, PERIOD)
        self._updates: deque[float] = deque(maxlen=_UPDATES)

    def read(self, now: float) -> None:
        try:
            (fl, fr, rl, rr), gyro, self.stop_button = self._drive.read()
            speeds: tuple[float, ...] = float(fl), float(fr), float(rl), float(rr)
            self.gyro = self._gyro_scale * float(gyro)
        except Exception as error:
            raise DriveError(f"the drive failed: {error}") from error
        if not math.isfinite(sum(speeds)):
            raise DriveError("the drive failed: a wheel speed is not finite")
        if self._rewired:
            speeds = tuple(map(mul, speeds, self._encoder_signs))
        if not self.engaged and speeds != self.speeds:
            self._time_encoders(now)
        self.speeds = speeds

    def write(self, now: float, v: float, omega: float) -> None:
        cycles = self._cycles_due(now)
        if self.engaged:
            speeds = self.speeds
            for _ in range(cycles):
                self.outputs = self.loop.step(speeds, v, omega)
            blocked = self._torques.fault(self.outputs, now)
            if fault := self._wheels.fault(speeds, now) or blocked:
                self._give_up(fault)
        self.send(self.outputs if self.engaged else None)

    def send(self, outputs: Sequence[float] | None) -> None:
        try:
            if outputs is None:
                self._drive.park()
            elif self._rewired:
                self._drive.write(tuple(map(mul, outputs, self._motor_signs)))
            else:
                self._drive.write(outputs)
        except Exception as error:
            raise DriveError(f"the drive failed: {error}") from error

    def park(self) -> None:
        if self._holding and not self.stop_button:
            self._braking = None  # The loop stays on: it is the only brake there is.
        else:
            super().park()

    def supervise(self, now: float, seconds: float, v: float) -> None:
        if not (self._has_brakes or self.engaged):
            self._stand_in_for_brakes(now, seconds)
        super().supervise(now, seconds, v)
        if self._torques.chatters:
            self._soften()

    def hold(self, a_v: float, a_omega: float, late: float = 0.0) -> None:
        self._holding = False
        super().hold(a_v, a_omega, late)

    def _stand(self) -> None:
        self._holding, self._crept, self._coasting = False, 0.0, math.inf
        self._torques = TorqueWatch(self.setup.chassis.max_torque)
        super()._stand()

    def _stand_in_for_brakes(self, now: float, seconds: float) -> None:
        """A drive with no `park` rolls freely. The loop holds it, but not under the button."""
        rim, chassis = self.fastest_rim(), self.setup.chassis
        if self.stop_button:
            # Brakes of its own would have it under this falling bound.
            slowing = chassis.braking / 2
            self._coasting = min(self._coasting - slowing * seconds, rim + slowing * _COASTING)
            if rim > max(self._coasting, STILL):
                self._give_up("it rolls on with the stop button pressed, and has no `park`")
            return
        self._coasting = math.inf
        self._crept += sum(self.sides()) / 2 * seconds
        if rim > STILL or abs(self._crept) > _MOST_CREEP:
            self.engaged = self._holding = True
            self.brake(now)
            self._wheels.aim(self.sides(), seconds)

    def _time_encoders(self, now: float) -> None:
        """Readings that change at a steady, slow pace show the encoders' rate before any motion."""
        self._updates.append(now)
        if len(self._updates) < _UPDATES:
            return
        gaps = [new - old for old, new in pairwise(self._updates)]
        self._updates.clear()
        if (period := min(gaps)) < _SLOW_ENCODERS:
            self.unfit = ""
        elif max(gaps) < 1.3 * period:
            self.unfit = (
                f"the encoders give {1 / period:.0f} readings a second, and a wheel loop needs "
                f"{1 / _SLOW_ENCODERS:.0f}; read them faster, or drive the vehicle by speeds"
            )

    def _soften(self) -> None:
        self._torques = TorqueWatch(self.setup.chassis.max_torque)
        if (lag := max(2 * self.lag, 0.005)) > LONGEST_TORQUE_LAG:
            self._give_up(
                "the wheel loop chatters even at its softest, so the drive or its encoders are too "
                "slow for torques; make them quicker, or drive it by speeds"
            )
            return
        self.lag = lag
        self._tune()
        self.notice = f"the wheel loop chattered and is now softer; set corrections.lag = {lag:g}"

    def _give_up(self, reason: str) -> None:
        if not self._has_brakes:
            raise DriveError(f"the drive failed: {reason}")
        super()._give_up(reason)


class SpeedMotors(Motors):
    """Side speeds or a twist, at the drive's own rate.

    The commands are the loop's rim targets, led by the vehicle's lag and lifted over its dead band.
    """

    names = SIDES
    columns = tuple(f"{name}_{side}" for name in ("speed", "command") for side in SIDES)

    def __init__(self, setup: NodeSetup, drive: SpeedDrive | TwistDrive) -> None:
        period = round(1000 * setup.offer.period)
        cycle = max(ms for ms in range(1, _LONGEST_SPEED_CYCLE + 1) if period % ms == 0)
        super().__init__(setup, cycle / 1000)
        self._drive, self._next_turn = drive, 0.0
        self._acceleration, self._measures = (0.0, 0.0), False

    def read(self, now: float) -> None:
        assert self.setup.rate is not None
        self.due = now >= self._next_turn - self.cycle / 2
        if self.due:
            self._next_turn = max(self._next_turn + 1 / self.setup.rate, now)
            ask_drive(self._take_reading)

    def write(self, now: float, v: float, omega: float) -> None:
        for _ in range(self._cycles_due(now)):
            self.loop.step((0.0,) * 4, v, omega)
        if self.engaged and (fault := self._wheels.fault(self.speeds, now)):
            self._give_up(fault)
        if self.due:
            self.outputs = self._commands() if self.engaged else self._idle
            self.send(self.outputs if self.engaged else None)

    def send(self, outputs: Sequence[float] | None) -> None:
        drive, arm = self._drive, self.setup.turning_arm
        left, right = map(mul, outputs or self._idle, self._motor_signs)
        if outputs is None:
            ask_drive(drive.park)
        elif isinstance(drive, TwistDrive):  # It allows for its own skid, so ours is taken out.
            ask_drive(lambda: drive.write((left + right) / 2, (right - left) / (2 * arm)))
        else:
            ask_drive(lambda: drive.write(left, right))

    def hold(self, a_v: float, a_omega: float, late: float = 0.0) -> None:
        self._acceleration = a_v, a_omega
        super().hold(a_v, a_omega, late)

    def _take_reading(self) -> None:
        left, right, gyro, self.stop_button = self._drive.read()
        speeds = (float(left), float(right)) if math.isfinite(left + right) else (math.nan,) * 2
        self._measures |= (measured := math.isfinite(speeds[0]))
        self.unfit = "a side's speed is no longer finite" if self._measures and not measured else ""
        if self.unfit and self.engaged:
            self._give_up(self.unfit)
        self.speeds = tuple(map(mul, speeds, self._encoder_signs))
        self.gyro = self._gyro_scale * float(gyro)

    def _commands(self) -> tuple[float, ...]:
        chassis, (left, right) = self.setup.chassis, self.loop.rim_targets
        if self._braking is None:
            (v, omega), (a_v, a_omega) = self.loop.reference, self._acceleration
            ahead = _lead(v, a_v * self.lag * _SPEED_LEAD, chassis.max_speed)
            apart = _lead(omega, a_omega * self.lag, chassis.max_yaw_rate) * self.setup.turning_arm
            left, right = left + ahead - apart, right + ahead + apart
        band = self.setup.corrections.dead_band
        return tuple(u + band * min(max(u / _LEAST_ASKED, -1.0), 1.0) for u in (left, right))


def _lead(reference: float, change: float, limit: float) -> float:
    return min(max(reference + change, -limit), limit) - reference


def motors_for(setup: NodeSetup, drive: AnyDrive) -> Motors:
    return TorqueMotors(setup, drive) if isinstance(drive, Drive) else SpeedMotors(setup, drive)
