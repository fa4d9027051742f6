"""Tables with a column, or lane, for each of several independent computations.

A table is a flat array, so the compiler knows where every row lies. It can then turn a plain loop
over the lanes into vector instructions, which round exactly as single ones do. Lanes never mix.
"""

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import inline
from controllers.certificate.kernel.affine import Form, Interval
from controllers.certificate.kernel.boxes import Box

LANES = 16

Vector = tuple[float, float, float, float]


@inline
def new_table(rows: int) -> Floats:
    return np.zeros(rows * LANES)


@inline
def get(table: Floats, row: int, lane: int) -> float:
    return float(table[np.uint64(row * LANES + lane)])


@inline
def put(table: Floats, row: int, lane: int, value: float) -> None:
    table[np.uint64(row * LANES + lane)] = value


@inline
def get_range(table: Floats, row: int, lane: int) -> Interval:
    """Two rows, from this one on. A vector takes four, a form six and a box eight."""
    return get(table, row, lane), get(table, row + 1, lane)


@inline
def put_range(table: Floats, row: int, lane: int, interval: Interval) -> None:
    put(table, row, lane, interval[0])
    put(table, row + 1, lane, interval[1])


@inline
def get_vector(table: Floats, row: int, lane: int) -> Vector:
    return get_range(table, row, lane) + get_range(table, row + 2, lane)


@inline
def put_vector(table: Floats, row: int, lane: int, vector: Vector) -> None:
    put_range(table, row, lane, vector[:2])
    put_range(table, row + 2, lane, vector[2:])


@inline
def get_form(table: Floats, row: int, lane: int) -> Form:
    d, e, v, omega = get_vector(table, row + 2, lane)
    return Form(get(table, row, lane), d, e, v, omega, get(table, row + 1, lane))


@inline
def put_form(table: Floats, row: int, lane: int, form: Form) -> None:
    put_range(table, row, lane, (form.centre, form.error))
    put_vector(table, row + 2, lane, (form.d, form.e, form.v, form.omega))


@inline
def get_box(table: Floats, row: int, lane: int) -> Box:
    first, last = get_vector(table, row, lane), get_vector(table, row + 4, lane)
    return first[:2], first[2:], last[:2], last[2:]


@inline
def put_box(table: Floats, row: int, lane: int, box: Box) -> None:
    put_vector(table, row, lane, box[0] + box[1])
    put_vector(table, row + 4, lane, box[2] + box[3])
