"""One closed-loop enclosure step against Codac's default (centred) evaluation, on one core.

Ours is `advance` in mode D, as search and checker call it: command, plant, remainder, zonotope and
guards, in flows of 80 samples from certified cells. The peer is called from Python on the same
cells. It gets the same command and second-order step without the remainder, zonotope or guards,
which spares it work. They take turns, and the figures are medians over the turns, in CPU time.

Needs `pip install codac==2.1.2`.
"""

import time
from typing import Any

import codac
import numpy as np

from controllers.base.arrays import Ints
from controllers.base.jit import jit
from controllers.bundle import load_bundle
from controllers.certificate.kernel.boxes import Box, cell_piece, is_empty
from controllers.certificate.kernel.flow import advance, new_flows, start_flow
from controllers.certificate.kernel.guards import Verdict
from controllers.certificate.kernel.lanes import LANES
from controllers.certificate.kernel.sample import hull, recovery_step
from controllers.grac import Mode
from controllers.grid import Grid, unravel
from controllers.lookup import UNRANKED
from controllers.spec import Constants
from experiments.benchmarks.measuring import medians

TURNS = 9
CELLS = 20_000
PEER_CELLS = 500
SAMPLES = 80


@jit
def flow(c: Constants, cells: Grid, numbers: Ints) -> int:
    """Flow each cell, and count the steps taken."""
    flows, steps = new_flows(), 0
    for first in range(0, len(numbers), LANES):
        group = numbers[first : first + LANES]
        for lane, number in enumerate(group):
            start_flow(flows, lane, Mode.D.value, cell_piece(cells, unravel(cells, number), 1, 0))
        for lane in range(len(group)):
            for k in range(1, SAMPLES + 1):
                verdict, box, _, _ = advance(c, flows, lane, k)
                steps += 1
                if verdict != Verdict.HOLDS or is_empty(box):
                    break
    return steps


def peer_step(c: Constants) -> Any:
    """The successor as a function of (d, e, v, omega, two estimates, two disturbances)."""

    def clip(value: Any, low: float, high: float) -> Any:
        return codac.min(codac.max(value, low), high)

    x, t = [codac.ScalarVar() for _ in range(8)], c.period
    d, e, v, omega, estimate_d, estimate_e, delta_v, delta_omega = x
    sin, cos, d_rho = codac.sin(e), codac.cos(e), codac.max(d, c.goal_d)
    swing = v * sin / d_rho
    e_rate = swing - omega
    z_d, z_e = c.k_d * d - v * cos, e_rate + c.k_e * e
    f_d = v * sin * e_rate - c.k_d * v * cos
    f_e = v * cos / d_rho * (swing + e_rate) + c.k_e * e_rate
    a_v = (f_d + c.k_zd * z_d + c.k_0d * d + estimate_d * clip(z_d / c.eps_d, -1, 1)) / cos
    a_omega = sin / d_rho * a_v + f_e + c.k_ze * z_e + c.k_0e * e
    a_omega = a_omega + estimate_e * clip(z_e / c.eps_e, -1, 1)

    v_dot, omega_dot = clip(a_v, *c.a_v) + delta_v, clip(a_omega, *c.a_omega) + delta_omega
    swing = v * sin / d
    d_bend = v * sin * (swing - omega) - v_dot * cos
    e_bend = (v_dot * sin + v * cos * (2 * swing - omega)) / d - omega_dot
    d, e = d - t * v * cos + t * t / 2 * d_bend, e + t * (swing - omega) + t * t / 2 * e_bend
    return codac.AnalyticFunction(x, codac.vec(d, e, v + t * v_dot, omega + t * omega_dot))


def peer_input(c: Constants, box: Box) -> Any:
    estimates = [0.0, c.estimate_max_d], [0.0, c.estimate_max_e]
    pushes = ([-bound, bound] for bound in (c.disturbance_v, c.disturbance_omega))
    return [codac.Interval(*pair) for pair in (*box, *estimates, *pushes)]


def main() -> None:
    tables = load_bundle("reference").tables
    c, cells, ranks = tables.constants, tables.cells, tables.ranks[Mode.D]
    certified = np.flatnonzero((ranks > 0) & (ranks < UNRANKED))
    numbers = np.random.default_rng(0).choice(certified, CELLS, replace=False)
    boxes = [cell_piece(cells, unravel(cells, number), 1, 0) for number in numbers[:PEER_CELLS]]
    step, inputs = peer_step(c), [peer_input(c, box) for box in boxes]

    mine = np.array([hull(recovery_step(c, Mode.D.value, box)[0]) for box in boxes])
    theirs = np.array([[(x.lb(), x.ub()) for x in step.eval(*given)] for given in inputs])
    if np.any(np.maximum(mine, theirs)[..., 0] > np.minimum(mine, theirs)[..., 1]):
        raise SystemExit("the two enclosures of one step do not meet")

    flow(c, cells, numbers[:1])  # Loads the compiled code.
    times = []
    for _ in range(TURNS):
        start = time.process_time()
        steps = flow(c, cells, numbers)
        middle = time.process_time()
        for given in inputs:
            step.eval(*given)
        times.append(((middle - start) / steps, (time.process_time() - middle) / len(inputs)))
    ours, peer, ratio = medians(times)
    print(
        f"enclosure step {ours * 1e6:.2f} µs, Codac {codac.__version__} {peer * 1e6:.0f} µs, "
        f"ratio {ratio:.0f}"
    )


if __name__ == "__main__":
    main()
