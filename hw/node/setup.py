"""What a node is told about its vehicle, whether by a file or by the emulator."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from controllers.base.config import NonNegative, Positive
from hw.link.protocol import Terms
from hw.node.corrections import Corrections
from hw.pose.estimator import EstimatorSettings
from hw.wheel_control import GYRO, LATE, Chassis, Gains

Corners = Sequence[tuple[float, float]]

LONGEST_TORQUE_LAG = 0.04
"""[s]. No wheel loop that holds a vehicle on its course is stable with more."""
_PHASE_LOST = 0.8  # rad that the lag may cost a free wheel's loop at its crossover
_USUAL_SPEED_LAG = 0.1  # s


class NodeGains(Gains):
    """The tracking loop's gains, with defaults for body velocities that are estimated and late."""

    speed_p: NonNegative = LATE.speed_p
    speed_i: NonNegative = LATE.speed_i
    yaw_p: NonNegative = LATE.yaw_p
    yaw_i: NonNegative = LATE.yaw_i
    max_trim: Positive = 0.5
    """A slow loop winds up while the wheels slip, and the vehicle surges when they grip again."""
    gyro_p: NonNegative = GYRO.yaw_p
    gyro_i: NonNegative = GYRO.yaw_i
    """These two replace the yaw gains for as long as a gyro gives readings."""

    def chosen(self, gyro: bool) -> Self:
        """With the yaw gains for a vehicle that has a gyro, or for one that has none."""
        faster = {"yaw_p": self.gyro_p, "yaw_i": self.gyro_i}
        return self.model_copy(update=faster) if gyro else self

    def for_speed_drive(self) -> Self:
        """With softer defaults: under the usual ones a vehicle that lags weaves and surges."""
        soft = {"speed_i": 0.3, "gyro_p": LATE.yaw_p, "gyro_i": LATE.yaw_i}
        return self.model_copy(update=soft | self.model_dump(exclude_defaults=True))

    def within_lag(self, lag: float) -> Gains:
        """The loop's own gains, lowered as far as a torque drive with this lag [s] needs."""
        gains = self.model_dump(include=set(Gains.model_fields))
        if self.wheel_p * lag > _PHASE_LOST:
            gains["wheel_p"] = wheel_p = _PHASE_LOST / lag
            gains["wheel_i"] = min(self.wheel_i, wheel_p**2 / 3)
        return Gains(**gains)


@dataclass(frozen=True)
class NodeSetup:
    """A speed drive has a `rate`, and a chassis from `speed_chassis`."""

    chassis: Chassis
    offer: Terms
    estimation: EstimatorSettings
    gains: NodeGains
    geofence: Corners | None = None
    emulated: bool = False
    corrections: Corrections = field(default_factory=Corrections)
    rate: float | None = None
    """How often [Hz] a speed drive is read and written."""
    settings: str = ""
    """All of it as TOML, for the controller's log."""

    @property
    def lag(self) -> float:
        """Seconds from a command until the sensors show it."""
        usual = 0.0 if self.rate is None else _USUAL_SPEED_LAG
        return usual if self.corrections.lag is None else self.corrections.lag

    @property
    def turning_arm(self) -> float:
        """How much faster [m/s] than the body the outer rims move for each rad/s, skid included."""
        track = self.chassis.track
        return track / 2 * (1 + (self.chassis.wheelbase / track) ** 2)


def speed_chassis(
    track: float, wheelbase: float, max_speed: float, max_yaw_rate: float, braking: float
) -> Chassis:
    """A chassis with no inertia and unit wheels, for which the loop gives rim speeds alone."""
    return Chassis(0.0, 0.0, 0.0, 1.0, track, wheelbase, 0.0, max_speed, max_yaw_rate, braking)
