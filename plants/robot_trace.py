"""A node's samples as one table: its trace, with its estimates, extras and raw poses alongside."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from controllers.base.arrays import Floats
from hw.link.protocol import POSE_COLUMNS, State
from hw.node.motors import SpeedMotors
from hw.node.node import TRACE

_KNOWN = {*TRACE, *SpeedMotors.columns}
_MOST_EXTRAS = 64


def tabulate_samples(samples: Sequence[State], names: Sequence[str]) -> dict[str, Floats]:
    """Columns with a row for each of the node's cycles, or for each sample if it has no trace.

    Args:
        samples: The states that the node sent unasked, in order.
        names: The `trace_columns` of its welcome.

    Returns:
        `TRACE` and whatever else the node traces. A sample's `x`, `y`, `theta` and `extra_*` stand
        in the last row before it, and each raw pose's `pose_*` in the first free row once it had
        come. NaN fills the rest.
    """
    if not (traced := "node_time" in names):
        names = ("node_time",)
    blocks = [_whole(state.trace, len(names)) if traced else [(state.time,)] for state in samples]
    ends = np.cumsum([len(block) for block in blocks], dtype=np.int64)
    count = int(ends[-1]) if samples else 0
    table = np.fromiter(chain.from_iterable(chain.from_iterable(blocks)), float, count * len(names))
    found = dict(zip(names, table.reshape(count, len(names)).T, strict=True))
    columns = {name: np.full(count, np.nan) for name in TRACE}
    columns |= {name: values for name, values in found.items() if name in _KNOWN}
    if not count:
        return columns

    def add(name: str, rows: np.ndarray, values: Iterable[float]) -> None:
        columns[name] = np.full(count, np.nan)
        columns[name][rows] = list(values)

    last = np.maximum(ends - 1, 0)
    for axis, name in enumerate(("x", "y", "theta")):
        add(name, last, (state.motion[axis] for state in samples))
    extras = dict.fromkeys(name for state in samples for name in state.extras if name not in TRACE)
    for name in list(extras)[:_MOST_EXTRAS]:
        column = "extra_" + re.sub(r"\W", "_", name[:60])
        add(column, last, (state.extras.get(name, np.nan) for state in samples))
    poses = [pose for state in samples for pose in _whole(state.poses, len(POSE_COLUMNS))]
    order = np.arange(len(poses))
    arrived = np.searchsorted(columns["node_time"], [pose[0] for pose in poses])
    rows = np.minimum(np.maximum.accumulate(arrived - order) + order, count - 1)
    for index, name in enumerate(POSE_COLUMNS):
        add(f"pose_{name}", rows, (pose[index] for pose in poses))
    return columns


def _whole(rows: Iterable[Sequence[float]], width: int) -> list[Sequence[float]]:
    return [row for row in rows if len(row) == width]
