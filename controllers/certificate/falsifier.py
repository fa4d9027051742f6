"""A hunt for counterexamples to a bundle's claims. It is sampling: evidence, and never proof.

It shares no arithmetic with the kernel. Runs begin at corners of the cells on the boundary of the
certified sets, use the deployed supervisor, and face bang-bang disturbances that can switch within
a sample. Under the field model they also face the fastest drift, and jitter that jumps between its
bounds. Half run G-RAC from Ω_R with any estimate; half run the gated arm from D_L.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.errors import InputError
from controllers.base.jit import inline, jit
from controllers.base.parallel import for_chunks
from controllers.bundle import Bundle
from controllers.field_model import Shares, departed
from controllers.grid import Grid, axes_of, locate
from controllers.lookup import UNRANKED, Counts, SupervisorTables, handoff_safe, learned_action
from controllers.model import State, successor
from controllers.sets import in_domain, in_goal
from controllers.spec import Constants
from controllers.storage import storage_at
from controllers.supervisor import Authority, Decision, Event, Rule, Status, decide

MAX_RUNS = 10_000_000

_EDGES = 20  # single learned edges tried for each run, for their debt
_HORIZON = 200_000


class _Broken(IntEnum):
    NOTHING = 0
    ADMISSIBILITY = 1
    TUBE = 2
    MODE_ORDER = 3
    RECOVERY_TIME = 4
    DEBT_BOUND = 5
    RE_ENTRY = 6
    GOAL_ENTRY = 7


@dataclass(frozen=True)
class HuntResult:
    runs: int
    counterexamples: int
    worst_debt: float
    """The largest rise of V that was seen on a learned edge from D_L."""
    first: str
    """The first counterexample, or nothing."""


def falsify(bundle: Bundle, runs: int = 100_000, scale: float = 1.0, seed: int = 0) -> HuntResult:
    """Hunt with disturbance, drift and jitter of `scale` times the certified bounds."""
    if not (2 <= runs <= MAX_RUNS and 0 <= scale <= 1000 and seed >= 0):
        raise InputError(
            f"expected 2 to {MAX_RUNS:,} runs, a scale from 0 to 1000 and a seed of at least 0; "
            f"got {runs}, {scale} and {seed}"
        )
    tables, rng, half = bundle.tables, np.random.default_rng(seed), runs // 2
    modes, near_edge = _corners(
        tables.cells, _rim((tables.ranks > 0) & (tables.ranks < UNRANKED)), half, rng
    )
    _, learned = _corners(tables.storage.grid, _rim(tables.learned[None]), runs - half, rng)
    starts, modes = np.vstack([near_edge, learned]), np.r_[modes, np.full(runs - half, -1)]
    rule = Rule(True, True, True, bundle.claims.repayment, bundle.spec.gate.min_residence)
    broken, debts = np.zeros(runs, np.int64), np.zeros(runs)
    for_chunks(
        _hunt, np.arange(runs), tables, rule, bundle.reentry_samples, bundle.claims.debt_bound,
        float(scale), starts, modes, rng.integers(2**32, size=runs), broken, debts,
    )  # fmt: skip
    worst = debts.max()
    for _ in range(_EDGES):
        _, states = _corners(tables.storage.grid, tables.learned[None], runs, rng)
        worst = max(worst, _worst_debt(tables, states, float(scale)))
    first = ""
    if broken.any():
        n = int(np.flatnonzero(broken)[0])
        claim = _Broken(broken[n]).name.lower().replace("_", " ")
        first = f"run {n}, from (d, e, v, omega) = {starts[n].round(4).tolist()}, breaks {claim}"
    elif worst > bundle.claims.debt_bound:
        first = f"a learned edge adds {worst:g}, above the debt bound"
    return HuntResult(runs, max(int(np.count_nonzero(broken)), bool(first)), float(worst), first)


def _rim(members: Flags) -> Flags:
    """For each layer, the members that have a face on a cell that is not one."""
    return np.stack([layer & ~ndimage.binary_erosion(layer) for layer in members])


def _corners(grid: Grid, cells: Flags, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Layers and states in random cells. Each coordinate is at an end two times out of three."""
    layer, *cell = np.unravel_index(rng.choice(np.flatnonzero(cells), count), cells.shape)
    shares = np.clip(rng.uniform(-1, 2, (4, count)), 1e-9, 1 - 1e-9)
    spans = zip(axes_of(grid), cell, shares, strict=True)
    return layer, np.column_stack([x[i] + share * (x[i + 1] - x[i]) for x, i, share in spans])


