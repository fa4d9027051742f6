"""The supervisor: a pure step from the previous decision and a state to the next decision.

It has no clock, does no I/O and knows nothing of the plant. The arms differ only in their `Rule`.
"""

import math
from enum import IntEnum
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba
from numba.experimental import structref

from controllers.arms import arm_named
from controllers.base.jit import bind, inline, jit
from controllers.bundle import Bundle, load_bundle
from controllers.grac import Mode, command, next_mode
from controllers.grid import locate
from controllers.lookup import SupervisorTables, handoff_safe, is_recoverable, learned_action
from controllers.model import State
from controllers.sets import cost, in_domain, in_goal
from controllers.storage import storage_at


class Status(IntEnum):
    RUNNING = 0
    GOAL = 1
    NOT_FINITE = 2
    OUTSIDE_DOMAIN = 3
    UNCERTIFIED_START = 4
    UNSAFE_HANDOFF = 5
    OUTSIDE_MODEL = 6


REASONS: dict[int, str] = {
    Status.RUNNING: "",
    Status.GOAL: "",
    Status.NOT_FINITE: "the state is not finite",
    Status.OUTSIDE_DOMAIN: "the state is outside the certified domain",
    Status.UNCERTIFIED_START: "the start is outside the set certified for this arm",
    Status.UNSAFE_HANDOFF: "the learned edge was rejected where a handoff is not proven safe",
    Status.OUTSIDE_MODEL: "recovery came closer to the goal than its model allows",
}


class Authority(IntEnum):
    NONE = 0
    LEARNED = 1
    RECOVERY = 2


class Event(IntEnum):
    NONE = 0
    HANDOFF = 1
    REENTRY = 2


class Decision(NamedTuple):
    """One sample's outcome, and all that the next sample remembers. NaN stands for null.

    The defaults are the memory before sample 0. Unless `status` is `RUNNING` there is no command.
    """

    status: int = Status.RUNNING.value
    authority: int = Authority.NONE.value
    mode: int = Mode.A.value
    event: int = Event.NONE.value
    a_v: float = math.nan
    a_omega: float = math.nan
    estimate_d: float = 0.0
    estimate_e: float = 0.0
    storage: float = math.nan
    candidate: bool = False
    decrease_margin: float = math.nan
    cost_margin: float = math.nan
    entry_storage: float = math.nan
    cost: float = math.nan
    residence: int = 0
    """k - τ_j during a recovery."""
    next_estimate_d: float = 0.0
    next_estimate_e: float = 0.0


class Rule(NamedTuple):
    """An arm's switching rule."""

    learns: bool
    """The policy may have authority."""
    monitors: bool
    """A rejected edge takes authority from the policy."""
    reenters: bool
    repayment: float
    """δ_R; minus infinity drops the debt test."""
    min_residence: int


class Supervisor:
    """One arm under one bundle: `decision = supervisor.decide(decision, d, e, v, omega)`.

    Begin with `supervisor.start`. Overriding `repayment` or `min_residence` voids the certificate.

    Args:
        bundle: A bundle's folder, a shipped name or a loaded bundle.
        arm: The switching rule, by name.
        repayment: How far storage must fall in a recovery before the policy may return: δ_R.
        min_residence: The fewest samples of a recovery: N_R^min.
    """

    start = Decision()

    def __init__(
        self,
        bundle: Bundle | str | Path,
        arm: str = "gated",
        repayment: float | None = None,
        min_residence: int | None = None,
    ) -> None:
        bundle, switching = load_bundle(bundle), arm_named(arm)
        repayment = bundle.claims.repayment if repayment is None else float(repayment)
        rule = Rule(
            learns=switching.learns,
            monitors=switching.monitors,
            reenters=switching.reenters,
            repayment=repayment if switching.repays else -math.inf,
            min_residence=bundle.spec.gate.min_residence
            if min_residence is None
            else min_residence,
        )
        hold = SimpleNamespace if numba.config.DISABLE_JIT else _hold
        self.setup = hold(tables=bundle.tables, rule=rule)
        """Private: the tables and the rule, as compiled code takes them."""
        self._step = bind(_step, self.setup, self.start, 0.0, 0.0, 0.0, 0.0)

    def decide(self, previous: Decision, d: float, e: float, v: float, omega: float) -> Decision:
        """The decision at this state, given the one before it.

        Args:
            previous: The last sample's decision, or `start`.
            d: The distance to the goal [m].
            e: The goal's bearing from the heading [rad], from -π to π and positive to the left.
            v: The forward speed [m/s]; under a field bundle, its reference.
            omega: The yaw rate [rad/s]; under a field bundle, its reference.
        """
        return tuple.__new__(Decision, self._step(self.setup, previous, d, e, v, omega))


