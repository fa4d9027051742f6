"""The small classes by which a vehicle plugs into the node. hw/udp_drive.py is a worked example.

    Drive        four wheel torques, at 1 kHz
    SpeedDrive   a left and a right speed, at 20 to 100 Hz
    TwistDrive   a forward speed and a yaw rate, at 20 to 100 Hz
    PoseSource   poses; a drive may be one too, and then shares its connection

The keys under `options` in the vehicle's file are the constructor's arguments. Only the
constructor may block. If a drive's method raises, the node calls `close` and exits. A node that is
killed or frozen calls nothing, so the vehicle must brake by itself when commands cease.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hw.link.protocol import PoseReport


class Reading(NamedTuple):
    """The fast sensors of a vehicle that takes torques."""

    wheel_speeds: Sequence[float]
    """[rad/s], positive forwards: front left, front right, rear left, rear right."""
    gyro: float = math.nan
    """The yaw rate [rad/s], counter-clockwise, or NaN without a gyro."""
    stop_button: bool = False


class SpeedReading(NamedTuple):
    """The sensors of a vehicle that takes speeds. Leave out what it does not measure."""

    left: float = math.nan
    right: float = math.nan
    """The measured speed [m/s] of each side's rims or track, positive forwards."""
    gyro: float = math.nan
    """The yaw rate [rad/s], counter-clockwise, from a gyro and never from the wheels."""
    stop_button: bool = False


class Device(ABC):
    """What every drive and pose source has."""

    @abstractmethod
    def close(self) -> None:
        """Release the connection. A drive first applies its brakes, and leaves them on."""

    def trouble(self) -> str:
        """Why it cannot do its job just now, such as that nobody listens, or an empty text.

        The node asks every 10 ms. It brakes on any text, and cannot be armed until that is gone.
        """
        return ""

    def extras(self) -> Mapping[str, float]:
        """Further values for each state message and the trial's log, such as a battery's volts."""
        return {}


class Drive(Device):
    """Four driven wheels. Each millisecond the node calls `read`, and then `write` or `park`."""

    @abstractmethod
    def read(self) -> Reading:
        """The newest measurements. Raise if they have stopped coming."""

    @abstractmethod
    def write(self, torques: Sequence[float]) -> None:
        """Release the brakes and apply torques [N·m], in the order of `Reading.wheel_speeds`."""

    def park(self) -> None:
        """Disable the motors and apply the brakes, until the next `write`.

        Override this. The default can only let go of the wheels, so the node then holds a vehicle
        that rolls with its motors, and calls `close` and exits where it needs the brakes.
        """
        self.write((0.0, 0.0, 0.0, 0.0))


class SpeedDrive(Device):
    """A vehicle that holds a speed on each side by itself.

    `drive.rate` times a second the node calls `read`, and then `write` or `park`.
    """

    def read(self) -> SpeedReading:
        """The newest measurements, if there are any. Raise if they have stopped coming."""
        return SpeedReading()

    @abstractmethod
    def write(self, left: float, right: float) -> None:
        """Release the brakes and hold these speeds [m/s] at the rims, positive forwards."""

    def park(self) -> None:
        """Stand still until the next `write`: disabled and braked, if the vehicle can be."""
        self.write(0.0, 0.0)


class TwistDrive(Device):
    """A vehicle that works out its wheels' speeds by itself, and allows for its own skid.

    `drive.rate` times a second the node calls `read`, and then `write` or `park`.
    """

    def read(self) -> SpeedReading:
        """The newest measurements, if there are any. Raise if they have stopped coming."""
        return SpeedReading()

    @abstractmethod
    def write(self, v: float, omega: float) -> None:
        """Hold a forward speed [m/s] and a counter-clockwise yaw rate [rad/s]."""

    def park(self) -> None:
        """Stand still until the next `write`: disabled and braked, if the vehicle can be."""
        self.write(0.0, 0.0)


class PoseSource(Device):
    """Poses from a connection of its own, as `[poses]` in the vehicle's file.

    A drive that is also a `PoseSource` gives the poses when the file names no other source.
    """

    @abstractmethod
    def poses(self) -> Iterable[PoseReport]:
        """The poses that have come since the last call, oldest first. It is called in each cycle.

        `time` is the capture on the source's own clock, whatever that reads. `age` is the least
        time [s] known to have passed since then, or 0. Change `map_id` when the map does.
        """


AnyDrive = Drive | SpeedDrive | TwistDrive