@jit
def _hunt(
    batch: Ints, tables: SupervisorTables, gated: Rule, waits: Counts, bound: float, scale: float,
    starts: Floats, modes: Ints, seeds: Ints, broken: Ints, debts: Floats,
) -> None:  # fmt: skip
    c, nan = tables.constants, math.nan
    for n in batch:
        np.random.seed(seeds[n])  # noqa: NPY002  (numba keeps one generator for each thread)
        rule = Rule(modes[n] < 0, True, modes[n] < 0, gated.repayment, gated.min_residence)
        now = Decision(
            0, 0, max(modes[n], 0), 0, nan, nan, 0.0, 0.0, nan, False, nan, nan, nan, nan, 0,
            c.estimate_max_d * _uniform(), c.estimate_max_e * _uniform(),
        )  # fmt: skip
        state = starts[n, 0], starts[n, 1], starts[n, 2], starts[n, 3]
        tactics, signs = (int(5 * _uniform()), int(5 * _uniform())), (_sign(), _sign())
        restless, due, reentry_due = _uniform() ** 4, _HORIZON, _HORIZON
        drift_tactics, jumpy, jitter = (0, 0), 0.0, (0.0, 0.0)
        if c.has_field:
            drift_tactics, jumpy = (int(3 * _uniform()), int(3 * _uniform())), _uniform() ** 4
            jitter = scale * _sign(), scale * _sign()
        # Half of the runs begin with the longest jump.
        jolt = (-jitter[0], -jitter[1]) if n % 2 else jitter
        broken[n] = _Broken.GOAL_ENTRY.value
        for k in range(_HORIZON):
            before, now = now, decide(tables, rule, now, *state)
            recovering = before.authority == Authority.RECOVERY
            if before.authority == Authority.LEARNED and now.storage - before.storage > debts[n]:
                debts[n] = now.storage - before.storage
            verdict = _Broken.NOTHING.value
            if now.status > Status.GOAL:
                verdict = _Broken.ADMISSIBILITY.value
            elif debts[n] > bound:
                verdict = _Broken.DEBT_BOUND.value
            elif recovering and before.mode > now.mode and not c.has_field:
                verdict = _Broken.MODE_ORDER.value
            elif recovering and k > due:
                verdict = _Broken.RECOVERY_TIME.value
            elif recovering and (k > reentry_due or (now.status and reentry_due < _HORIZON)):
                verdict = _Broken.RE_ENTRY.value
            if verdict or now.status:
                broken[n] = verdict
                break
            if now.authority == Authority.RECOVERY and (now.event == Event.HANDOFF or k == 0):
                cell = locate(tables.cells, state)
                due, wait = k + int(tables.ranks[now.mode][cell]), int(waits[now.mode][cell])
                reentry_due = k + wait if rule.reenters and wait < UNRANKED else _HORIZON
            stays, before_step = True, state
            for _ in range(2):
                if _uniform() < restless:
                    signs = _sign(), _sign()
                delta_v, delta_omega = _push(state, tactics, signs)
                v_dot = now.a_v + scale * c.disturbance_v * delta_v
                omega_dot = now.a_omega + scale * c.disturbance_omega * delta_omega
                state = successor(state, v_dot, omega_dot, c.period / 2)
                stays &= _in_model(c, state)
            if c.has_field:
                if _uniform() < jumpy:
                    jolt = scale * _sign(), scale * _sign()
                drift = _drift(before_step, drift_tactics, signs, scale)
                state = departed(c.field, c.period, before_step, state, drift, jitter, jolt)
                stays, jitter = _in_model(c, state), jolt
            if now.authority == Authority.RECOVERY and not stays:
                broken[n] = _Broken.TUBE.value
                break


@jit
def _worst_debt(tables: SupervisorTables, states: Floats, scale: float) -> float:
    c, worst = tables.constants, 0.0
    for row in states:
        state = row[0], row[1], row[2], row[3]
        a_v, a_omega = learned_action(tables, locate(tables.storage.grid, state))
        for delta_v in (-scale * c.disturbance_v, scale * c.disturbance_v):
            for delta_omega in (-scale * c.disturbance_omega, scale * c.disturbance_omega):
                after = successor(state, a_v + delta_v, a_omega + delta_omega, c.period)
                for corner in range(4 if c.has_field else 1):
                    out = scale * (2 * (corner % 2) - 1), scale * (2 * (corner // 2) - 1)
                    back = -out[0], -out[1]
                    seen = departed(c.field, c.period, state, after, out, back, out)
                    if in_domain(c, seen) and not in_goal(c, seen) and handoff_safe(tables, seen):
                        rise = storage_at(tables.storage, seen) - storage_at(tables.storage, state)
                        worst = max(worst, rise)
    return worst


@inline
def _push(
    state: State, tactics: tuple[int, int], signs: tuple[float, float]
) -> tuple[float, float]:
    """Each axis follows its random sign, or pushes with or against its speed, or away from or at
    the goal, or (in ω) away from the goal's bearing or toward the seam's other side.
    """
    _, e, v, omega = state
    away = math.cos(e)
    along = (signs[0], v, -v, -away, away)[tactics[0]]
    around = (signs[1], omega, -omega, -e, e)[tactics[1]]
    return math.copysign(1.0, along), math.copysign(1.0, around)


@inline
def _drift(state: State, tactics: tuple[int, int], signs: Shares, scale: float) -> Shares:
    """The distance and the bearing each follow their random sign, or grow, or shrink."""
    outward = math.copysign(1.0, state[1])
    along, around = (signs[0], 1.0, -1.0)[tactics[0]], (signs[1], outward, -outward)[tactics[1]]
    return scale * along, scale * around


@inline
def _in_model(c: Constants, state: State) -> bool:
    return in_domain(c, state) and state[0] >= c.d_min_recovery


@inline
def _uniform() -> float:
    return np.random.random()  # noqa: NPY002


@inline
def _sign() -> float:
    return 1.0 if _uniform() < 0.5 else -1.0
