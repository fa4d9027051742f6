"""Fitting the storage function's nodal values to rollouts of the frozen policy.

The fit asks V to fall along the policy's edges and caps its slope, which is what keeps the debt
bound small. It is only a proposal: the certificate holds whatever V is, or is refused.
"""

import math

import numpy as np
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.jit import jit
from controllers.base.parallel import Progress
from controllers.grid import Grid, axes_of, grid_points, locate, ravel, unravel
from controllers.learning.rollouts import CALM, weathered_step
from controllers.learning.training import draw_state
from controllers.sets import cost_of_states, goal_box, in_domain, in_goal
from controllers.spec import Constants, Spec, spec_constants
from controllers.storage import enclosing_simplex

_EDGES = 60  # kept from each rollout, evenly spaced
_CAP_WEIGHT = 30.0
_SMOOTHING = 0.003
_FROM_REST = 0.5  # of the rollouts under the field model, where a rejected first edge costs most


def fit_storage(
    spec: Spec, bins: Grid, actions: Floats, usable: Flags, progress: Progress
) -> Floats:
    """Nodal values: zero on the goal, periodic, and at least β·C, so that β·C ≤ V everywhere."""
    c, settings = spec_constants(spec), spec.storage
    nodes = grid_points(axes_of(bins))
    shared = _ties(spec, nodes)
    change = _changes(spec, bins, actions, usable) @ shared
    slope = _slopes(spec, bins, actions) @ shared
    change_t, slope_t = change.T.tocsr(), slope.T.tocsr()

    highest = shared.multiply(cost_of_states(c, nodes).reshape(-1, 1)).max(axis=0).toarray().ravel()
    floor = highest * c.beta * 1.001 + 1e-6
    # The unknowns are scaled by how much data bears on each, which L-BFGS does not learn by itself.
    unit = 1 / np.sqrt(change.power(2).sum(axis=0) + slope.power(2).sum(axis=0))

    def loss(x: Floats) -> tuple[float, Floats]:
        values = x * unit
        short = np.maximum(change @ values + settings.decrease, 0)
        steps = slope @ values
        over = steps - np.clip(steps, -settings.slope_cap, settings.slope_cap)
        pull = _CAP_WEIGHT * over + _SMOOTHING * steps
        total = np.sum(short**2) + _CAP_WEIGHT * np.sum(over**2) + _SMOOTHING * np.sum(steps**2)
        return float(total) / 2, (change_t @ short + slope_t @ pull) * unit

    steps = iter(range(1, settings.iterations + 2))
    guess = shared.T @ _guess(spec, nodes).ravel() / shared.sum(axis=0)
    with threadpool_limits(1):  # BLAS sums in an order that depends on its number of threads.
        result = optimize.minimize(
            loss,
            np.maximum(guess, floor) / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(floor / unit, np.inf),
            callback=lambda _: progress("storage function", next(steps) / settings.iterations),
            options={"maxiter": settings.iterations, "maxcor": 5, "ftol": 0, "gtol": 0},
        )
    progress("storage function", 1.0)
    # Whole multiples of 2⁻¹⁴ compress well.
    values = np.ceil(np.maximum(result.x * unit, floor) * 2**14) / 2**14
    return np.asarray(shared @ values).reshape(nodes.shape[:-1])


def _guess(spec: Spec, nodes: Floats) -> Floats:
    """The wanted fall over a rough time to the goal."""
    d, e, _, _ = np.moveaxis(nodes, -1, 0)
    far = np.maximum(d - spec.goal.d, 0)
    seconds = far / spec.domain.v[1] + np.minimum(far, 1) * (3 + abs(e) / spec.domain.omega[1])
    return np.asarray(1.2 * seconds * spec.storage.decrease / spec.model.sample_period)


