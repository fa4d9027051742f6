"""Whether a run kept to the field model, decided exactly from what the supervisor saw.

A step's residual r is the seen distance or bearing, less the one that the paper's step gives at
the mean acceleration of the references. The model explains it as drift w and a change of jitter n:

    r[k] = w[k] + n[k+1] - n[k],    |w[k]| ≤ T·W,  |n[k]| ≤ N.

So the values that n can have are an interval, which begins as ±N and then moves by

    n ← (n + r ± T·W) ∩ ±N.

The model held if neither coordinate's interval ever empties, and the references kept to the
commands within the disturbance bound. The live test and the audit both run `_test_step`.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.jit import bind, inline, jit
from controllers.field_model import FieldConstants, drift_bounds, jitter_bounds
from controllers.geometry import wrap
from controllers.model import State, successor
from controllers.spec import Spec

BOUNDS = (*FieldConstants._fields, "disturbance_v", "disturbance_omega")
"""The keys of a specification that the test reads, in the order of `bound_values`."""

ROUNDING = 1e-9
"""An excess below this in one sample, in SI units, is put down to floating point."""

CAUSES = (
    "",
    "state not finite",
    "speed reference off its command",
    "yaw rate reference off its command",
    "distance beyond its drift and jitter",
    "bearing beyond its drift and jitter",
)
_HELD, _NOT_FINITE, _SPEED, _YAW_RATE, _DISTANCE, _BEARING = range(len(CAUSES))

_LIVE_STEPS = 20  # The status line gives the share in use in steps of 5%.
_MOST_PERCENT = 12_800

Jitters = tuple[float, float, float, float]
"""The least and the most that the jitter can be now: of the distance, then of the bearing."""

_ANY_JITTER = -math.inf, math.inf, -math.inf, math.inf


class Breach(NamedTuple):
    """The first sample that the field model cannot explain."""

    sample: int
    time: float
    cause: str

    def __str__(self) -> str:
        return f"at sample {self.sample} ({self.time:.2f} s): {self.cause}"


def bound_values(spec: Spec) -> Floats:
    """(11,): the values of `BOUNDS` in a specification that has a `[field]` table."""
    assert spec.field is not None
    values = dict(spec.field) | dict(spec.model)
    return np.array([values[name] for name in BOUNDS], np.float64)


class FieldRun:
    """A whole run, to be tested against any bounds.

    Args:
        states: (n, 4) seen states: distance [m], bearing [rad], and the references of speed [m/s]
            and yaw rate [rad/s].
        commands: (n, 2) accelerations [m/s², rad/s²], each held until the next state. The last
            one is not read.
        period: The time [s] between states.
    """

    def __init__(self, states: Floats, commands: Floats, period: float) -> None:
        self.states, self.period = np.ascontiguousarray(states, np.float64), period
        self.residuals = _all_residuals(
            self.states, np.ascontiguousarray(commands, np.float64), period
        )
        """(n, 4), of the step that ended at each state: those of the distance [m] and the bearing
        [rad], and the references' errors δ_v [m/s²] and δ_ω [rad/s²]. The first row is zero."""

    def first_breach(self, bounds: Floats) -> Breach | None:
        """Where the model first fails under these values of `BOUNDS`, if it does."""
        sample, cause = _scan(bounds, self.period, self.states, self.residuals)
        return Breach(sample, sample * self.period, CAUSES[cause]) if cause else None

    def share_used(self, bounds: Floats, *names: str) -> float:
        """The least factor on the named bounds, with the others as they are, that covers the run.

        It is rounded up to a hundredth, so it is at most 1 exactly when the model held. It is
        infinite if these bounds could not cover the run at 128 times their size.
        """
        scaled = np.array([name in names for name in BOUNDS])
        return _least_percent(bounds, scaled, self.period, self.states, self.residuals) / 100


class FieldMonitor:
    """The same test on a run as it happens, for a specification with a `[field]` table."""

    def __init__(self, spec: Spec) -> None:
        self.breach: Breach | None = None
        self._period, self._samples = spec.model.sample_period, 0
        # The test also runs at fractions of the bounds, to tell how near to them the run has come.
        self._bounds = np.outer(np.arange(1, _LIVE_STEPS + 1) / _LIVE_STEPS, bound_values(spec))
        self._jitters = np.tile(_ANY_JITTER, (_LIVE_STEPS, 1))
        self._causes = np.zeros(_LIVE_STEPS, np.int64)
        self._state: State = 0.0, 0.0, 0.0, 0.0
        self._fixed = self._bounds, self._jitters, self._causes, self._period
        self._test = bind(_test_live, *self._fixed, True, self._state, 0.0, 0.0, self._state)

    def observe(self, state: State, a_v: float, a_omega: float) -> Breach | None:
        """Test the next seen state, and give the run's first breach so far.

        Args:
            state: Distance [m], bearing [rad], and the references [m/s, rad/s].
            a_v: The command [m/s²] that was held since the state before, if there was one.
            a_omega: The same, in rad/s².
        """
        sample = self._samples
        self._test(*self._fixed, sample == 0, self._state, a_v, a_omega, state)
        self._state, self._samples = state, sample + 1
        if self.breach is None and (cause := self._causes[-1]):
            self.breach = Breach(sample, sample * self._period, CAUSES[cause])
        return self.breach

    def status(self) -> str:
        """A few words for a status line. Another thread may call this."""
        if breach := self.breach:
            return f"UNCERTIFIED since {breach.time:.1f} s: {breach.cause}"
        return f"bounds {(np.count_nonzero(self._causes[:-1]) + 1) / _LIVE_STEPS:.0%}"


