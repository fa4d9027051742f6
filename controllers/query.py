"""What a bundle guarantees at given states."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.errors import InputError
from controllers.base.jit import jit
from controllers.bundle import Bundle
from controllers.geometry import wrap
from controllers.grac import Mode, next_mode
from controllers.grid import locate
from controllers.lookup import UNRANKED, SupervisorTables, handoff_safe, learned_action
from controllers.sets import cost, in_domain, in_goal
from controllers.storage import storage_at

_FLAGS = ("goal", "candidate", "handoff_safe")
_NUMBERS = ("storage", "cost", "a_v", "a_omega", "recovery_samples", "reentry_samples")


def query(
    bundle: Bundle, states: ArrayLike, modes: ArrayLike | None = None
) -> dict[str, NDArray[Any]]:
    """Evaluate the bundle at (n, 4) states (d, e, v, omega); e is wrapped first.

    `recovery_samples` bounds G-RAC's time to the goal, and `reentry_samples` the length of a gated
    recovery that begins at the state. They are for the given `modes` (after the update), or else
    for the worse one. A number is NaN where it is not proven or not defined.
    """
    points = np.array(states, np.float64, order="C", ndmin=2)
    given = np.full(len(points), -1) if modes is None else np.array(modes, np.int64)
    if points.shape[1:] != (4,) or given.shape != points.shape[:1] or np.any(given > Mode.D):
        raise InputError(f"expected (n, 4) states and n modes; got {points.shape}, {given.shape}")
    flags = np.zeros((len(_FLAGS), len(points)), np.bool_)
    numbers = np.full((len(_NUMBERS), len(points)), math.nan)
    _evaluate(bundle.tables, bundle.reentry_samples, points, given, flags, numbers)
    return dict(zip(_FLAGS, flags, strict=True)) | dict(zip(_NUMBERS, numbers, strict=True))


@jit
def _evaluate(
    tables: SupervisorTables,
    waits: NDArray[np.uint16],
    states: Floats,
    modes: Ints,
    flags: Flags,
    numbers: Floats,
) -> None:
    c = tables.constants
    goal, candidate, safe = flags[0], flags[1], flags[2]
    for n in range(len(states)):
        state = states[n, 0], wrap(states[n, 1]), states[n, 2], states[n, 3]
        if not in_domain(c, state):
            continue
        numbers[0, n], numbers[1, n] = storage_at(tables.storage, state), cost(c, state)
        goal[n] = in_goal(c, state)
        if goal[n]:
            continue
        cell = locate(tables.storage.grid, state)
        candidate[n], safe[n] = tables.learned[cell], handoff_safe(tables, state)
        numbers[2, n], numbers[3, n] = learned_action(tables, cell)
        first = next_mode(c, state[1], Mode.A.value) if modes[n] < 0 else modes[n]
        second = next_mode(c, state[1], Mode.D.value) if modes[n] < 0 else modes[n]
        i, j, k, m = locate(tables.cells, state)
        for row, table in ((4, tables.ranks), (5, waits)):
            samples = max(table[first, i, j, k, m], table[second, i, j, k, m])
            if samples < UNRANKED:
                numbers[row, n] = samples
