"""The extended Kalman filter inside the estimator.

    ẋ + iẏ = (v + iu)·exp(iθ)     v̇ = a_v + δ_v     wheel speed = v + slip
    θ̇ = ω                         ω̇ = a_ω + δ_ω     gyro = ω + bias

The lateral speed u, the residuals δ and the slip are Gauss-Markov processes. A belief is one
array: the covariance, below it the mean, and below that the time and the held acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit
from controllers.geometry import wrap

X, Y, THETA, V, OMEGA, LATERAL, DELTA_V, DELTA_OMEGA, SLIP, BIAS = range(10)
SIZE = 10
MEAN, HELD = SIZE, SIZE + 1
TIME, A_V, A_OMEGA = range(3)

_LONGEST_STEP = 0.05
_HORIZON = 2.0  # Nothing is extrapolated for longer than this [s].
_RESIDUAL_TIME, _LATERAL_TIME, _SLIP_TIME = 0.5, 4.0, 1.0


class FilterTuning(NamedTuple):
    """Standard deviations of the sensors, and factors on the variance of the process noise."""

    position: float
    heading: float
    speed: float
    gyro: float
    linear: float = 1.0
    angular: float = 1.0


def new_belief(t: float, speed: float) -> Floats:
    """A belief at rest at the origin, unsure of its velocity by about `speed`."""
    belief = np.zeros((SIZE + 2, SIZE))
    deviations = 0.0, 0.0, 0.0, speed, 1.0, speed, 0.1, 0.1, 0.02, 0.01
    belief[:SIZE] = np.diag(np.square(deviations))
    belief[HELD, :3] = t, math.nan, math.nan
    return belief


def reset_to_pose(belief: Floats, pose: tuple[float, float, float], tuning: FilterTuning) -> None:
    """Put the belief at a planar pose, which tells it nothing about velocity."""
    belief[:3], belief[:SIZE, :3] = 0.0, 0.0
    belief[:3, :3] = np.diag(np.square([tuning.position, tuning.position, tuning.heading]))
    belief[MEAN, :3] = pose


@jit
def predict_until(belief: Floats, inputs: Floats, until: float, tuning: FilterTuning) -> None:
    """Absorb rows of (t, wheel speed, gyro, a_v, a_ω), NaN where absent, and predict to `until`."""
    for row in range(len(inputs)):
        _predict(belief, inputs[row, 0], tuning)
        if math.isfinite(inputs[row, 1]):
            _observe(belief, V, SLIP, inputs[row, 1], tuning.speed)
        if math.isfinite(inputs[row, 2]):
            _observe(belief, OMEGA, BIAS, inputs[row, 2], tuning.gyro)
        belief[HELD, A_V], belief[HELD, A_OMEGA] = inputs[row, 3], inputs[row, 4]
    _predict(belief, until, tuning)


@jit
def correct_with_pose(
    belief: Floats, pose: tuple[float, float, float], tuning: FilterTuning
) -> tuple[float, float, float]:
    """Absorb a planar pose. Returns its three innovations, in standard deviations."""
    x = _observe(belief, X, -1, pose[0], tuning.position)
    y = _observe(belief, Y, -1, pose[1], tuning.position)
    nearest = belief[MEAN, THETA] + wrap(pose[2] - belief[MEAN, THETA])
    return x, y, _observe(belief, THETA, -1, nearest, tuning.heading)


@jit
def _observe(belief: Floats, state: int, offset: int, value: float, deviation: float) -> float:
    """Absorb a measurement of one state, plus the state `offset` unless that is negative."""
    column = np.empty(SIZE + 1)
    for i in range(SIZE + 1):
        column[i] = belief[i, state] + (belief[i, offset] if offset >= 0 else 0.0)
    variance = column[state] + (column[offset] if offset >= 0 else 0.0) + deviation**2
    innovation = value - column[MEAN]
    for i in range(SIZE):
        belief[MEAN, i] += column[i] * innovation / variance
        for j in range(SIZE):
            belief[i, j] -= column[i] * column[j] / variance
    belief[MEAN, THETA] = wrap(belief[MEAN, THETA])
    return float(innovation / math.sqrt(variance))


@jit
def _predict(belief: Floats, until: float, tuning: FilterTuning) -> None:
    span = until - belief[HELD, TIME]
    if span > 0:
        span = min(span, _HORIZON)
        steps = math.ceil(span / _LONGEST_STEP)
        for _ in range(steps):
            _step(belief, span / steps, tuning)
        belief[HELD, TIME] = until


@jit
def _step(belief: Floats, dt: float, tuning: FilterTuning) -> None:
    mean, held = belief[MEAN], belief[HELD]
    commanded = math.isfinite(held[A_V] + held[A_OMEGA])
    a_v, a_omega = (held[A_V], held[A_OMEGA]) if commanded else (0.0, 0.0)
    _accelerate(belief, a_v, a_omega, dt / 2)

    heading = mean[THETA] + mean[OMEGA] * dt / 2
    cos, sin = dt * math.cos(heading), dt * math.sin(heading)
    dx, dy = mean[V] * cos - mean[LATERAL] * sin, mean[V] * sin + mean[LATERAL] * cos
    for axis, forward, sideways, swing in ((X, cos, -sin, -dy), (Y, sin, cos, dx)):
        _couple(belief, axis, V, forward)
        _couple(belief, axis, LATERAL, sideways)
        _couple(belief, axis, THETA, swing)
    _couple(belief, THETA, OMEGA, dt)
    mean[X] += dx
    mean[Y] += dy
    mean[THETA] = wrap(mean[THETA] + mean[OMEGA] * dt)

    _accelerate(belief, a_v, a_omega, dt / 2)
    linear, angular = tuning.linear, tuning.angular
    speed, turning = abs(mean[V] + mean[SLIP]), abs(mean[OMEGA])
    doubt = 1.0 if commanded else 4.0
    slip = 0.01 + 0.025 * speed + 0.12 * turning + 0.04 * abs(a_v)
    _wander(belief, DELTA_V, linear * (0.06 * doubt) ** 2, dt / _RESIDUAL_TIME)
    _wander(belief, DELTA_OMEGA, angular * (0.04 * doubt) ** 2, dt / _RESIDUAL_TIME)
    _wander(belief, LATERAL, linear * (0.01 + 0.08 * turning) ** 2, dt / _LATERAL_TIME)
    _wander(belief, SLIP, linear * slip**2, dt / _SLIP_TIME)
    belief[V, V] += linear * (0.012 * doubt) ** 2 * dt
    belief[OMEGA, OMEGA] += angular * (0.012 * doubt) ** 2 * dt
    belief[BIAS, BIAS] += 5e-4**2 * dt
    # A SLAM pose drifts a little of its own accord, which is not velocity.
    belief[X, X] += 2e-3**2 * dt
    belief[Y, Y] += 2e-3**2 * dt
    belief[THETA, THETA] += 5e-4**2 * dt


@jit
def _accelerate(belief: Floats, a_v: float, a_omega: float, dt: float) -> None:
    for rate, residual, command in ((V, DELTA_V, a_v), (OMEGA, DELTA_OMEGA, a_omega)):
        belief[MEAN, rate] += (command + belief[MEAN, residual]) * dt
        _couple(belief, rate, residual, dt)


@inline
def _couple(belief: Floats, target: int, source: int, gain: float) -> None:
    """The covariance after target += gain·source."""
    for i in range(SIZE):
        belief[target, i] += gain * belief[source, i]
    for i in range(SIZE):
        belief[i, target] += gain * belief[i, source]


@inline
def _wander(belief: Floats, state: int, variance: float, time_constants: float) -> None:
    """Advance a Gauss-Markov state whose steady variance is given."""
    kept = math.exp(-time_constants)
    for i in range(SIZE):
        belief[state, i] *= kept
    for i in range(SIZE + 1):
        belief[i, state] *= kept
    belief[state, state] += variance * (1 - kept**2)
