"""True trajectories under the worst drift and jitter, in 200-bit arithmetic, lie in enclosures."""

import math
from collections import Counter

import numpy as np
import pytest

from controllers.certificate.check import stored_recovery
from controllers.certificate.kernel.boxes import is_empty
from controllers.certificate.kernel.edges import debt_bound_over, learned_image, storage_slack
from controllers.certificate.kernel.flow import (
    STRIDE,
    advance,
    latent_ranges,
    new_flows,
    start_flow,
)
from controllers.certificate.kernel.funnel import judge_slab, slabs_met
from controllers.certificate.kernel.guards import Verdict
from controllers.certificate.kernel.lanes import LANES
from controllers.certificate.obligations.funnel import _settle
from controllers.sets import in_domain, in_goal
from controllers.spec import spec_constants
from controllers.storage import storage_at
from tests.controllers import exact
from tests.controllers.certificate.test_enclosures import (
    draw_box,
    draw_estimate,
    draw_state,
    floats,
    in_box,
    is_covered,
)
from tests.controllers.exact import PI, A, D, inside
from tests.controllers.forging import changed

REGIONS = {
    "aligning": (A, (1.5, 9.0), (0.8, 3.0), (-0.1, 0.9), (-0.4, 0.4)),
    "driving": (D, (2.5, 9.0), (-0.5, 0.5), (-0.1, 0.8), (-0.3, 0.3)),
    "seam": (A, (2.0, 9.0), (3.12, math.pi), (-0.1, 0.3), (-0.3, 0.1)),
    "guard e_in": (A, (2.0, 9.0), (-0.45, -0.4), (-0.1, 0.3), (-0.3, 0.0)),
    "guard e_out": (D, (2.0, 9.0), (0.66, 0.7), (0.0, 0.5), (-0.2, 0.2)),
    "guard -e_out": (D, (2.0, 9.0), (-0.7, -0.66), (0.0, 0.5), (-0.2, 0.2)),
    "goal's edge": (D, (1.0, 1.1), (-0.2, 0.2), (0.0, 0.12), (-0.05, 0.05)),
}


class Adversary:
    """One trajectory. Its drift is held on a bound, and its jitter flips between them."""

    def __init__(self, spec, seen, rng):
        self.spec, self.seen, self.rng = spec, seen, rng
        self.estimate, self.pieces = draw_estimate(spec, rng), exact.switching(spec, rng)
        self.drift, self.shares = rng.choice([-1, 1], (2, 2)).tolist()
        self.restless = rng.choice([0.03, 0.5, 1.0])

    @property
    def latent(self):
        d, e, v, omega = self.seen
        n_d, n_e = exact.jitter(self.spec, d, self.shares)
        return d - n_d, e - n_e, v, omega

    def step(self, command):
        flips = np.where(self.rng.random(2) < self.restless, -1, 1)
        before, self.shares = self.shares, (flips * self.shares).tolist()
        modelled = exact.flow(self.seen, command, self.pieces)[-1]
        self.seen = exact.seen_next(self.spec, self.seen, modelled, self.drift, before, self.shares)
        return self.seen

    def recover(self, mode):
        return self.step(exact.grac(self.spec, self.seen, mode, self.estimate)[0])


def funnel_coordinates(spec, latent):
    return (*latent[:2], *exact.errors(spec, latent)[1:])