@inline
def _residual(before: State, a_v: float, a_omega: float, after: State, period: float) -> State:
    v_dot, omega_dot = (after[2] - before[2]) / period, (after[3] - before[3]) / period
    d, e, _, _ = successor(before, v_dot, omega_dot, period)
    return after[0] - d, wrap(after[1] - e), v_dot - a_v, omega_dot - a_omega


@inline
def _test_step(
    bounds: Floats, period: float, jitters: Jitters, before: State, residual: State, after: State
) -> tuple[int, Jitters]:
    """What this step breaks, and the jitters that remain possible. A NaN passes no comparison.

    A run begins with a step from its first state to itself, with any jitter and no residual.
    """
    b = bounds
    field = FieldConstants(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8])
    r_d, r_e, delta_v, delta_omega = residual
    w_d, w_e = drift_bounds(field, before)
    n_d, n_e = jitter_bounds(field, after[0])
    d_low, d_high = _narrow(jitters[0], jitters[1], r_d, period * w_d + ROUNDING, n_d)
    e_low, e_high = _narrow(jitters[2], jitters[3], r_e, period * w_e + ROUNDING, n_e)
    if not math.isfinite(after[0] + after[1] + after[2] + after[3]):
        cause = _NOT_FINITE
    elif not abs(delta_v) <= b[9] + ROUNDING:
        cause = _SPEED
    elif not abs(delta_omega) <= b[10] + ROUNDING:
        cause = _YAW_RATE
    elif not d_low <= d_high:
        cause = _DISTANCE
    else:
        cause = _HELD if e_low <= e_high else _BEARING
    return cause, (d_low, d_high, e_low, e_high)


@inline
def _narrow(
    low: float, high: float, residual: float, drift: float, jitter: float
) -> tuple[float, float]:
    low, high = low + residual - drift, high + residual + drift
    return -jitter if low < -jitter else low, jitter if high > jitter else high


@inline
def _row(table: Floats, k: int) -> State:
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3]


@jit
def _all_residuals(states: Floats, commands: Floats, period: float) -> Floats:
    residuals = np.zeros_like(states)
    for k in range(len(states) - 1):
        before, after = _row(states, k), _row(states, k + 1)
        residuals[k + 1] = _residual(before, commands[k, 0], commands[k, 1], after, period)
    return residuals


@jit
def _scan(bounds: Floats, period: float, states: Floats, residuals: Floats) -> tuple[int, int]:
    jitters = _ANY_JITTER
    for k in range(len(states)):
        before, after = _row(states, max(k - 1, 0)), _row(states, k)
        cause, jitters = _test_step(bounds, period, jitters, before, _row(residuals, k), after)
        if cause:
            return k, cause
    return len(states), _HELD


@jit
def _least_percent(
    bounds: Floats, scaled: Flags, period: float, states: Floats, residuals: Floats
) -> float:
    """Bisect, since a larger bound never fails where a smaller one holds."""
    fails, holds, percent = -1, _MOST_PERCENT + 1, 0
    while holds - fails > 1:
        trial = np.where(scaled, bounds * (percent / 100), bounds)
        if _scan(trial, period, states, residuals)[1]:
            fails = percent
        else:
            holds = percent
        percent = (fails + holds) // 2 if holds <= _MOST_PERCENT else max(100, 2 * fails)
    return holds if holds <= _MOST_PERCENT else math.inf


@jit
def _test_live(
    bounds: Floats, jitters: Floats, causes: Ints, period: float,
    first: bool, before: State, a_v: float, a_omega: float, after: State,
) -> None:  # fmt: skip
    """One step under each row of `bounds` that has held so far."""
    residual = (0.0, 0.0, 0.0, 0.0) if first else _residual(before, a_v, a_omega, after, period)
    for row in range(len(bounds)):
        if not causes[row]:
            causes[row], jitters[row] = _test_step(
                bounds[row], period, _row(jitters, row), after if first else before, residual, after
            )
