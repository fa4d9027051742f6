"""The actuator loop: a held acceleration becomes a velocity reference, and then wheel torques.

Wheels are ordered front left, front right, rear left, rear right, and are positive forwards.
Each cycle, with e the error of a body velocity or of a wheel speed:

    aim       ← clip(aim + dt·a)                               unless it would outrun the body
    trim      = clip(k_p·e + k_i·∫e)                           for v and for ω
    target    = (v_aim + trim_v ∓ B/2·(χ·ω_aim + trim_ω)) / R  for each side
    torque    = clip(feed-forward(a) + J·(k_p·e + k_i·∫e))     for each wheel

A skid-steer turns more slowly than its wheels suggest, by χ = 1 + (L/B)² under Coulomb friction.

The references are the aims, unless `keep_references` is on. Then they are the exact integrals of
the commands, as a field bundle assumes, and an aim that had to wait for grip catches up gently.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from controllers.base.config import NonNegative, Positive, Table
from controllers.base.jit import bind, inline, jit

PERIOD = 0.001
WHEELS = ("fl", "fr", "rl", "rr")

Wheels = tuple[float, float, float, float]
Records = np.recarray[Any, np.dtype[np.record]]
"""A table whose rows compiled code reads by field name."""

CATCH_UP = 0.2
"""The acceleration [m/s² or rad/s²] at which an aim that was held back regains its reference."""


@dataclass(frozen=True)
class Chassis:
    """What the loop must know of a vehicle, in SI units. Mass and yaw inertia include wheels."""

    mass: float
    yaw_inertia: float
    wheel_inertia: float
    wheel_radius: float
    track: float
    wheelbase: float
    max_torque: float
    max_speed: float
    """The limit on |v_ref|."""
    max_yaw_rate: float
    """The limit on |ω_ref|."""
    braking: float
    """The deceleration [m/s²] of the faster side's wheels in a stop."""


class Gains(Table):
    """The loop's gains. The defaults need exact body velocities that are fresh in each cycle."""

    wheel_p: Positive = 400.0
    """[1/s], times the wheel's inertia."""
    wheel_i: NonNegative = 20000.0
    """[1/s²], times the wheel's inertia."""
    speed_p: NonNegative = 35.0
    speed_i: NonNegative = 1800.0
    yaw_p: NonNegative = 35.0
    yaw_i: NonNegative = 1800.0
    max_trim: Positive = 1.5
    """The most [m/s] that either body loop adds to a wheel's rim speed, which bounds wheelspin."""


FAST = Gains()
LATE = Gains(speed_p=0.2, speed_i=2.0, yaw_p=0.2, yaw_i=2.0)
"""For body velocities that are noisy, come at 20 Hz and are up to about 0.15 s old."""
GYRO = Gains(speed_p=LATE.speed_p, speed_i=LATE.speed_i, yaw_p=6.0, yaw_i=40.0)
"""For a late speed, and a yaw rate fresh from a gyro."""

_LOOP = np.dtype(
    [(name, float) for name in (*Chassis.__annotations__, *Gains.model_fields, "period")]
    + [(name, float) for name in ("a_v", "a_omega", "v_ref", "omega_ref")]
    + [(name, float) for name in ("v_aim", "omega_aim", "v_sum", "omega_sum")]
    + [("sides", float, 2), ("wheel_sums", float, 4), ("stopping", bool), ("keeping", bool)],
    align=True,
)


