"""A zonotope that carries the correlation between coordinates from one sample to the next.

It is the set centre + Σ εᵢ·generatorᵢ + [-pending, pending] over |εᵢ| ≤ 1, held as the rows of one
array. Feedback contracts it, where a box would only grow.
"""

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import ROUNDING, UNDERFLOW, Form, Interval
from controllers.certificate.kernel.boxes import Box, Forms, box_forms

MAX_SAMPLES = 400
"""The longest flow. Its sums have fewer than 200 terms, which `ROUNDING` covers."""

_GATHER = 10  # samples whose errors become four new generators
_CENTRE, _PENDING, _RADIUS, _GENERATORS = range(4)

Row = tuple[float, float, float, float]


@inline
def allocate() -> Floats:
    return np.empty((_GENERATORS + 4 * (MAX_SAMPLES // _GATHER + 1), 4))


@inline
def reset(zonotope: Floats, box: Box) -> None:
    """Make it this box, as sample 0."""
    forms = box_forms(box)
    for i in range(4):
        zonotope[_CENTRE, i] = forms[i].centre
        zonotope[_PENDING, i] = zonotope[_RADIUS, i] = forms[i][1 + i]


@jit
def propagate(zonotope: Floats, k: int, box: Box, image: Forms) -> Box:
    """Take it from sample k - 1 to k, and return its hull.

    `image` is a map enclosed over `box`. The result holds the image of every point that lay in
    both the box and the zonotope.
    """
    z = zonotope
    end = _GENERATORS + 4 * ((k - 1) // _GATHER + 1)
    if (k - 1) % _GATHER == 0:
        for i in range(4):
            _put(z, end - 4 + i, (0.0, 0.0, 0.0, 0.0))
            z[end - 4 + i, i], z[_PENDING, i] = z[_PENDING, i], 0.0
    d, e, v, omega = box_forms(box)
    unit = 1.0 / d.d, 1.0 / e.e, 1.0 / v.v, 1.0 / omega.omega
    slopes = (
        _slopes(image[0], unit), _slopes(image[1], unit),
        _slopes(image[2], unit), _slopes(image[3], unit),
    )  # fmt: skip
    spread = (0.0, 0.0, 0.0, 0.0)
    for n in range(_GENERATORS, end):
        g = _get(z, n)
        g = _dot(slopes[0], g), _dot(slopes[1], g), _dot(slopes[2], g), _dot(slopes[3], g)
        _put(z, n, g)
        spread = _sum(spread, _abs(g))
    offset = _sum(_get(z, _CENTRE), (-d.centre, -e.centre, -v.centre, -omega.centre))
    pending, extent = _get(z, _PENDING), _sum(_abs(offset), _get(z, _RADIUS))
    for i in range(4):
        form, steep = image[i], _abs(slopes[i])
        rounding = ROUNDING * (abs(form.centre) + form.error + _dot(steep, extent)) + UNDERFLOW
        z[_CENTRE, i] = form.centre + _dot(slopes[i], offset)
        z[_PENDING, i] = _dot(steep, pending) + form.error + rounding
        z[_RADIUS, i] = z[_PENDING, i] + spread[i]
    return _span(z, 0), _span(z, 1), _span(z, 2), _span(z, 3)


@inline
def _span(z: Floats, axis: int) -> Interval:
    centre, radius = z[_CENTRE, axis], z[_RADIUS, axis]
    reach = radius + ROUNDING * (radius + abs(centre))
    return centre - reach, centre + reach


@inline
def _slopes(form: Form, unit: Row) -> Row:
    return form.d * unit[0], form.e * unit[1], form.v * unit[2], form.omega * unit[3]


@inline
def _get(z: Floats, n: int) -> Row:
    return z[n, 0], z[n, 1], z[n, 2], z[n, 3]


@inline
def _put(z: Floats, n: int, row: Row) -> None:
    z[n, 0], z[n, 1], z[n, 2], z[n, 3] = row


@inline
def _dot(a: Row, b: Row) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inline
def _sum(a: Row, b: Row) -> Row:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inline
def _abs(a: Row) -> Row:
    return abs(a[0]), abs(a[1]), abs(a[2]), abs(a[3])
