"""Boxes of states flowed under G-RAC, one in each lane.

A step is taken for all lanes when the first needs it, and is kept, so `advance` reads each lane as
if it flowed alone.

Boxes hold seen states. From sample 1 on, a zonotope holds the latent states, seen - jitter, so that
the jitter does not add up. Under the paper's model the two are the same.
"""

from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats, Ints
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import Form, bounds, saturated, sin_cos, widen
from controllers.certificate.kernel.boxes import Box, box_forms, overlap, within
from controllers.certificate.kernel.departure import grown, largest_drift, largest_jitter
from controllers.certificate.kernel.guards import judge_sample
from controllers.certificate.kernel.lanes import (
    LANES,
    get,
    get_box,
    get_form,
    get_range,
    new_table,
    put,
    put_box,
    put_form,
    put_range,
)
from controllers.certificate.kernel.sample import (
    displacement,
    filtered_errors,
    hull,
    moved_by,
    wanted_command,
)
from controllers.certificate.kernel.zonotope import (
    GENERATOR_ROWS,
    MAX_SAMPLES,
    ZONOTOPE_ROWS,
    gather_errors,
    map_centre,
    map_generators,
    range_over,
    reset,
    slopes_over,
    zonotope_hull,
)
from controllers.grac import Mode
from controllers.spec import Constants

STRIDE = 10
"""A flow is compared with the ranked cells and the funnel at multiples of this many samples."""

LENGTHS = STRIDE, 4 * STRIDE, MAX_SAMPLES
"""Most flows are short. Tried at these lengths in turn, they need not wait for a long one."""

# What is kept of each sample: two numbers, a box, the ranges of d and e, and a box.
_VERDICT, _OTHER, _STAYS, _CROSSES, _LATENT, _KEPT_ROWS = 0, 1, 2, 10, 14, 22

# The working rows. After the zonotope's come sin e, cos e, the two commands before saturation and
# their ranges, the next latent state by boxes alone, the range of ḋ, and the newest sample.
_SIN, _COS, _A_V, _A_OMEGA, _A_V_RANGE, _A_OMEGA_RANGE, _COARSE, _D_RATE, _NOW = (
    ZONOTOPE_ROWS + row for row in (0, 6, 12, 18, 24, 26, 28, 36, 38)
)
_BOX = _NOW + _STAYS


class Flows(NamedTuple):
    work: Floats
    generators: Floats
    kept: Floats
    state: Ints
    """The mode, and the number of samples taken."""


@inline
def new_flows() -> Flows:
    kept = np.empty((MAX_SAMPLES + 1) * _KEPT_ROWS * LANES)
    return Flows(
        new_table(_NOW + _KEPT_ROWS), new_table(GENERATOR_ROWS), kept, np.zeros(2, np.int64)
    )


@inline
def start_flow(flows: Flows, lane: int, mode: int, box: Box) -> None:
    """Put a box in a lane, as sample 0. Start all lanes in use, in one mode, and then advance."""
    flows.state[0], flows.state[1] = mode, 0
    put_box(flows.work, _BOX, lane, box)
    reset(flows.work, lane, box)


@inline
def advance(c: Constants, flows: Flows, lane: int, k: int) -> tuple[int, Box, int, Box]:
    """From sample k - 1 to k ≤ `MAX_SAMPLES`: a verdict, `stays`, another mode, and `crosses`.

    Before, the states lie in the last `stays` and in Ξ_R^mdl; in mode A, e has one sign. If the
    verdict is HOLDS, they stay in Ξ_R^mdl, and each is now in the goal, or in `stays` with its mode
    unchanged, or in `crosses` with the other mode: D within ±e_in, A again beyond the seam, or,
    under the field model alone, A beyond ±e_out. Either box may be empty. After another verdict,
    or once `stays` is empty, later samples mean nothing.
    """
    if k > flows.state[1]:
        _step(c, flows)
    kept, row = flows.kept, k * _KEPT_ROWS
    stays = get_box(kept, row + _STAYS, lane)
    d, e = get_range(kept, row + _CROSSES, lane), get_range(kept, row + _CROSSES + 2, lane)
    verdict, other = int(get(kept, row + _VERDICT, lane)), int(get(kept, row + _OTHER, lane))
    return verdict, stays, other, (d, e, stays[2], stays[3])


@inline
def latent_ranges(flows: Flows, lane: int, k: int) -> Box:
    """The latent d, e, z_d and z_e of `stays`: in mode D of the field model, at a `STRIDE`."""
    return get_box(flows.kept, k * _KEPT_ROWS + _LATENT, lane)


@jit
def _step(c: Constants, flows: Flows) -> None:
    work, generators, kept, state = flows
    state[1] += 1
    mode, k = state[0], state[1]
    gather_errors(work, generators, k)
    _command(c, mode, work)
    if c.has_field:
        _narrow_commands(c, work, generators, k)
    _move(c, work, k)
    map_generators(work, generators, k)
    _judge(c, mode, work)
    if c.has_field and mode == Mode.D and k % STRIDE == 0:
        _note_latent_ranges(c, work, generators, k)
    for row in range(_KEPT_ROWS):
        for lane in range(LANES):
            put(kept, k * _KEPT_ROWS + row, lane, get(work, _NOW + row, lane))


