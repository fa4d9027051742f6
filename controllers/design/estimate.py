"""A quick estimate of the share of the domain on which a handoff would be proven safe.

G-RAC brakes onto a slow manifold and creeps along it. So only the cells on that manifold are
ranked, with those in which driving begins, and then a sample of all others. The robot is the same
to the left and to the right, so each rank serves its mirror image too.
"""

import numpy as np

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.errors import CertificateError, InputError
from controllers.certificate.obligations.funnel import check_funnel
from controllers.certificate.search.funnel import find_funnel
from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.certificate.search.ranks import rank_batch
from controllers.grac import Mode
from controllers.grid import Grid, axes_of, cell_volumes
from controllers.lookup import UNRANKED, handoff_cells
from controllers.sets import goal_cells, mode_cells
from controllers.spec import Constants, Spec, spec_constants

_SAMPLE = 1200


def estimate_coverage(spec: Spec) -> float:
    """The handoff-safe share, a few points low. It is 0 where the last metre does not close."""
    c, search = spec_constants(spec), spec.certificate
    try:
        cells, slabs = recovery_cells(spec, policy_bins(spec)), check_funnel(c, find_funnel(c))
    except (CertificateError, InputError):
        return 0.0
    possible, goal = mode_cells(spec, cells), goal_cells(spec, cells)
    ranks = np.where(possible & goal, 0, UNRANKED).astype(np.uint16)
    found, scratch = ranks.copy(), np.zeros(ranks.size, np.uint8)
    mirrored = np.arange(ranks.size).reshape(ranks.shape)[:, :, ::-1, :, ::-1].ravel()

    def rank(mode: Mode, batch: Ints) -> bool:
        """Whether any of these cells has a rank now."""
        batch = batch + mode * goal.size
        waiting = batch[possible.flat[batch] & (ranks.flat[batch] == UNRANKED)]
        rank_batch(
            waiting, c, cells, ranks, slabs, search.edge_samples, search.max_pieces, False,
            found.ravel(), scratch, scratch,
        )  # fmt: skip
        ranks.flat[waiting] = ranks.flat[mirrored[waiting]] = found.flat[waiting]
        return bool((ranks.flat[batch] < UNRANKED).any())

    distances, bearings = axes_of(cells)[:2]
    numbers, left = np.arange(goal.size).reshape(goal.shape), int(np.argmax(bearings > 0)) - 1
    aligning, driving = _manifold(c, cells)
    for i in np.flatnonzero(distances[:-1] >= c.d_min_recovery):
        stuck = not rank(Mode.D, numbers[i, left:][driving[i, left:]])
        if stuck and distances[i] >= c.goal_d and not c.has_field:
            break
    if not (ranks[Mode.D, distances[:-1] >= c.goal_d] < UNRANKED).any():
        return 0.0
    entry = int(np.searchsorted(bearings, c.e_in))
    landing = min(int(np.searchsorted(bearings, c.e_in - c.period * c.omega[1])), entry) - 1
    rank(Mode.D, numbers[:, max(landing, left) : entry].ravel())
    for j in range(entry, len(bearings) - 1):
        rank(Mode.A, numbers[:, j][aligning[:, j]])
    sample = _spread(np.asarray(cell_volumes(cells) * ~goal)[:, left:], numbers[:, left:])
    for mode in (Mode.D, Mode.A):
        rank(mode, sample)
    return float(handoff_cells(spec, cells, ranks).flat[sample].mean())


def _spread(volumes: Floats, numbers: Ints) -> Ints:
    """Cells drawn in proportion to their volume, one from each of as many equal parts."""
    passed = np.cumsum(volumes)
    places = (np.arange(_SAMPLE) + np.random.default_rng(0).random(_SAMPLE)) / _SAMPLE
    return np.asarray(numbers.ravel()[np.searchsorted(passed, places * passed[-1])])


def _manifold(c: Constants, cells: Grid) -> tuple[Flags, Flags]:
    """For alignment and for driving, the cells in which G-RAC's speeds may settle."""
    axes = axes_of(cells)
    d, e, v, omega = np.ix_(*((axis[:-1] + axis[1:]) / 2 for axis in axes))
    d_width, e_width, v_width, omega_width = np.ix_(*map(np.diff, axes))

    def near(speed: Floats | float, spread: Floats | float) -> Flags:
        turn = speed / np.maximum(d, c.goal_d) * np.sin(e) + c.k_e * e.clip(-c.e_cap, c.e_cap)
        sway = c.k_e * e_width + 0.1 * c.omega[1] + 2 * c.disturbance_omega / c.k_ze
        close = (
            abs(v - speed) <= 0.6 * v_width + 0.03 * c.v[1] + spread + 2 * c.disturbance_v / c.k_zd
        )
        return np.asarray(close & (abs(omega - turn) <= 0.8 * omega_width + sway))

    cruise = c.k_d * np.minimum(d, c.d_cap) / np.cos(e.clip(-c.e_out, c.e_out))
    return near(0.0, 0.0), near(cruise, c.k_d * d_width)
