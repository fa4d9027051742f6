"""What the supervisor sees of the true motion: all of it, or a late and noisy copy."""

from collections import deque
from typing import Annotated

from pydantic import Field

from controllers.base.config import Table
from controllers.geometry import wrap
from controllers.model import Motion
from hw.wheel_control import PERIOD
from plants.random_streams import RandomStream

Deviation = Annotated[float, Field(ge=0, le=10)]


class Noise(Table):
    """Standard deviations of white Gaussian errors, and the age [s] of each measurement."""

    position: Deviation = 0.0
    heading: Deviation = 0.0
    speed: Deviation = 0.0
    yaw_rate: Deviation = 0.0
    delay: Annotated[float, Field(ge=0, le=2)] = 0.0


class Sensors:
    """One episode's measurements. A sample is `steps` physics steps, and `lead` steps before its
    end the truth is captured, to be read then or some whole samples later."""

    def __init__(self, noise: Noise, seed: int, steps: int, start: Motion) -> None:
        samples, self.lead = divmod(round(noise.delay / PERIOD), steps)
        self._captured = deque([start] * (samples + 1), maxlen=samples + 1)
        self._scales = noise.position, noise.position, noise.heading, noise.speed, noise.yaw_rate
        self._draws = RandomStream(seed, "sensor noise", 5)

    def capture(self, truth: Motion) -> None:
        """Keep the true motion, `lead` steps before a sample's end."""
        self._captured.append(truth)

    def read(self, k: int) -> Motion:
        """The measurement at sample k."""
        parts = zip(self._captured[0], self._scales, self._draws[k], strict=True)
        x, y, theta, v, omega = (true + scale * draw for true, scale, draw in parts)
        return x, y, wrap(theta), v, omega