# Crossing from Python costs more than deciding. So the tables cross as one pointer, and the
# answer comes back as a plain tuple, which numba builds three times faster than a named one.
@structref.register
class _SetupType(numba.types.StructRef):  # type: ignore[misc]
    pass


class _Setup(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_proxy(_Setup, _SetupType, ["tables", "rule"])


@jit
def _hold(tables: SupervisorTables, rule: Rule) -> Any:
    return _Setup(tables, rule)


@jit
def _step(setup: Any, previous: Decision, d: float, e: float, v: float, omega: float) -> Any:
    return decide(setup.tables, setup.rule, previous, d, e, v, omega)[:]


@jit
def decide(
    tables: SupervisorTables,
    rule: Rule,
    previous: Decision,
    d: float,
    e: float,
    v: float,
    omega: float,
) -> Decision:
    """Monitor the edge that ended at this state, pass the gate, and choose the command."""
    c, state = tables.constants, (d, e, v, omega)
    inside, at_goal = in_domain(c, state), in_goal(c, state)
    mode = next_mode(c, e, previous.mode)
    cell = locate(tables.storage.grid, state)
    storage = storage_at(tables.storage, state) if inside else math.nan
    candidate = inside and not at_goal and bool(tables.learned[cell])

    decrease_margin = cost_margin = entry_storage = math.nan
    residence = 0
    if previous.authority == Authority.LEARNED:
        decrease_margin = previous.storage - c.nu - storage
        cost_margin = previous.storage - storage - c.beta * previous.cost
        learned = not rule.monitors or (candidate and decrease_margin >= 0 and cost_margin >= 0)
    elif previous.authority == Authority.RECOVERY:
        entry_storage, residence = previous.entry_storage, previous.residence + 1
        learned = (
            rule.reenters
            and candidate
            and residence >= rule.min_residence
            and storage <= entry_storage - rule.repayment
            and is_recoverable(tables, state, mode)
        )
    else:
        learned = rule.learns and (candidate or not rule.monitors)

    status = _status(tables, previous, state, mode, learned)
    authority, event, a_v, a_omega = Authority.NONE.value, Event.NONE.value, math.nan, math.nan
    estimate = adapted = previous.next_estimate_d, previous.next_estimate_e
    if status == Status.RUNNING and learned:
        authority = Authority.LEARNED.value
        a_v, a_omega = learned_action(tables, cell)
        if previous.authority == Authority.RECOVERY:
            event = Event.REENTRY.value
    elif status == Status.RUNNING:
        authority = Authority.RECOVERY.value
        a_v, a_omega, adapted = command(c, state, mode, estimate)
        if previous.authority != Authority.RECOVERY:
            entry_storage = storage
        if previous.authority == Authority.LEARNED:
            event = Event.HANDOFF.value

    return Decision(
        status, authority, mode, event, a_v, a_omega, estimate[0], estimate[1], storage, candidate,
        decrease_margin, cost_margin, entry_storage, cost(c, state), residence,
        adapted[0], adapted[1],
    )  # fmt: skip


@inline
def _status(
    tables: SupervisorTables, previous: Decision, state: State, mode: int, learned: bool
) -> int:
    """The stopping rules, given whether the gate chose the policy. An ended run stays ended."""
    c = tables.constants
    if previous.status != Status.RUNNING:
        return previous.status
    if not math.isfinite(state[0] + state[1] + state[2] + state[3]):
        return Status.NOT_FINITE.value
    if not in_domain(c, state):
        return Status.OUTSIDE_DOMAIN.value
    if in_goal(c, state):
        return Status.GOAL.value
    if learned:
        return Status.RUNNING.value
    if previous.authority == Authority.NONE and not is_recoverable(tables, state, mode):
        return Status.UNCERTIFIED_START.value
    if previous.authority == Authority.LEARNED and not handoff_safe(tables, state):
        return Status.UNSAFE_HANDOFF.value
    return Status.RUNNING.value if state[0] >= c.d_min_recovery else Status.OUTSIDE_MODEL.value
