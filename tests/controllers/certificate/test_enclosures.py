"""True trajectories, in 200-bit arithmetic and under switching disturbances, lie in enclosures."""

import math
from collections import Counter
from itertools import product

import numpy as np
import pytest

from controllers.certificate.kernel.boxes import cell_piece, covered_cells, is_empty
from controllers.certificate.kernel.edges import (
    debt_bound_over,
    demanded_fall,
    learned_image,
    storage_slack,
)
from controllers.certificate.kernel.flow import advance, new_flows, start_flow
from controllers.certificate.kernel.guards import Verdict
from controllers.certificate.kernel.lanes import LANES
from controllers.certificate.kernel.sample import hull, recovery_step
from controllers.grid import axes_of, locate
from controllers.sets import cost, in_domain, in_goal
from controllers.spec import spec_constants
from controllers.storage import storage_at
from tests.controllers import exact
from tests.controllers.exact import PI, A, D, inside

E_IN, E_OUT = math.pi / 8, 3 * math.pi / 16

# A mode, and the ranges from which a point is drawn. The box is the recovery cell that holds it.
REGIONS = {
    "aligning": (A, (0.3, 9.9), (0.6, 3.0), (-0.2, 1.0), (-0.5, 0.5)),
    "aligning from the right": (A, (0.3, 9.9), (-3.0, -0.6), (-0.2, 1.0), (-0.5, 0.5)),
    "driving": (D, (0.6, 9.9), (-0.4, 0.4), (-0.2, 1.0), (-0.3, 0.3)),
    "seam": (A, (1.0, 9.0), (3.13, math.pi), (-0.2, 0.5), (-0.5, -0.1)),
    "seam from the right": (A, (1.0, 9.0), (-math.pi, -3.13), (-0.2, 0.5), (0.1, 0.5)),
    "guard e_in": (A, (1.0, 9.0), (E_IN, E_IN + 0.02), (-0.1, 0.3), (0.0, 0.3)),
    "guard -e_in": (A, (1.0, 9.0), (-E_IN - 0.02, -E_IN), (-0.1, 0.3), (-0.3, 0.0)),
    "guard e_out": (D, (1.0, 9.0), (0.4, E_OUT), (0.0, 0.5), (0.0, 0.3)),
    "saturation corners": (A, (1.0, 9.0), (1.4, 1.7), (-0.15, 0.15), (0.1, 0.35)),
    "goal's edge": (D, (0.45, 0.6), (-0.3, 0.3), (0.0, 0.2), (-0.15, 0.15)),
    "model's edge": (A, (0.2, 0.3), (0.6, 3.1), (-0.2, 0.3), (-0.5, 0.5)),
}


def draw_box(grid, ranges, rng):
    cell = locate(grid, tuple(rng.uniform(*np.array(ranges).T).tolist()))
    parts = int(rng.choice([1, 2]))
    return cell_piece(grid, cell, parts, int(rng.integers(parts**4)))


def draw_state(box, rng):
    """Each coordinate lies on an edge of the closed box two times out of three."""
    return tuple(float(np.clip(rng.uniform(2 * a - b, 2 * b - a), a, b)) for a, b in box)


def draw_estimate(spec, rng):
    return draw_state([(0, spec.grac.estimate_max_d), (0, spec.grac.estimate_max_e)], rng)


def in_box(state, box):
    d, e, v, omega = state
    turns = any(inside(e + 2 * PI * n, box[1]) for n in (-1, 0, 1))
    return turns and inside(d, box[0]) and inside(v, box[2]) and inside(omega, box[3])


def is_covered(grid, state, box):
    first, stop = covered_cells(grid, box)
    met = [range(a, b) for a, b in zip(first, stop, strict=True)]
    met[1] = [j % grid.shape[1] for j in met[1]]
    return all(i in axis for i, axis in zip(locate(grid, floats(state)), met, strict=True))


def floats(state):
    return tuple(map(float, state))


@pytest.mark.parametrize("region", REGIONS)
def test_one_recovery_sample_lies_in_its_enclosure(bundle, spec, region):
    (mode, *ranges), c, rng = REGIONS[region], spec_constants(spec), np.random.default_rng(1)
    for _ in range(40):
        box = draw_box(bundle.tables.cells, ranges, rng)
        forms, d_rate = recovery_step(c, mode, box)
        for _ in range(8):
            state = draw_state(box, rng)
            command, _ = exact.grac(spec, state, mode, draw_estimate(spec, rng))
            path = exact.flow(state, command, exact.switching(spec, rng))
            assert in_box(path[-1], hull(forms))
            assert all(inside(-v * e.cos(), d_rate) for _, e, v, _ in path)


@pytest.mark.parametrize("region", REGIONS)
def test_the_enclosure_of_a_point_is_sound_and_nearly_the_reachable_set(spec, region):
    """With no width of the box to hide in, an error in the Taylor form would show."""
    (mode, *ranges), c, rng = REGIONS[region], spec_constants(spec), np.random.default_rng(2)
    estimates = list(product((0, c.estimate_max_d), (0, c.estimate_max_e)))
    pushes = list(product((-c.disturbance_v, c.disturbance_v), (-0.05, 0.05)))
    for _ in range(20):
        state = tuple(rng.uniform(*np.array(ranges).T).tolist())
        box = hull(recovery_step(c, mode, tuple((x, x) for x in state))[0])
        ends = [
            exact.flow(state, exact.grac(spec, state, mode, estimate)[0], [(c.period, *push)])[-1]
            for estimate, push in product(estimates, pushes)
        ]
        assert all(in_box(end, box) for end in ends)
        widths, reached = np.ptp(box, axis=1), np.ptp([floats(end) for end in ends], axis=0)
        assert np.all(widths <= 1.2 * reached + [1e-3, 3e-3, 0, 1e-3])