def _ties(spec: Spec, nodes: Floats) -> sparse.csr_array:
    """The 0/1 matrix from unknowns to nodes. Goal nodes get none; the seam's two sides share one,
    and so do all bearings near d = 0, where the bearing can jump.
    """
    owner = np.arange(math.prod(nodes.shape[:-1])).reshape(nodes.shape[:-1])
    owner[:, -1] = owner[:, 0]
    near = nodes[:, 0, 0, 0, 0] <= spec.domain.d_min_recovery
    owner[near] = owner[near, :1]
    low, high = np.array(goal_box(spec)).T
    rows = np.flatnonzero(~((low <= nodes) & (nodes <= high)).all(axis=-1))
    columns = np.unique(owner.flat[rows], return_inverse=True)[1]
    shape = owner.size, columns.max() + 1
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _slopes(spec: Spec, bins: Grid, actions: Floats) -> sparse.csr_array:
    """For each pair of neighbouring nodes, V's change over the longest one-sample move there."""
    nodes, model = grid_points(axes_of(bins)), spec.model
    d, e, v, omega = np.moveaxis(nodes, -1, 0)
    a_v, a_omega = abs(actions).max(axis=(0, 1, 2, 3))
    near, jitter = np.maximum(d, spec.domain.d_min_recovery), spec_constants(spec).field
    jump_d = 2 * jitter.position_jitter / model.sample_period
    jump_e = 2 * jitter.heading_jitter / model.sample_period + jump_d / near
    rates = (
        abs(v) + 0.1 * spec.domain.v[1] + jump_d,
        abs(v * np.sin(e)) / near + abs(omega) + 0.1 + jump_e,
        np.full_like(d, a_v + model.disturbance_v),
        np.full_like(d, a_omega + model.disturbance_omega),
    )
    numbers, blocks = np.arange(d.size).reshape(d.shape), []
    pick = sparse.eye_array(d.size, format="csr")
    for axis, rate in enumerate(rates):
        low, high = np.delete(numbers, -1, axis).ravel(), np.delete(numbers, 0, axis).ravel()
        width = np.diff(nodes[..., axis], axis=axis).ravel()
        share = model.sample_period * np.maximum(rate.flat[low], rate.flat[high]) / width
        blocks.append(sparse.diags_array(share) @ (pick[high] - pick[low]))
    return sparse.vstack(blocks, format="csr")


def _changes(spec: Spec, bins: Grid, actions: Floats, usable: Flags) -> sparse.csr_array:
    """For each sampled edge of a rollout that reached the goal, V(ξ⁺) - V(ξ)."""
    rng = np.random.default_rng([spec.training.seed, 1])
    starts = rng.choice(np.flatnonzero(usable), spec.storage.rollouts if usable.any() else 0)
    columns = np.zeros((len(starts) * _EDGES, 10), np.int64)
    weights = np.zeros(columns.shape)
    shape = (bins.shape[0] + 1, bins.shape[1] + 1, bins.shape[2] + 1, bins.shape[3] + 1)
    count = _roll_out(
        spec_constants(spec), bins, Grid(bins.edges, shape), actions, usable, starts,
        spec.training.horizon, rng, columns, weights,
    )  # fmt: skip
    data = weights[:count].ravel(), columns[:count].ravel(), np.arange(count + 1) * 10
    matrix = sparse.csr_array(data, shape=(count, math.prod(shape)))
    matrix.sum_duplicates()
    return matrix


@jit
def _roll_out(
    c: Constants, bins: Grid, nodes: Grid, actions: Floats, usable: Flags, starts: Ints,
    horizon: int, rng: np.random.Generator, columns: Ints, weights: Floats,
) -> int:  # fmt: skip
    count = 0
    for start in starts:
        path = [draw_state(bins, unravel(bins, start), rng)]
        if c.has_field and rng.random() < _FROM_REST:
            path[0] = path[0][0], path[0][1], 0.0, 0.0
        delta_v, delta_omega, weather, done = 0.0, 0.0, CALM, in_goal(c, path[0])
        while len(path) <= horizon and in_domain(c, path[-1]) and not done:
            if len(path) % 10 == 1:
                delta_v = c.disturbance_v * rng.uniform(-1.0, 1.0)
                delta_omega = c.disturbance_omega * rng.uniform(-1.0, 1.0)
            a_v, a_omega = actions[locate(bins, path[-1])]
            state, weather = weathered_step(
                c, path[-1], a_v + delta_v, a_omega + delta_omega, weather, len(path) - 1, rng
            )
            path.append(state)
            # Under the field model the policy's part ends where it has no safe action left.
            done = in_goal(c, state) or (c.has_field and not usable[locate(bins, state)])
        if not (done and in_domain(c, path[-1])):
            continue
        edges = len(path) - 2  # The last one is not monitored.
        stride = -(-edges // _EDGES) if edges > 0 else 1
        for k in range(rng.integers(0, stride), edges, stride):
            for end in range(2):
                corners, shares = enclosing_simplex(bins, path[k + end])
                for n in range(5):
                    columns[count, 5 * end + n] = ravel(nodes, corners[n])
                    weights[count, 5 * end + n] = (2 * end - 1) * shares[n]
            count += 1
    return count
