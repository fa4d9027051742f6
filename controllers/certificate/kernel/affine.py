"""Affine arithmetic over a box of states, with every rounding error bounded.

A form encloses a real quantity q: at each point u ∈ [-1, 1]⁴ of the box,

    |q - (centre + d·u₀ + e·u₁ + v·u₂ + omega·u₃)| ≤ error.

Only IEEE 754 +, -, ×, ÷ and floor on doubles are used, so every machine gets the same bits. Each
operation makes fewer than 30 roundings of relative size 2⁻⁵³ and adds `ROUNDING`, 512 of them,
times the size of its terms; the rest covers a factor that was itself rounded, such as T²/2.
An undefined or overflowing operation gives NaN or infinity, which no obligation accepts.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from controllers.base.jit import inline

ROUNDING = 2.0**-44
UNDERFLOW = 1e-150

Interval = tuple[float, float]


class Form(NamedTuple):
    centre: float
    d: float
    e: float
    v: float
    omega: float
    error: float

    def __add__(self, other: "Form") -> "Form":  # type: ignore[override]
        return add(self, other)

    def __sub__(self, other: "Form") -> "Form":
        return subtract(self, other)

    def __mul__(self, other: "Form") -> "Form":  # type: ignore[override]
        return multiply(self, other)

    def __rmul__(self, factor: float) -> "Form":  # type: ignore[override]
        return scale(factor, self)

    def __neg__(self) -> "Form":
        return negate(self)


@inline
def ball(centre: float, error: float) -> Form:
    """Any number within `error` of `centre`."""
    return Form(centre, 0.0, 0.0, 0.0, 0.0, error)


@inline
def between(low: float, high: float) -> Form:
    """Any number in [low, high]."""
    rounding = ROUNDING * (abs(low) + abs(high)) + UNDERFLOW
    return ball(0.5 * (low + high), 0.5 * (high - low) + rounding)


@inline
def widen(x: Form, error: float) -> Form:
    return Form(x.centre, x.d, x.e, x.v, x.omega, (x.error + error) * (1 + ROUNDING))


@inline
def bounds(x: Form) -> Interval:
    reach = _radius(x) + ROUNDING * _size(x)
    return x.centre - reach, x.centre + reach


@inline
def magnitude(x: Form) -> float:
    """An upper bound on |x|."""
    return _size(x) * (1 + ROUNDING)


@inline
def negate(x: Form) -> Form:
    return Form(-x.centre, -x.d, -x.e, -x.v, -x.omega, x.error)


@inline
def add(x: Form, y: Form) -> Form:
    error = x.error + y.error + ROUNDING * (_size(x) + _size(y))
    return Form(x.centre + y.centre, x.d + y.d, x.e + y.e, x.v + y.v, x.omega + y.omega, error)


@inline
def subtract(x: Form, y: Form) -> Form:
    return add(x, negate(y))


@inline
def scale(s: float, x: Form) -> Form:
    error = abs(s) * x.error + ROUNDING * (abs(s) * _size(x)) + UNDERFLOW
    return Form(s * x.centre, s * x.d, s * x.e, s * x.v, s * x.omega, error)


@inline
def multiply(x: Form, y: Form) -> Form:
    p, q = x.centre, y.centre
    error = abs(p) * y.error + abs(q) * x.error + _radius(x) * _radius(y)
    return Form(
        p * q,
        p * y.d + q * x.d,
        p * y.e + q * x.e,
        p * y.v + q * x.v,
        p * y.omega + q * x.omega,
        error + (ROUNDING * (_size(x) * _size(y)) + UNDERFLOW),
    )


@inline
def reciprocal(x: Form) -> Form:
    """With t = q·x - 1 for any q, 1/x = q·(1 - t + t²/(1 + t)). NaN if x may be 0."""
    q = 1.0 / x.centre
    t = subtract(scale(q, x), ball(1.0, 0.0))
    r = magnitude(t)
    rest = r * r / (1.0 - r) if r < 1.0 else math.nan
    return scale(q, subtract(between(1.0, 1.0 + rest), t))


@inline
def sin_cos(x: Form) -> tuple[Form, Form]:
    """Tangents at the centre, with Lagrange's remainder."""
    r = _radius(x)
    if r > 1.0 or abs(x.centre) > 1e6:
        return ball(0.0, 1.0), ball(0.0, 1.0)
    angle = x.centre - math.tau * np.floor(x.centre / math.tau + 0.5)
    sin, cos, square = 1.0, 1.0, angle * angle
    for n in range(28, 0, -2):
        sin = 1.0 - sin * (square * (1.0 / (n * (n + 1))))
        cos = 1.0 - cos * (square * (1.0 / (n * (n - 1))))
    sin *= angle
    # The series' tail is below π³⁰/30! < 4e-18, their 56 roundings weigh at most cosh π < 12
    # each, and reducing the angle errs by less than 4 roundings of |centre| + π.
    slip = 2 * ROUNDING * (1.0 + abs(x.centre)) * (1.0 + r)
    offset, bend = Form(0.0, x.d, x.e, x.v, x.omega, x.error), 0.5 * r * r
    return (
        add(ball(sin, (abs(sin) + r + slip) * bend + slip), scale(cos, offset)),
        add(ball(cos, (abs(cos) + r + slip) * bend + slip), scale(-sin, offset)),
    )


@inline
def clamp(x: Form, low: float, high: float) -> Form:
    return saturated(x, bounds(x), (low, high))


@inline
def saturated(x: Form, known: Interval, limits: Interval) -> Form:
    """x clamped to the limits, at the points where x lies in `known`.

    It is a secant, and the range of what that misses, which peaks at an end or a kink.
    """
    (first, last), (low, high) = known, limits
    if low <= first and last <= high:
        return x
    if last <= low or high <= first:
        return ball(low if last <= low else high, 0.0)
    start, end = max(first, low), min(last, high)
    slope = (end - start) / (last - first)
    lowest = min(start - slope * start, end - slope * last)
    highest = max(start - slope * first, end - slope * end)
    missed = widen(between(lowest, highest), ROUNDING * (abs(first) + abs(last)))
    return add(scale(slope, x), missed)


@inline
def _radius(x: Form) -> float:
    return (abs(x.d) + abs(x.e)) + (abs(x.v) + abs(x.omega)) + x.error


@inline
def _size(x: Form) -> float:
    return abs(x.centre) + _radius(x)


def _teach(symbol: Any, of_forms: Any, of_float_and_form: Any = None) -> None:
    """Make an operator mean in compiled code what it means on `Form` in Python."""

    def choose(x: Any, y: Any) -> Any:
        function = of_forms if _is_form(x) else of_float_and_form
        return (lambda x, y: function(x, y)) if function and _is_form(y) else None

    overload(symbol, jit_options={"forceinline": True}, strict=False)(choose)


def _is_form(numba_type: Any) -> bool:
    return getattr(numba_type, "instance_class", None) is Form


_teach(operator.add, add)
_teach(operator.sub, subtract)
_teach(operator.mul, multiply, scale)
overload(operator.neg, jit_options={"forceinline": True})(
    lambda x: (lambda x: negate(x)) if _is_form(x) else None
)