class WheelController:
    """The loop and its memory. It has no clock, and begins stopped.

    Args:
        chassis: The vehicle's masses, sizes and limits.
        gains: Those that suit the body velocities which `step` will be fed.
        period: The time [s] between calls of `step`.
    """

    def __init__(self, chassis: Chassis, gains: Gains = FAST, period: float = PERIOD) -> None:
        self.memory = np.zeros(1, _LOOP).view(np.recarray)
        """The first argument of `run_control_cycle`, for compiled callers."""
        self._loop = self.memory.view(np.ndarray)[0]
        for name, value in (*asdict(chassis).items(), ("period", period)):
            self._loop[name] = value
        self.tune(gains)
        self._cycle = bind(run_control_cycle, self.memory, (0.0,) * 4, 0.0, 0.0)
        # A node reads these in every cycle, and a record is slow to read.
        self._v_ref, self._omega_ref, self._sides = (
            self.memory.view(np.ndarray)[name].reshape(-1).data
            for name in ("v_ref", "omega_ref", "sides")
        )
        self.brake()

    def tune(self, gains: Gains) -> None:
        """Use these gains from now on. The integrators keep their output, so nothing jumps."""
        for name, value in gains:
            self._loop[name] = value

    def take_load(self, other: "WheelController") -> None:
        """Begin with the torques that another loop's wheel integrators hold."""
        self._loop["wheel_sums"] = other._loop["wheel_sums"]

    def keep_references(self, keep: bool) -> None:
        """Whether to drive as a field bundle needs, whose supervisor sees the references.

        They are then never held back, and the speed trim shrinks as the vehicle slows or
        straightens: wound up against slip, it would drive the body ahead of its reference.
        """
        self._loop["keeping"] = keep

    def hold(self, a_v: float, a_omega: float, late: float = 0.0) -> None:
        """Follow an acceleration until further notice. One that is not finite brakes.

        Args:
            a_v: The linear acceleration [m/s²].
            a_omega: The angular acceleration [rad/s²].
            late: For how long [s] the loop has run since this command should have begun. The
                references move to where they would be had it come on time.
        """
        loop = self._loop
        if not (math.isfinite(a_v) and math.isfinite(a_omega)):
            self.brake()
            return
        if late:
            for axis, a, limit in (("v", a_v, "max_speed"), ("omega", a_omega, "max_yaw_rate")):
                missed = late * (a - (0.0 if loop["stopping"] else loop[f"a_{axis}"]))
                for name in (f"{axis}_ref", f"{axis}_aim"):
                    loop[name] = min(max(loop[name] + missed, -loop[limit]), loop[limit])
        loop["a_v"], loop["a_omega"], loop["stopping"] = a_v, a_omega, False

    def brake(self) -> None:
        """Ramp the wheels to rest and hold them there, on wheel speeds alone, until `hold`."""
        self._loop["stopping"] = True

    def step(self, wheel_speeds: Sequence[float], v: float, omega: float) -> Wheels:
        """Torques [N·m] from wheel speeds [rad/s] and body velocities, which are NaN if unknown."""
        fl, fr, rl, rr = wheel_speeds
        return self._cycle(self.memory, (fl, fr, rl, rr), v, omega)

    @property
    def reference(self) -> tuple[float, float]:
        """v_ref [m/s] and omega_ref [rad/s]."""
        return self._v_ref[0], self._omega_ref[0]

    @property
    def rim_targets(self) -> tuple[float, float]:
        """The speeds [m/s] at which the left and the right rims should move."""
        return self._sides[0], self._sides[1]

    @property
    def stopped(self) -> bool:
        """Whether braking has brought every wheel's target to zero."""
        return not any(self._sides) and bool(self._loop["stopping"])


@jit
def run_control_cycle(memory: Records, speeds: Wheels, v: float, omega: float) -> Wheels:
    """One cycle. A wheel speed that is not finite starts a stop and leaves that wheel free."""
    loop = memory[0]
    if not math.isfinite(speeds[0] + speeds[1] + speeds[2] + speeds[3]):
        loop.stopping = True
    v_before, omega_before = loop.v_aim, loop.omega_aim
    if loop.stopping:
        _slow(loop)
    else:
        _follow(loop, v, omega)
    if loop.stopping or not loop.keeping:
        loop.v_ref, loop.omega_ref = loop.v_aim, loop.omega_aim
    radius = loop.wheel_radius
    mass = loop.mass + 4 * loop.wheel_inertia / radius**2
    push = mass * (loop.v_aim - v_before) / loop.period * radius / 4
    turn = loop.yaw_inertia * (loop.omega_aim - omega_before) / loop.period
    turn *= radius / (2 * loop.track)
    return (
        _torque(loop, 0, speeds[0], push - turn),
        _torque(loop, 1, speeds[1], push + turn),
        _torque(loop, 2, speeds[2], push - turn),
        _torque(loop, 3, speeds[3], push + turn),
    )


@inline
def clip(value: float, limit: float) -> float:
    """The nearest value in [-limit, limit]."""
    return min(max(value, -limit), limit)


