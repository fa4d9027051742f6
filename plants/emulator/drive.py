"""The simulated vehicle as the node's drive, by torques or by speeds, with its faults."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import mul

from hw.drive import Device, Drive, Reading, SpeedDrive, SpeedReading, TwistDrive
from hw.link.protocol import Command
from hw.node.corrections import SIDES, signs
from hw.wheel_control import PERIOD, WHEELS, WheelController
from plants.bullet.vehicle import Vehicle
from plants.emulator.options import TRUTH, Emulation, Faults
from plants.random_streams import RandomStream

_CHECK_EVERY = 50  # physics steps
_UNKNOWN = math.nan, math.nan


class EmulatedVehicle(Device):
    """What both kinds share. Its parking brake is a stiff servo on each wheel."""

    def __init__(self, vehicle: Vehicle, emulation: Emulation, seed: int) -> None:
        self._vehicle, self._steps = vehicle, 0
        sensing, self._faults = emulation.sensing, emulation.faults or Faults()
        self._wheel_noise = sensing.wheel_speed
        self._gyro_noise = sensing.gyro if sensing.has_gyro else math.nan
        self._draws = RandomStream(seed, "encoders and gyro", 5)
        self._chassis, self._gains = emulation.robot.chassis, emulation.gains.within_lag(0.0)

    def disturb(self, command: Command | None) -> None:
        """Push the body with the disturbance of the command that the node holds."""
        self._vehicle.disturb(*(command.disturbance if command else (0.0, 0.0)))

    def advance(self, seconds: float) -> None:
        """Let one of the node's cycles pass, unless each command already does."""

    def close(self) -> None:
        """Nothing moves unless it is stepped."""

    def extras(self) -> Mapping[str, float]:
        vehicle = self._vehicle
        return {**dict(zip(TRUTH, vehicle.motion, strict=True)), "v_lateral": vehicle.v_lateral}


class EmulatedDrive(EmulatedVehicle, Drive):
    """Each `write` or `park` is one physics step of a millisecond."""

    def __init__(self, vehicle: Vehicle, emulation: Emulation, seed: int) -> None:
        super().__init__(vehicle, emulation, seed)
        self.brake: WheelController | None = None
        """The parking brake, while it is on."""
        faults, self._faulty = self._faults, emulation.faults is not None
        self._motor_signs = signs(faults.reversed_motors, WHEELS)
        self._encoder_signs = signs(faults.reversed_encoders, WHEELS)
        self._late = deque[Sequence[float] | None]([None] * round(faults.delay / PERIOD))
        self._speeds = self._encoders = (0.0,) * 4

    def read(self) -> Reading:
        vehicle, noise = self._vehicle, self._wheel_noise
        (fl, fr, rl, rr), (a, b, c, d, e) = vehicle.wheel_speeds, self._draws[self._steps]
        self._speeds = fl + noise * a, fr + noise * b, rl + noise * c, rr + noise * d
        gyro = vehicle.gyro + self._gyro_noise * e
        if not self._faulty:
            return Reading(self._speeds, gyro)
        if self._steps % round(1 / (self._faults.encoder_rate * PERIOD)) == 0:
            self._encoders = tuple(map(mul, self._speeds, self._encoder_signs))
        return Reading(self._encoders, self._faults.gyro_scale * gyro)

    def write(self, torques: Sequence[float] | None) -> None:
        if self._faulty:
            self._late.append(torques and tuple(map(mul, torques, self._motor_signs)))
            torques = self._late.popleft()
        if torques is None:
            self.brake = self.brake or WheelController(self._chassis, self._gains)
            torques = self.brake.step(self._speeds, *_UNKNOWN)
        else:
            self.brake = None
        self._vehicle.step(torques)
        self._steps += 1
        if self._steps % _CHECK_EVERY == 0:
            self._vehicle.check()

    def park(self) -> None:
        self.write(None)


class _SpeedVehicle(EmulatedVehicle):
    """Each side's command is delayed, cut by the dead band and lagged. A stiff loop holds that."""

    def __init__(self, vehicle: Vehicle, emulation: Emulation, seed: int) -> None:
        super().__init__(vehicle, emulation, seed)
        assert emulation.speed_drive is not None
        self._response = emulation.speed_drive
        # With no wheelbase and no trim, the loop's rims move at v ∓ ω·track/2.
        free = replace(self._chassis, wheelbase=0.0, max_speed=1e3, max_yaw_rate=1e3)
        self._loop = WheelController(free, self._gains)
        self._late: deque[tuple[int, Sequence[float]]] = deque()
        self._asked: Sequence[float] = 0.0, 0.0
        self._rims, self._heard = [0.0, 0.0], 0

    def read(self) -> SpeedReading:
        (fl, fr, rl, rr), (a, b, _, _, e) = self._vehicle.wheel_speeds, self._draws[self._steps]
        noise, radius = self._wheel_noise, self._chassis.wheel_radius
        rims = radius * ((fl + rl) / 2 + noise * a), radius * ((fr + rr) / 2 + noise * b)
        left, right = map(mul, rims, signs(self._faults.reversed_encoders, SIDES))
        gyro = self._faults.gyro_scale * (self._vehicle.gyro + self._gyro_noise * e)
        return (
            SpeedReading(left, right, gyro) if self._response.encoders else SpeedReading(gyro=gyro)
        )

    def advance(self, seconds: float) -> None:
        while self._late and self._late[0][0] <= self._steps:
            self._heard, self._asked = self._late.popleft()
        response, steps = self._response, round(seconds / PERIOD)
        if 0 < response.timeout < (self._steps - self._heard) * PERIOD:
            self._asked = 0.0, 0.0
        share = 1 - math.exp(-seconds / response.lag) if response.lag else 1.0
        for side, asked in enumerate(self._asked):
            passed = math.copysign(max(abs(asked) - response.dead_band, 0.0), asked)
            self._rims[side] += share * (passed - self._rims[side])
        (left, right), (v, omega) = self._rims, self._loop.reference
        turn = (right - left) / self._chassis.track
        self._loop.hold(((left + right) / 2 - v) / seconds, (turn - omega) / seconds)
        self._vehicle.drive(self._loop, steps, _UNKNOWN)
        self._steps += steps
        if self._steps % _CHECK_EVERY < steps:
            self._vehicle.check()

    def _ask(self, *sides: float) -> None:
        wired = tuple(map(mul, sides, signs(self._faults.reversed_motors, SIDES)))
        self._late.append((self._steps + round(self._response.delay / PERIOD), wired))


class EmulatedSpeedDrive(_SpeedVehicle, SpeedDrive):
    def write(self, left: float, right: float) -> None:
        self._ask(left, right)


class EmulatedTwistDrive(_SpeedVehicle, TwistDrive):
    def write(self, v: float, omega: float) -> None:
        track = self._chassis.track
        apart = omega * track / 2 * (1 + (self._chassis.wheelbase / track) ** 2)
        self._ask(v - apart, v + apart)