@jit
def _command(c: Constants, mode: int, work: Floats) -> None:
    """Each mode gets a loop of its own, since vector code would work out both and then choose."""
    if mode == Mode.A:
        _command_in(c, Mode.A.value, work)
    else:
        _command_in(c, Mode.D.value, work)


@inline
def _command_in(c: Constants, mode: int, work: Floats) -> None:
    for lane in range(LANES):
        state = box_forms(get_box(work, _BOX, lane))
        sin, cos = sin_cos(state[1])
        a_v, a_omega = wanted_command(c, mode, state, sin, cos)
        put_form(work, _SIN, lane, sin)
        put_form(work, _COS, lane, cos)
        put_form(work, _A_V, lane, a_v)
        put_form(work, _A_OMEGA, lane, a_omega)
        put_range(work, _A_V_RANGE, lane, bounds(a_v))
        put_range(work, _A_OMEGA_RANGE, lane, bounds(a_omega))


@jit
def _narrow_commands(c: Constants, work: Floats, generators: Floats, k: int) -> None:
    """A box forgets that ω follows e, and may show a saturation that the zonotope rules out."""
    for command, known, limits in (
        (_A_V, _A_V_RANGE, c.a_v),
        (_A_OMEGA, _A_OMEGA_RANGE, c.a_omega),
    ):
        for lane in range(LANES):
            box, wide = get_box(work, _BOX, lane), get_range(work, known, lane)
            if not within(wide, limits):
                form, jitter = get_form(work, command, lane), largest_jitter(c, box[0][0])
                narrow = range_over(work, generators, lane, k, box, form, jitter)
                put_range(work, known, lane, overlap(wide, narrow))


@jit
def _move(c: Constants, work: Floats, k: int) -> None:
    """With G the paper's step, enclosed with slopes A, a latent state y goes to

        y⁺ = G(y + n) - n + w ∈ G(y) + (A - I)·n + w.

    The first step begins at a seen state, and so goes to G(seen) - n + w.
    """
    tied = 0.0 if k == 1 else 1.0
    for lane in range(LANES):
        box, sin, cos = (
            get_box(work, _BOX, lane),
            get_form(work, _SIN, lane),
            get_form(work, _COS, lane),
        )
        a_v = saturated(get_form(work, _A_V, lane), get_range(work, _A_V_RANGE, lane), c.a_v)
        a_omega = get_form(work, _A_OMEGA, lane)
        a_omega = saturated(a_omega, get_range(work, _A_OMEGA_RANGE, lane), c.a_omega)
        state = box_forms(box)
        change, d_rate = displacement(c, state, sin, cos, a_v, a_omega)
        d, e, v, omega = moved_by(state, change)
        (n_d, n_e), (w_d, w_e) = largest_jitter(c, box[0][0]), largest_drift(c, state, sin, cos)
        latent = (
            widen(d, _shaken(box, d, tied, 1.0, 0.0, n_d, n_e) + w_d),
            widen(e, _shaken(box, e, tied, 0.0, 1.0, n_d, n_e) + w_e),
            widen(v, _shaken(box, v, tied, 0.0, 0.0, n_d, n_e)),
            widen(omega, _shaken(box, omega, tied, 0.0, 0.0, n_d, n_e)),
        )
        map_centre(work, lane, box, latent)
        put_box(work, _COARSE, lane, hull((widen(d, w_d + n_d), widen(e, w_e + n_e), v, omega)))
        put_range(work, _D_RATE, lane, d_rate)


@inline
def _shaken(
    box: Box, image: Form, tied: float, on_d: float, on_e: float, n_d: float, n_e: float
) -> float:
    """The size of one row of (A - I)·n, or of -n if not `tied`; (on_d, on_e) begins I's row."""
    slopes = slopes_over(box, image)
    return abs(tied * slopes[0] - on_d) * n_d + abs(tied * slopes[1] - on_e) * n_e


@jit
def _judge(c: Constants, mode: int, work: Floats) -> None:
    for lane in range(LANES):
        verdict, stays, other, crosses = judge_sample(
            c, mode, get_box(work, _BOX, lane), get_box(work, _COARSE, lane),
            zonotope_hull(work, lane), get_range(work, _D_RATE, lane),
        )  # fmt: skip
        put_range(work, _NOW + _VERDICT, lane, (float(verdict), float(other)))
        put_box(work, _BOX, lane, stays)
        put_range(work, _NOW + _CROSSES, lane, crosses[0])
        put_range(work, _NOW + _CROSSES + 2, lane, crosses[1])


@jit
def _note_latent_ranges(c: Constants, work: Floats, generators: Floats, k: int) -> None:
    for lane in range(LANES):
        seen, (d, e, _, _) = get_box(work, _BOX, lane), zonotope_hull(work, lane)
        n_d, n_e = largest_jitter(c, seen[0][0])
        d, e = overlap(d, grown(seen[0], n_d)), overlap(e, grown(seen[1], n_e))
        box = d, e, seen[2], seen[3]
        state = box_forms(box)
        z_d, z_e = filtered_errors(c, state, *sin_cos(state[1]))
        z_d_range = range_over(work, generators, lane, k, box, z_d, (0.0, 0.0))
        z_e_range = range_over(work, generators, lane, k, box, z_e, (0.0, 0.0))
        put_box(work, _NOW + _LATENT, lane, (d, e, z_d_range, z_e_range))
