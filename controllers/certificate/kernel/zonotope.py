"""Zonotopes, one in each lane, that carry the correlation between coordinates across samples.

Each is the set centre + Σ εᵢ·generatorᵢ + [-pending, pending] over |εᵢ| ≤ 1. Feedback contracts it,
where a box would only grow. Its radius is pending + Σ |generatorᵢ|.
"""

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import ROUNDING, UNDERFLOW, Form, Interval
from controllers.certificate.kernel.boxes import SLACK, Box, Forms, box_forms
from controllers.certificate.kernel.lanes import LANES, Vector, get, get_vector, put, put_vector

MAX_SAMPLES = 400
"""The longest flow. Its sums have fewer than 200 terms, which `ROUNDING` covers."""

_GATHER = 10  # samples whose errors become four new generators

# The first rows of the table `z`. The generators have a table of their own.
_CENTRE, _PENDING, _RADIUS, _SLOPES, ZONOTOPE_ROWS = 0, 4, 8, 12, 28
GENERATOR_ROWS = 4 * 4 * (MAX_SAMPLES // _GATHER)


@inline
def reset(z: Floats, lane: int, box: Box) -> None:
    """Make a lane this box, as sample 0."""
    d, e, v, omega = box_forms(box)
    put_vector(z, _CENTRE, lane, (d.centre, e.centre, v.centre, omega.centre))
    put_vector(z, _PENDING, lane, (d.d, e.e, v.v, omega.omega))
    put_vector(z, _RADIUS, lane, (d.d, e.e, v.v, omega.omega))


@jit
def gather_errors(z: Floats, generators: Floats, k: int) -> None:
    """Begin the step to sample k. Now and then, the pending errors become generators."""
    if (k - 1) % _GATHER == 0:
        for axis in range(4):
            row = 4 * (_count(k) - 4 + axis)
            for lane in range(LANES):
                put_vector(generators, row, lane, (0.0, 0.0, 0.0, 0.0))
                put(generators, row + axis, lane, get(z, _PENDING + axis, lane))
                put(z, _PENDING + axis, lane, 0.0)


@inline
def map_centre(z: Floats, lane: int, box: Box, image: Forms) -> None:
    """Apply a map that is enclosed over `box`; `map_generators` then finishes all lanes.

    The result holds the image of every point that lay in both the box and the zonotope.
    """
    offset, pending = _offset(z, lane, box), get_vector(z, _PENDING, lane)
    extent = _sum(_abs(offset), get_vector(z, _RADIUS, lane))
    _map_axis(z, lane, 0, image[0], slopes_over(box, image[0]), offset, pending, extent)
    _map_axis(z, lane, 1, image[1], slopes_over(box, image[1]), offset, pending, extent)
    _map_axis(z, lane, 2, image[2], slopes_over(box, image[2]), offset, pending, extent)
    _map_axis(z, lane, 3, image[3], slopes_over(box, image[3]), offset, pending, extent)


@jit
def map_generators(z: Floats, generators: Floats, k: int) -> None:
    """End the step to sample k."""
    for n in range(_count(k)):
        for lane in range(LANES):
            g = get_vector(generators, 4 * n, lane)
            g = (
                _dot(get_vector(z, _SLOPES, lane), g),
                _dot(get_vector(z, _SLOPES + 4, lane), g),
                _dot(get_vector(z, _SLOPES + 8, lane), g),
                _dot(get_vector(z, _SLOPES + 12, lane), g),
            )
            put_vector(generators, 4 * n, lane, g)
            put_vector(z, _RADIUS, lane, _sum(get_vector(z, _RADIUS, lane), _abs(g)))


@inline
def zonotope_hull(z: Floats, lane: int) -> Box:
    centre, radius = get_vector(z, _CENTRE, lane), get_vector(z, _RADIUS, lane)
    return (
        _around(centre[0], radius[0]), _around(centre[1], radius[1]),
        _around(centre[2], radius[2]), _around(centre[3], radius[3]),
    )  # fmt: skip


@jit
def range_over(
    z: Floats, generators: Floats, lane: int, k: int, box: Box, form: Form, jitter: Interval
) -> Interval:
    """The range of a form at the points of its box that lie in the zonotope, or off it by up to
    `jitter` in (d, e). Ask just after `gather_errors` or `map_generators` for sample k.
    """
    slopes, offset = slopes_over(box, form), _offset(z, lane, box)
    steep, off = _abs(slopes), (jitter[0], jitter[1], 0.0, 0.0)
    reach = form.error + _dot(steep, _sum(get_vector(z, _PENDING, lane), off))
    for n in range(_count(k)):
        reach += abs(_dot(slopes, get_vector(generators, 4 * n, lane)))
    size = abs(form.centre) + _dot(steep, _sum(_abs(offset), get_vector(z, _RADIUS, lane)))
    return _around(form.centre + _dot(slopes, offset), reach + ROUNDING * size + SLACK)


@inline
def slopes_over(box: Box, form: Form) -> Vector:
    """A form's slopes for each unit of d, e, v and omega."""
    d, e, v, omega = box_forms(box)
    unit = 1.0 / d.d, 1.0 / e.e, 1.0 / v.v, 1.0 / omega.omega
    return form.d * unit[0], form.e * unit[1], form.v * unit[2], form.omega * unit[3]


@inline
def _map_axis(
    z: Floats, lane: int, axis: int, form: Form, slopes: Vector, offset: Vector, pending: Vector,
    extent: Vector,
) -> None:  # fmt: skip
    steep = _abs(slopes)
    rounding = ROUNDING * (abs(form.centre) + form.error + _dot(steep, extent)) + UNDERFLOW
    error = _dot(steep, pending) + form.error + rounding
    put_vector(z, _SLOPES + 4 * axis, lane, slopes)
    put(z, _CENTRE + axis, lane, form.centre + _dot(slopes, offset))
    put(z, _PENDING + axis, lane, error)
    put(z, _RADIUS + axis, lane, error)


@inline
def _count(k: int) -> int:
    """The number of generators once the step to sample k has begun."""
    return 4 * ((k - 1) // _GATHER + 1)


@inline
def _offset(z: Floats, lane: int, box: Box) -> Vector:
    d, e, v, omega = box_forms(box)
    return _sum(get_vector(z, _CENTRE, lane), (-d.centre, -e.centre, -v.centre, -omega.centre))


@inline
def _around(centre: float, radius: float) -> Interval:
    reach = radius + ROUNDING * (radius + abs(centre))
    return centre - reach, centre + reach


@inline
def _dot(a: Vector, b: Vector) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inline
def _sum(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inline
def _abs(a: Vector) -> Vector:
    return abs(a[0]), abs(a[1]), abs(a[2]), abs(a[3])
