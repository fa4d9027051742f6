"""The search for a funnel: the widest mouth in the goal, and from there outward, slab by slab."""

import itertools
import math

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import CertificateError
from controllers.certificate.kernel.funnel import NO_FUNNEL, Funnel, Leak, judge_slab
from controllers.certificate.obligations.funnel import LEAKS
from controllers.field_model import jitter_bounds
from controllers.lookup import UNRANKED
from controllers.spec import Constants

_SHARES = tuple(0.7 * 0.88**n for n in range(15))
_TRIES = 3
_SPEED_SHARE = 0.3  # z_d grows only up to this share of the speed that G-RAC steers for.
_TURN_SHARE = 0.55  # The same for z_e and the yaw rate.
_SLOW = 15  # The longest stay in a slab, as a multiple of the undisturbed one.
_SLAB = 0.02  # A slab's width, as a share of its distance.

# How a slab's widths in (e, z_d, z_e) may differ from those of the slab before, best first.
_GROWTHS = np.array(
    [
        (e, z_d, z_e)
        for bearings in ((1.001, 1), (0.99,))
        for z_d, e, z_e in itertools.product((1.03, 1.015, 1, 0.96), bearings, (1.02, 1, 0.97))
    ]
)

_REMEDIES = {
    Leak.DOMAIN: "widen 'domain.v' or 'domain.omega', or lower 'domain.d_min_recovery'",
    Leak.MODE_ORDER: "raise 'grac.e_out' or 'goal.d'",
    Leak.INVARIANCE: "raise 'goal.d' or 'grac.k_e', or lower the bounds in [field]",
    Leak.PROGRESS: "raise 'goal.d' or 'grac.k_d', or lower the bounds in [field]",
    Leak.GOAL: "raise 'goal.v' or 'goal.omega', or lower 'grac.k_d' or 'grac.k_e'",
}
"""In the order in which they are tested, so the last that any mouth meets is the one in the way."""


def find_funnel(c: Constants) -> Funnel:
    """A funnel that reaches as far out as it can. Raises `CertificateError` if there is none."""
    if not c.has_field:
        return NO_FUNNEL
    edges, best, hardest = _slab_edges(c), NO_FUNNEL, Leak.DOMAIN
    # The goal's edge is a kink in G-RAC's law, and the slabs around it decide.
    near = min(int(np.searchsorted(edges, c.goal_d + c.field.position_jitter)) + 1, len(edges) - 1)
    tries = _TRIES
    for mouth in sorted(_mouths(c), key=lambda w: w[0] * w[1] ** 1.2 * w[2], reverse=True):
        funnel = Funnel(edges, np.tile(mouth, (len(edges) - 1, 1)))
        if leak := next(filter(None, (_leak(c, funnel, n) for n in (*range(1, near), 0))), 0):
            hardest = max(hardest, Leak(leak), key=list(_REMEDIES).index)
            continue
        best = max(best, _grown(c, funnel, near), key=lambda found: len(found.edges))
        if not (tries := tries - 1) or best.edges[-1] > 0.95 * c.d_max:
            break
    if best is NO_FUNNEL:
        raise CertificateError(
            f"no funnel leads into the goal: at the goal's edge, the best one {LEAKS[hardest][1]}; "
            f"{_REMEDIES[hardest]}"
        )
    ranks = np.cumsum([judge_slab(c, best, slab)[1] for slab in range(len(best.widths))])
    count = int(np.searchsorted(ranks, UNRANKED))
    return Funnel(best.edges[: count + 1].copy(), best.widths[:count].copy())


def _grown(c: Constants, funnel: Funnel, proven: int) -> Funnel:
    """Extend a funnel beyond its proven slabs. Each new one must leave room for a next."""
    edges, widths = funnel
    for slab in range(proven, len(widths)):
        for growth in _GROWTHS:
            widths[slab:] = (widths[slab - 1] * growth).round(6)
            ahead = range(slab, min(slab + 1 + int(growth.max() > 1), len(widths)))
            brisk = widths[slab, 1] <= _SPEED_SHARE * c.k_d * min(edges[slab], c.d_cap)
            steady = widths[slab, 2] <= _TURN_SHARE * c.k_e * min(widths[slab, 0], c.e_cap)
            fits = (brisk or growth[1] <= 1) and (steady or growth[2] <= 1)
            if fits and not any(_leak(c, funnel, n) for n in ahead):
                break
        else:
            return Funnel(edges[: slab + 1].copy(), widths[:slab].copy())
    return funnel


def _leak(c: Constants, funnel: Funnel, slab: int) -> int:
    """A slab that may hold a trajectory too long is no use either, for ranks have a limit."""
    leak, stay = judge_slab(c, funnel, slab)
    near, far = funnel.edges[slab : slab + 2]
    undisturbed = (far - near) / (c.period * c.k_d * min(near, c.d_cap))
    return leak or (Leak.PROGRESS if stay > 1 + _SLOW * undisturbed else Leak.NONE)


def _slab_edges(c: Constants) -> Floats:
    """Slabs about twice as wide as a step at the speed that G-RAC steers for, or wider."""
    mouth = max(c.goal_d - c.field.position_jitter - 1e-6, c.goal_d / 100)
    growth = max(_SLAB, 4 * c.period * c.k_d, math.log(c.d_max / mouth) / 400)
    count = math.ceil(math.log(c.d_max / mouth) / math.log1p(growth))
    return np.floor(mouth * (1 + growth) ** np.arange(-1, max(count, 2)) * 1e6) / 1e6


def _mouths(c: Constants) -> list[tuple[float, float, float]]:
    """Widths in (e, z_d, z_e), as shares of the bearing and of the speeds that G-RAC steers for."""
    speed, nearest = c.k_d * min(c.goal_d, c.d_cap), 0.97 * c.goal_d - 2 * c.field.position_jitter
    widest = max(c.e_out - jitter_bounds(c.field, nearest)[1], c.e_out / 10)
    bearings = (widest * n / 20 for n in range(7, 21))
    return [
        (round(e, 6), round(z_d * speed, 6), round(z_e * c.k_e * min(e, c.e_cap), 6))
        for e, z_d, z_e in itertools.product(bearings, _SHARES, _SHARES)
    ]
