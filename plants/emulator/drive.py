"""The simulated vehicle as the node's drive."""

import math
from collections.abc import Mapping, Sequence

from hw.drive import Drive, Reading
from hw.link.protocol import Command
from plants.bullet.vehicle import Vehicle
from plants.emulator.options import TRUTH, Sensing
from plants.random_streams import RandomStream

_CHECK_EVERY = 50  # cycles


class EmulatedDrive(Drive):
    """Each `write` is one physics step of a millisecond."""

    def __init__(self, vehicle: Vehicle, sensing: Sensing, seed: int) -> None:
        self._vehicle, self._cycle = vehicle, 0
        self._wheel_noise = sensing.wheel_speed
        self._gyro_noise = sensing.gyro if sensing.has_gyro else math.nan
        self._draws = RandomStream(seed, "encoders and gyro", 5)
        self._command: Command | None = None

    def follow(self, command: Command | None) -> None:
        """Push the body with the disturbance of the command that the node holds."""
        if command is not self._command:
            self._command = command
            self._vehicle.disturb(*(command.disturbance if command else (0.0, 0.0)))

    def read(self) -> Reading:
        (fl, fr, rl, rr), noise = self._vehicle.wheel_speeds, self._wheel_noise
        a, b, c, d, e = self._draws[self._cycle]
        speeds = fl + noise * a, fr + noise * b, rl + noise * c, rr + noise * d
        return Reading(speeds, self._vehicle.gyro + self._gyro_noise * e)

    def write(self, torques: Sequence[float]) -> None:
        self._vehicle.step(torques)
        self._cycle += 1
        if self._cycle % _CHECK_EVERY == 0:
            self._vehicle.check()

    def close(self) -> None:
        """Nothing moves unless it is stepped."""

    def extras(self) -> Mapping[str, float]:
        vehicle = self._vehicle
        return {**dict(zip(TRUTH, vehicle.motion, strict=True)), "v_lateral": vehicle.v_lateral}
