"""The monitor, the latch, the gate and the stopping rules, on states chosen by the test."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.arms import ARMS
from controllers.base.errors import InputError
from controllers.model import successor
from controllers.query import query
from controllers.supervisor import Authority, Event, Status, Supervisor
from tests.controllers import exact

L, R = Authority.LEARNED, Authority.RECOVERY
FAR, FARTHER, NEAR = (6.0, 0.0, 0.5, 0.0), (6.01, 0.0, 0.5, 0.0), (3.0, 0.0, 0.5, 0.0)
GOAL, DOOMED = (0.4, 1.0, 0.1, 0.0), (0.55, 0.0, 0.95, 0.0)


def feed(supervisor, *states):
    decisions = [supervisor.start]
    for state in states:
        decisions.append(supervisor.decide(decisions[-1], *state))
    return decisions[1:]


@pytest.mark.parametrize(
    ("arm", "authorities"),
    [
        ("policy", "LLLLLLLL"),
        ("grac", "RRRRRRRR"),
        ("irreversible", "LRRRRRRR"),
        ("ungated", "LRRRRRLL"),
        ("gated", "LRRRRRRL"),
    ],
)
def test_the_arms_differ_only_in_when_they_switch(bundle, arm, authorities):
    decisions = feed(Supervisor(bundle, arm), FAR, *[FARTHER] * 6, NEAR)
    assert "".join("-LR"[decision.authority] for decision in decisions) == authorities


def test_repayment_does_not_shorten_the_residence(bundle):
    events = [x.event for x in feed(Supervisor(bundle), FAR, FARTHER, *[NEAR] * 5)]
    assert events == [Event.NONE, Event.HANDOFF, *[Event.NONE] * 4, Event.REENTRY]


def test_the_gate_opens_at_exactly_the_repayment(bundle):
    entry, now = query(bundle, [FARTHER, NEAR])["storage"]
    for repayment, authority in ((entry - now - 1e-9, L), (entry - now + 1e-9, R)):
        last = feed(Supervisor(bundle, repayment=repayment), FAR, *[FARTHER] * 5, NEAR)[-1]
        assert (last.authority, last.entry_storage) == (authority, entry)
    assert (
        feed(Supervisor(bundle, repayment=math.nan), FAR, *[FARTHER] * 5, NEAR)[-1].authority == R
    )


def test_each_margin_alone_rejects_an_edge(bundle):
    def edge(start, fall):
        slope = np.diff(query(bundle, [(start - 1e-4, *FAR[1:]), (start, *FAR[1:])])["storage"])[0]
        return feed(Supervisor(bundle), (start, *FAR[1:]), (start - 1e-4 * fall / slope, *FAR[1:]))[
            1
        ]

    costly, slow, good = edge(6.0, 0.002), edge(2.0, 0.0005), edge(6.0, 0.004)
    assert (costly.authority, costly.decrease_margin > 0, costly.cost_margin > 0) == (
        R,
        True,
        False,
    )
    assert (slow.authority, slow.decrease_margin > 0, slow.cost_margin > 0) == (R, False, True)
    assert good.authority == L


@pytest.mark.parametrize(
    ("arm", "states", "status"),
    [
        ("gated", [GOAL], Status.GOAL),
        ("gated", [FAR, GOAL], Status.GOAL),
        ("policy", [(10.1, 0.0, 0.0, 0.0)], Status.OUTSIDE_DOMAIN),
        ("policy", [DOOMED], Status.RUNNING),
        ("grac", [DOOMED], Status.UNCERTIFIED_START),
        ("gated", [DOOMED], Status.UNCERTIFIED_START),
        ("gated", [FAR, (6.0, 0.0, 1.01, 0.0)], Status.OUTSIDE_DOMAIN),
        ("ungated", [FAR, DOOMED], Status.UNSAFE_HANDOFF),
        ("grac", [FAR, DOOMED], Status.RUNNING),
        ("grac", [FAR, (6.0, 2.0, 0.5, 0.0)], Status.RUNNING),
        ("grac", [FAR, (0.19, 0.0, 0.5, 0.0)], Status.OUTSIDE_MODEL),
    ],
)
def test_the_stopping_rules(bundle, arm, states, status):
    last = feed(Supervisor(bundle, arm), *states)[-1]
    assert last.status == status
    assert math.isnan(last.a_v) == (last.authority == Authority.NONE) == (status != Status.RUNNING)


@given(
    st.sampled_from(list(ARMS)), st.integers(0, 3), st.sampled_from([math.nan, math.inf, -math.inf])
)
def test_a_state_that_is_not_finite_ends_the_run_for_good(bundle, arm, axis, value):
    broken = tuple(value if n == axis else x for n, x in enumerate(FAR))
    for decision in feed(Supervisor(bundle, arm), FAR, broken, NEAR)[1:]:
        assert (decision.status, decision.authority) == (Status.NOT_FINITE, Authority.NONE)
        assert math.isnan(decision.a_v) and math.isnan(decision.a_omega)


def test_whole_runs_follow_the_papers_gate_and_freeze_the_estimate(bundle, spec):
    supervisor, rng, reentries = Supervisor(bundle), np.random.default_rng(0), 0
    for _ in range(15):
        states, log = [(rng.uniform(3, 8), rng.uniform(-3, 3), 0.0, 0.0)], [supervisor.start]
        push, twist = rng.choice([-0.05, 0.05], 2).tolist()
        while (now := supervisor.decide(log[-1], *states[-1])).status == Status.RUNNING:
            log.append(now)
            states.append(successor(states[-1], now.a_v + push, now.a_omega + twist, 0.05))
        assert now.status == Status.GOAL
        table = query(bundle, states[:-1], [decision.mode for decision in log[1:]])
        storage, candidate, estimate, mode = table["storage"], table["candidate"], (0, 0), exact.A
        learned, entered = candidate[0], 0
        for k, decision in enumerate(log[1:]):
            mode, fall = exact.hysteresis(spec, states[k][1], mode), storage[k - 1] - storage[k]
            if k and learned:
                demanded = max(spec.monitor.nu, spec.monitor.beta * table["cost"][k - 1])
                learned, entered = candidate[k] and fall >= demanded, k
            elif k:
                repaid = storage[k] <= storage[entered] - bundle.claims.repayment
                in_omega_re = candidate[k] and table["recovery_samples"][k] > 0
                learned = repaid and in_omega_re and k - entered >= spec.gate.min_residence
                reentries += learned
            assert (decision.authority, decision.mode) == (L if learned else R, mode)
            command = table["a_v"][k], table["a_omega"][k]
            if not learned:
                command, estimate = exact.grac(spec, states[k], mode, estimate)
            assert (decision.a_v, decision.a_omega) == pytest.approx(tuple(map(float, command)))
    assert reentries >= 3


def test_an_unknown_arm_is_refused(bundle):
    with pytest.raises(InputError, match="did you mean 'gated'"):
        Supervisor(bundle, "gate")
