"""The small class by which a vehicle plugs into the node. hw/udp_drive.py is a worked example."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Reading(NamedTuple):
    """A vehicle's fast sensors."""

    wheel_speeds: Sequence[float]
    """[rad/s], positive forwards: front left, front right, rear left, rear right."""
    gyro: float = math.nan
    """The yaw rate [rad/s], counter-clockwise, or NaN without a gyro."""
    stop_button: bool = False


class Drive(ABC):
    """Four driven wheels. The node calls `read` and then `write` once each millisecond.

    Neither may block. If either raises, the node calls `close` and exits. A node that is killed
    or frozen calls nothing, so the motor controllers must brake by themselves when writes cease.
    """

    @abstractmethod
    def read(self) -> Reading:
        """The newest measurements. Raise if they have stopped coming."""

    @abstractmethod
    def write(self, torques: Sequence[float]) -> None:
        """Apply these wheel torques [N·m], in the order of `Reading.wheel_speeds`."""

    @abstractmethod
    def close(self) -> None:
        """Apply the brakes and leave them on. The vehicle may still be moving."""

    def extras(self) -> Mapping[str, float]:
        """Further values for each state message, such as ground truth."""
        return {}
