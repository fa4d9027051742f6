"""What a bundle has certified, in the terms of someone who stands beside the robot."""

import math
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Flags
from controllers.bundle import Bundle
from controllers.grid import axes_of, locate
from controllers.lookup import handoff_cells
from controllers.sets import goal_cells

_MOST = 0.8  # of the bearings


class Reach(NamedTuple):
    """The longest stretch of distances [m] at which starts from rest are certified."""

    nearest: float
    farthest: float
    bearings: float
    """The least share of all bearings that is certified at any of these distances."""


def reach_from_rest(bundle: Bundle, with_policy: bool) -> Reach | None:
    """Where a handoff is safe from rest at most bearings, or at half as many as anywhere.

    `with_policy` also asks that the policy be certified there.
    """
    tables = bundle.tables
    distances, bearings, _, _ = axes_of(tables.cells)
    _, _, k, m = locate(tables.cells, (0.0, 0.0, 0.0, 0.0))
    certified = handoff_cells(bundle.spec, tables.cells, tables.ranks)[:, :, k, m]
    if with_policy:
        bins = [
            [locate(tables.storage.grid, (d, e, 0.0, 0.0)) for e in bearings[:-1]]
            for d in distances[:-1]
        ]
        certified = certified & tables.learned[tuple(np.moveaxis(np.array(bins), -1, 0))]
    shares = certified @ np.diff(bearings) / math.tau
    if not shares.any():
        return None
    ends = _runs(shares >= (_MOST if shares.max() > _MOST else shares.max() / 2))
    first, stop = max(ends, key=lambda run: distances[run[1]] - distances[run[0]])
    return Reach(distances[first], distances[stop], shares[first:stop].min())


def top_speed(bundle: Bundle, distance: float) -> float | None:
    """Up to which speed [m/s] a handoff is safe, heading straight at the goal from this far [m]."""
    tables, spec = bundle.tables, bundle.spec
    i, j, k, m = locate(tables.cells, (distance, 0.0, 0.0, 0.0))
    safe = handoff_cells(spec, tables.cells, tables.ranks) | goal_cells(spec, tables.cells)
    count = int(np.cumprod(safe[i, j, k:, m]).sum())
    return float(axes_of(tables.cells)[2][k + count]) if count else None


def describe_reach(bundle: Bundle) -> list[str]:
    """A few sentences on the certified starts and speeds. Figures are rounded inward."""
    spec, lines = bundle.spec, []
    for subject, with_policy in (("G-RAC reaches the goal", False), ("The policy may start", True)):
        if reach := reach_from_rest(bundle, with_policy):
            lines.append(
                f"{subject} from rest at {-_down(-reach.nearest):g} to {_down(reach.farthest):g} "
                f"m, on at least {_down(reach.bearings):.0%} of the bearings."
            )
        else:
            lines.append(f"{subject} from no state at rest.")
    distances = (factor * spec.goal.d for factor in (1.2, 2, 4))
    speeds = [(d, top_speed(bundle, d)) for d in distances if d < spec.domain.d_max]
    if said := [f"{_down(v):g} m/s at {d:.3g} m" for d, v in speeds if v is not None]:
        lines.append(f"Heading straight in, G-RAC can take over at up to {', '.join(said)}.")
    if spec.field:
        lines.append(
            "This holds while the robot keeps to the bounds in [field]. Distances, and so the "
            "goal, are those of the estimated pose."
        )
    else:
        lines.append("This holds on the paper's model: an exact state, and no slip.")
    return lines


def _runs(flags: Flags) -> list[tuple[int, int]]:
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def _down(value: float) -> float:
    return math.floor(value * 100 + 1e-9) / 100
