"""The runner's loop in compiled code, for the bare model, where Python would be most of the time.

It takes every sample but the last, and leaves the ending to the runner. The rows are the same.
"""

from typing import Any

import numpy as np
from numba import literal_unroll

from controllers.base.arrays import Floats
from controllers.base.jit import jit
from controllers.supervisor import Decision, Supervisor, decide
from plants.analytic import AnalyticPlant, advance
from plants.contract import Episode, Observation, Plant
from plants.disturbances import Schedule

_STRETCH = 512  # samples


def fast_forward(
    plant: Plant, supervisor: Supervisor, episode: Episode, seen: Observation, rows: list[bytes],
    width: int,
) -> tuple[Decision, Observation]:  # fmt: skip
    """Add rows of `width` doubles, from `seen` on. Gives the last decision, and what followed it.

    Where the plant or the disturbance needs Python, no sample is taken.
    """
    decision, schedule = supervisor.start, episode.disturbance
    if type(plant) is AnalyticPlant and plant.bare and isinstance(schedule, Schedule):
        stretch = np.zeros((_STRETCH, width))  # No clock is read.
        for first in range(0, episode.horizon, _STRETCH):
            pushes = schedule.between(first, min(first + _STRETCH, episode.horizon))
            taken, decision, seen = _take(supervisor.setup, decision, seen, pushes, stretch)
            rows += stretch[:taken].view(f"V{stretch.strides[0]}").ravel().tolist()
            if taken < _STRETCH:
                break
    return decision, seen


@jit
def _take(
    setup: Any, last: Decision, seen: Observation, pushes: Floats, rows: Floats
) -> tuple[int, Decision, Observation]:
    tables, rule = setup.tables, setup.rule
    for k in range(len(pushes)):
        x, y, theta, d, e, v, omega = seen
        now = decide(tables, rule, last, d, e, v, omega)
        if now.status:
            return k, last, seen
        column, values = 0, (x, y, theta, d, e, v, omega, *now[:])
        for value in literal_unroll(values):
            rows[k, column] = value
            column += 1  # noqa: SIM113  (numba cannot enumerate mixed types)
        v_dot, omega_dot = now.a_v + pushes[k, 0], now.a_omega + pushes[k, 1]
        last, seen = now, advance(x, y, theta, v, omega, v_dot, omega_dot, tables.constants.period)
    return len(pushes), last, seen