@inline
def _follow(loop: np.record, v: float, omega: float) -> None:
    """Advance the references and the aims, and set each side's target rim speed."""
    dt, arm = loop.period, loop.track / 2
    v_error = loop.v_aim - v if math.isfinite(v) else 0.0
    omega_error = loop.omega_aim - omega if math.isfinite(omega) else 0.0
    loop.v_sum = clip(loop.v_sum + dt * loop.speed_i * v_error, loop.max_trim)
    loop.omega_sum = clip(loop.omega_sum + dt * loop.yaw_i * omega_error, loop.max_trim / arm)
    v_trim = clip(loop.speed_p * v_error + loop.v_sum, loop.max_trim)
    omega_trim = clip(arm * (loop.yaw_p * omega_error + loop.omega_sum), loop.max_trim)
    a_v, a_omega, rim_before = loop.a_v, loop.a_omega, _faster_rim(loop)
    if loop.keeping:
        loop.v_ref = clip(loop.v_ref + dt * a_v, loop.max_speed)
        loop.omega_ref = clip(loop.omega_ref + dt * a_omega, loop.max_yaw_rate)
        a_v = _chase(loop.v_ref - loop.v_aim, a_v, dt)
        a_omega = _chase(loop.omega_ref - loop.omega_aim, a_omega, dt)
    if not _outrunning(loop.v_aim, a_v, v_error, v_trim, loop.max_trim):
        loop.v_aim = clip(loop.v_aim + dt * a_v, loop.max_speed)
    if not _outrunning(loop.omega_aim, a_omega, omega_error, omega_trim, loop.max_trim):
        loop.omega_aim = clip(loop.omega_aim + dt * a_omega, loop.max_yaw_rate)
    if loop.keeping and _faster_rim(loop) < rim_before:
        loop.v_sum *= _faster_rim(loop) / rim_before
    common, apart = loop.v_aim + v_trim, _skid(loop) + omega_trim
    loop.sides[0], loop.sides[1] = common - apart, common + apart


@inline
def _chase(gap: float, a: float, dt: float) -> float:
    """The acceleration that closes a gap, no harder than the command `a` or `CATCH_UP`."""
    return min(max(gap / dt, min(a, -CATCH_UP)), max(a, CATCH_UP))


@inline
def _outrunning(aim: float, a: float, error: float, trim: float, max_trim: float) -> bool:
    """Whether `a` would take an aim further ahead of a body that has no grip left.

    The body would make up that lead in a lurch once it found grip. Slowing is never held back.
    """
    return abs(trim) >= max_trim and a * trim > 0 and a * error > 0 and a * aim > 0


@inline
def _skid(loop: np.record) -> float:
    """How much faster [m/s] than the body the right rims must move to turn at ω_aim."""
    return float(loop.track / 2 * (1 + (loop.wheelbase / loop.track) ** 2) * loop.omega_aim)


@inline
def _faster_rim(loop: np.record) -> float:
    """The speed [m/s] that the aims ask of the faster side's rims, before any trim."""
    return float(abs(loop.v_aim) + abs(_skid(loop)))


@inline
def _slow(loop: np.record) -> None:
    """Shrink v_aim and ω_aim by one factor, so that the vehicle stops along the arc it is on.

    Wheelspin is cut at once: it would go on driving the vehicle while it was ramped down.
    """
    needed = _faster_rim(loop)
    fastest = max(needed, abs(loop.sides[0]), abs(loop.sides[1]))
    left = needed - loop.braking * loop.period
    kept, rims = (left / needed, left / fastest) if left > 0 else (0.0, 0.0)
    loop.v_aim *= kept
    loop.omega_aim *= kept
    loop.sides[0] *= rims
    loop.sides[1] *= rims
    loop.v_sum *= rims
    loop.omega_sum *= rims


@inline
def _torque(loop: np.record, wheel: int, speed: float, feed_forward: float) -> float:
    if not math.isfinite(speed):
        return 0.0
    error = loop.sides[wheel % 2] / loop.wheel_radius - speed
    error = loop.wheel_inertia * clip(error, 1e6)  # An absurd reading must not overflow to NaN.
    held = clip(loop.wheel_sums[wheel] + loop.period * loop.wheel_i * error, loop.max_torque)
    loop.wheel_sums[wheel] = held
    return clip(feed_forward + loop.wheel_p * error + held, loop.max_torque)