@pytest.mark.parametrize("region", REGIONS)
def test_a_flow_of_many_samples_keeps_every_trajectory(bundle, spec, region):
    (mode, *ranges), c, rng = REGIONS[region], spec_constants(spec), np.random.default_rng(3)
    cells, flows, seen = bundle.tables.cells, new_flows(), Counter()
    boxes = [draw_box(cells, ranges, rng) for _ in range(LANES)]
    for lane, box in enumerate(boxes):
        start_flow(flows, lane, mode, box)
    for lane, box in enumerate(boxes):
        # A state on a guard has the other mode already, and so belongs to another cell.
        states = [draw_state(box, rng) for _ in range(6)]
        states = [state for state in states if exact.hysteresis(spec, state[1], mode) == mode]
        # Held disturbances and estimates drift to the rim of the set; changing ones do not.
        held = [(draw_estimate(spec, rng), exact.switching(spec, rng)) for _ in states]
        alive = list(zip(states, held, strict=True))
        for k in range(1, 81):
            verdict, box, other, crosses = advance(c, flows, lane, k)
            if verdict != Verdict.HOLDS:
                break
            survivors = []
            for state, (estimate, pieces) in alive:
                path = exact.flow(state, exact.grac(spec, state, mode, estimate)[0], pieces)
                after = path[-1]
                assert all(in_domain(c, floats(x)) and x[0] >= c.d_min_recovery for x in path)
                next_mode = exact.hysteresis(spec, after[1], mode)
                assert (mode, next_mode) != (D, A)
                if in_goal(c, floats(after)):
                    seen["goal"] += 1
                elif next_mode != mode or abs(after[1] - state[1]) > PI:
                    assert next_mode == other
                    assert in_box(after, crosses) and is_covered(cells, after, crosses)
                    seen["crossed"] += 1
                else:
                    assert in_box(after, box) and is_covered(cells, after, box)
                    survivors.append((after, (estimate, pieces)))
                    seen["stayed"] += 1
            alive = survivors
            if is_empty(box):
                break
    assert seen["stayed"] >= 20
    assert seen["crossed"] or not region.startswith(("seam", "guard e_in", "guard -e_in"))
    assert seen["goal"] or region != "goal's edge"


@pytest.mark.parametrize(
    ("mode", "state", "verdict"),
    [
        (D, (5.0, E_OUT - 0.01, 0.3, -0.4), Verdict.MODE_ORDER),
        (D, (0.21, 0.0, 0.9, 0.0), Verdict.TUBE),
        (A, (9.99, 3.0, 0.9, 0.0), Verdict.TUBE),
        (D, (5.0, math.nan, 0.3, 0.0), Verdict.UNBOUNDED),
        (D, (5.0, 0.0, 0.3, math.inf), Verdict.UNBOUNDED),
        (D, (5.0, 0.0, 0.3, 0.0), Verdict.HOLDS),
    ],
)
def test_a_sample_that_breaks_an_obligation_is_refused(spec, mode, state, verdict):
    flows = new_flows()
    start_flow(flows, 5, mode, tuple((x, x) for x in state))
    assert advance(spec_constants(spec), flows, 5, 1)[0] == verdict


LEARNED = {
    "anywhere": ((0.0, 10.0), (-math.pi, math.pi), (-0.2, 1.0), (-0.5, 0.5)),
    "over the goal": ((0.0, 0.3), (-math.pi, math.pi), (-0.1, 0.9), (-0.4, 0.4)),
    "seam": ((0.3, 9.0), (3.1, math.pi), (-0.1, 0.9), (-0.4, 0.0)),
    "seam from the right": ((0.3, 9.0), (-math.pi, -3.1), (-0.1, 0.9), (0.0, 0.4)),
}


@pytest.mark.parametrize("region", LEARNED)
def test_a_learned_edge_lies_in_its_enclosure_and_below_its_debt_bound(bundle, spec, region):
    c, storage, rng, edges = (
        spec_constants(spec),
        bundle.tables.storage,
        np.random.default_rng(4),
        0,
    )
    for _ in range(150):
        box = draw_box(storage.grid, LEARNED[region], rng)
        action = tuple(rng.choice([-0.3, 0.0, 0.3], 2).tolist())
        stays, after, step = learned_image(c, box, action)
        if not stays:
            continue
        bound = debt_bound_over(storage, box, after, step) + storage_slack(storage)
        for _ in range(8):
            state = draw_state(box, rng)
            end = exact.flow(state, action, exact.switching(spec, rng))[-1]
            assert in_domain(c, floats(end))
            assert in_box(end, after) and is_covered(storage.grid, end, after)
            assert storage_at(storage, floats(end)) - storage_at(storage, state) <= bound
            assert max(c.nu, c.beta * cost(c, state)) <= demanded_fall(c, box)
            edges += 1
    assert edges > 500


def test_a_box_that_touches_an_edge_meets_the_cell_that_owns_it(bundle):
    cells = bundle.tables.cells
    box = tuple((axis[3], axis[4]) for axis in axes_of(cells))
    assert covered_cells(cells, box) == ((3, 3, 3, 3), (5, 5, 5, 5))
    first, stop = covered_cells(cells, (box[0], (3.13, math.pi + 1e-12), box[2], box[3]))
    assert (first[1], stop[1]) == (cells.shape[1] - 1, cells.shape[1] + 1)
