"""The smallest `[field]` bounds that cover some runs.

A run keeps to the field model exactly when, over every stretch of it, the residuals add up to no
more than the drift allowed along the stretch and the jitter allowed at its two ends. The bounds
that do so form a convex set. The fit is its point nearest to zero, with each bound measured in a
typical size, so that an error which several bounds could explain is shared among them. Stretches
are taken in as the runs break them.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from controllers.base.arrays import Floats
from controllers.base.errors import DebtgateError
from controllers.field_model import FieldConstants
from controllers.field_monitor import FieldRun

_RUNS_AT_ONCE = 16
_ROUNDS = 2000
_SLACK = 1.001  # The fit stops this near to the optimum.


class BoundsFit(NamedTuple):
    bounds: Floats
    """(9,), in the order of `FieldConstants`."""
    deciding: list[int]
    """The runs that the bounds rest on. Leaving out any other changes nothing."""


def fit_bounds(runs: Sequence[FieldRun], typical: Floats, preferred: Floats) -> BoundsFit:
    """Fit bounds under which every run's poses keep to the field model.

    Args:
        runs: With finite states, none of them on the goal itself.
        typical: (9,) positive sizes of the bounds, which weigh one against another.
        preferred: (9,) bounds that the fit does not exceed, provided that they cover the runs.
    """
    # Each demand is a row g and a number h, and asks that g·x ≥ h, where x = bounds / typical.
    demands: list[Floats] = []
    if all(covers(preferred / _SLACK**2, run) for run in runs):
        demands += list(-np.column_stack([np.eye(len(typical)), preferred / typical]))
    sources = [-1] * len(demands)
    bounds, weights = np.zeros_like(typical), np.zeros(0)
    for _ in range(_ROUNDS):
        uncovered = (n for n, run in enumerate(runs) if not covers(bounds, run))
        if not (failing := list(islice(uncovered, _RUNS_AT_ONCE))):
            deciding = {sources[row] for row in np.flatnonzero(weights)} - {-1}
            return BoundsFit(bounds, sorted(deciding))
        for number in failing:
            for shares in _worst_stretches(runs[number], bounds):
                demands.append(np.append(shares * typical, _SLACK))
                sources.append(number)
        # Lawson and Hanson's least distance program gives the shortest x that meets them all.
        system = np.transpose(demands)
        weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(demands))
        *direction, reached = system @ weights
        bounds = typical * np.maximum(direction, 0.0) / (1 - reached)
    raise DebtgateError(f"the bounds did not settle in {_ROUNDS} rounds")


def covers(bounds: Floats, run: FieldRun) -> bool:
    """Whether a run's poses keep to these nine bounds, whatever its references did."""
    return run.first_breach(np.append(bounds, (np.inf, np.inf))) is None


def _worst_stretches(run: FieldRun, bounds: Floats) -> Iterator[Floats]:
    """For each coordinate and sign, the stretch that is furthest beyond the bounds.

    Each is given as the share of its residuals that one unit of each bound would explain.
    """
    for residuals, (drift, jitter) in zip(run.residuals.T, _terms(run, bounds), strict=False):
        drifted = run.period * (drift.cumsum(axis=0) - drift)
        for total in (residuals.cumsum(), -residuals.cumsum()):
            at_start = total - (drifted - jitter) @ bounds
            excess = total - (drifted + jitter) @ bounds - np.minimum.accumulate(at_start)
            if excess[end := int(excess.argmax())] > 0:
                start = at_start[: end + 1].argmin()
                allowed = drifted[end] - drifted[start] + jitter[start] + jitter[end]
                yield allowed / (total[end] - total[start])


def _terms(run: FieldRun, bounds: Floats) -> list[tuple[Floats, Floats]]:
    """W and N for the distance, then the bearing: (n, 9) factors on the bounds.

    Of the two terms in the minimum, each sample keeps the one that is lower under `bounds`. That
    overstates W under any others, so no demand made from it shuts out bounds that would do.
    """
    d, e, v, omega = np.abs(run.states).T[..., None]
    now, key = FieldConstants(*bounds), dict(zip(FieldConstants._fields, np.eye(9), strict=True))
    by_lever = now.across_lever * omega < now.across_share * v
    along = key["along_rest"] + key["along_share"] * v
    across = key["across_rest"] + np.where(
        by_lever, key["across_lever"] * omega, key["across_share"] * v
    )
    turn = key["turn_rest"] + key["turn_share"] * omega
    sin, cos = np.abs(np.sin(e)), np.abs(np.cos(e))
    return [
        (cos * along + sin * across, key["position_jitter"] * np.ones_like(d)),
        (
            (sin * along + cos * across) / d + turn,
            key["heading_jitter"] + key["position_jitter"] / d,
        ),
    ]