@pytest.mark.parametrize("caps", [{}, {"d_cap": 4.0, "e_cap": 0.45}], ids=["paper's law", "caps"])
@pytest.mark.parametrize("region", REGIONS)
def test_a_flow_keeps_every_seen_and_latent_state(field_bundle, region, caps):
    spec, cells = changed(field_bundle.spec, grac=caps), field_bundle.tables.cells
    (mode, *ranges), c, rng = REGIONS[region], spec_constants(spec), np.random.default_rng(5)
    flows, met = new_flows(), Counter()
    # Half of the boxes are points, which leave a missing term no room to hide.
    boxes = [draw_box(cells, ranges, rng) for _ in range(LANES // 2)]
    boxes += [tuple((x, x) for x in draw_state(ranges, rng)) for _ in boxes]
    for lane, box in enumerate(boxes):
        start_flow(flows, lane, mode, box)
    for lane, box in enumerate(boxes):
        states = [draw_state(box, rng) for _ in range(4)]
        alive = [
            Adversary(spec, s, rng) for s in states if exact.hysteresis(spec, s[1], mode) == mode
        ]
        for k in range(1, 31):
            verdict, box, other, crosses = advance(c, flows, lane, k)
            if verdict != Verdict.HOLDS:
                break
            for run in list(alive):
                before, after = run.seen, run.recover(mode)
                assert in_domain(c, floats(after)) and after[0] >= c.d_min_recovery
                next_mode = exact.hysteresis(spec, after[1], mode)
                if in_goal(c, floats(after)):
                    fate = "goal"
                elif next_mode != mode or abs(after[1] - before[1]) > PI:
                    fate = "crossed"
                    assert next_mode == other
                    assert in_box(after, crosses) and is_covered(cells, after, crosses)
                else:
                    fate = "stayed"
                    assert in_box(after, box) and is_covered(cells, after, box)
                    if mode == D and k % STRIDE == 0:
                        place = funnel_coordinates(spec, run.latent)
                        assert in_box(place, latent_ranges(flows, lane, k))
                met[fate] += 1
                if fate != "stayed":
                    alive.remove(run)
            if is_empty(box):
                break
    assert met["stayed"] >= 20
    assert met["crossed"] or not region.startswith(("seam", "guard"))
    assert met["goal"] or region != "goal's edge"


@pytest.mark.parametrize("distances", [(0.0, 0.5), (0.7, 2.0), (2.0, 9.5)])
def test_a_learned_edge_lies_in_its_enclosure_and_below_its_debt_bound(field_bundle, distances):
    spec, (c, storage, *_) = field_bundle.spec, field_bundle.tables
    rng, edges = np.random.default_rng(6), 0
    ranges = distances, (-math.pi, math.pi), (-0.05, 0.8), (-0.4, 0.4)
    for n in range(120):
        box = draw_box(storage.grid, ranges, rng)
        box = box if n % 2 else tuple((x, x) for x in draw_state(box, rng))
        stays, after, step = learned_image(c, box, (0.15, -0.15))
        bound = debt_bound_over(storage, box, after, step) + storage_slack(storage) if stays else 0
        for _ in range(6 * stays):
            state = draw_state(box, rng)
            if state[0] > 0.15:  # From here the jitter cannot reach the goal's very point.
                end = Adversary(spec, state, rng).step((0.15, -0.15))
                assert in_box(end, after) and is_covered(storage.grid, end, after)
                assert storage_at(storage, floats(end)) - storage_at(storage, state) <= bound
                edges += 1
    assert edges > 200


def on_the_wall(spec, funnel, slab, rng):
    """A trajectory whose latent state lies on a slab's boundary, most often at a corner."""
    g, (e, z_d, z_e) = spec.grac, funnel.widths[slab] * (1 - 1e-12)
    near, far = funnel.edges[slab : slab + 2]
    box = (near + 1e-12, far - 1e-12), (-e, e), (-z_d, z_d), (-z_e, z_e)
    d, e, z_d, z_e = draw_state(box, rng)
    v = (g.k_d * d - z_d) / math.cos(e)
    omega = v * math.sin(e) / max(d, spec.goal.d) + g.k_e * e - z_e
    run = Adversary(spec, None, rng)
    seen_d = d + exact.jitter(spec, d, run.shares)[0]
    run.seen = seen_d, e + exact.jitter(spec, seen_d, run.shares)[1], v, omega
    return run


def test_no_step_leaves_the_funnel_or_is_slower_than_its_rank(field_bundle):
    spec, c = field_bundle.spec, field_bundle.tables.constants
    funnel, rng = stored_recovery(field_bundle).funnel, np.random.default_rng(7)
    for _ in range(60):
        assert in_goal(c, floats(on_the_wall(spec, funnel, 0, rng).seen))
    for slab in (1, 2, 3, 4, 10, 40, 80, len(funnel.widths) - 1):
        leak, stay = judge_slab(c, funnel, slab)
        assert not leak
        for _ in range(120):
            run = on_the_wall(spec, funnel, slab, rng)
            assert abs(run.seen[1]) < spec.grac.e_out
            before = run.latent[0]
            run.recover(D)
            after = floats(funnel_coordinates(spec, run.latent))
            assert slabs_met(funnel, tuple((x, x) for x in after))[0] in (slab - 1, slab)
            assert (before - after[0]) * stay > np.diff(funnel.edges)[slab]


def test_a_trajectory_settles_where_the_promise_expects_it(field_bundle):
    spec, funnel = field_bundle.spec, stored_recovery(field_bundle).funnel
    settled, nearest = _settle(field_bundle.tables.constants, funnel, 20)
    assert (settled.widths.prod(axis=1) < funnel.widths.prod(axis=1) / 2)[20:].all()
    rng = np.random.default_rng(8)
    for slab in rng.integers(20, len(nearest), 60):
        run = on_the_wall(spec, funnel, slab, rng)
        for _ in range(20):
            run.recover(D)
        place = floats(funnel_coordinates(spec, run.latent))
        assert inside(place[0], (nearest[slab], funnel.edges[slab + 1]))
        assert slabs_met(settled, tuple((x, x) for x in place))[0] >= 0
