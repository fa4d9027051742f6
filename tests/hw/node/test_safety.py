import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from hw.link.protocol import VERSION, Arm, Command, Hello, Terms
from hw.node.geofence import inside_polygon
from hw.node.safety import SETTLING, SafetyLatch, VehicleHealth

T = 0.05
OFFER = Terms(T, (-0.5, 0.5), (-0.5, 0.5), (-1.2, 1.2), (-0.6, 0.6))
TERMS = replace(OFFER, a_v=(-0.4, 0.3))
WELL = VehicleHealth(pose_age=0.1, fault=None, fenced_in=True, stop_button=False, at_rest=True)
HAZARDS = {
    "older than 0.5 s": WELL._replace(pose_age=0.501),
    "older than": WELL._replace(pose_age=math.nan),
    "pose jump": WELL._replace(fault="pose jump"),
    "geofence": WELL._replace(fenced_in=False),
    "stop button": WELL._replace(stop_button=True),
}


def ready():
    safety = SafetyLatch(OFFER, session=100)
    safety.watch(0.0, WELL)
    for peer in (b"a", b"b"):
        assert not safety.greet(peer, Hello(VERSION, TERMS))
    return safety


def arm(safety, now, peer=b"a"):
    return safety.arm(peer, Arm(safety.session, now + T), now)


def command(safety, seq, now, peer=b"a", **changes):
    message = replace(Command(safety.session, seq, now + T, 0.1, 0.2), **changes)
    return safety.command(peer, message, now)


@pytest.fixture
def driving():
    safety = ready()
    assert not arm(safety, 0.0)
    assert command(safety, 1, 0.0)
    return safety


def test_it_brakes_after_exactly_three_silent_periods_and_stays_latched(driving):
    driving.watch(0.149, WELL._replace(at_rest=False))
    assert driving.held.a_v == 0.1
    driving.watch(0.150, WELL._replace(at_rest=False))
    assert (driving.phase, driving.held) == ("braking", None)
    assert arm(driving, 0.16) == "the vehicle is not at rest"
    driving.watch(1.0, WELL)
    assert (driving.phase, driving.reason) == ("stopped", "no command for 3 periods")
    assert not command(driving, 2, 1.0)
    assert not arm(driving, 1.0)
    assert command(driving, 1, 1.0)


@pytest.mark.parametrize(("reason", "health"), HAZARDS.items())
def test_a_hazard_brakes_and_must_be_gone_for_a_while_before_arming(driving, reason, health):
    driving.watch(0.01, health)
    assert driving.held is None
    assert reason in driving.reason
    driving.watch(5.0, health)
    assert reason in arm(driving, 5.0)
    driving.watch(5.0 + SETTLING / 2, WELL)
    assert "settling" in arm(driving, 5.0 + SETTLING / 2)
    assert not arm(driving, 5.0 + SETTLING)


@pytest.mark.parametrize(
    "flaw",
    [
        {"a_v": math.nan},
        {"a_omega": -math.inf},
        {"expires": math.nan},
        {"a_v": 0.31},
        {"a_v": -0.41},
        {"a_omega": 0.51},
    ],
)
def test_an_invalid_command_brakes_but_only_from_the_owner(driving, flaw):
    assert not command(driving, 2, 0.01, b"b", **flaw)
    assert driving.phase == "armed"
    assert not command(driving, 2, 0.01, **flaw)
    assert (driving.phase, driving.held) == ("braking", None)


def test_dropped_commands_and_a_repeated_arming_do_not_feed_the_watchdog(driving):
    assert not command(driving, 1, 0.1)
    assert not command(driving, 2, 0.1, expires=0.099)
    assert not command(driving, 3, 0.1, expires=0.251)
    assert not command(driving, 4, 0.1, b"b")
    assert not arm(driving, 0.1)
    assert driving.dropped == {"out_of_order": 1, "expired": 2, "unauthorised": 1}
    driving.watch(0.15, WELL)
    assert driving.held is None


def test_there_is_one_controller_at_a_time(driving):
    assert "already in charge" in arm(driving, 0.01, b"b")
    assert driving.owner == b"a"


@pytest.mark.parametrize("upset", [None, *HAZARDS.values(), WELL._replace(at_rest=False)])
def test_anything_that_happens_while_stopped_voids_a_waiting_request_to_arm(upset):
    safety = ready()
    seen = safety.session
    safety.watch(0.1, upset) if upset else safety.stop("the operator")
    safety.watch(9.0, WELL)
    assert "has come since" in safety.arm(b"a", Arm(seen, 9.05), 9.0)


@pytest.mark.parametrize(
    ("hello", "cause"),
    [
        (Hello(2, TERMS), "version 1, not 2"),
        (Hello(1, replace(TERMS, period=0.1)), "period is 0.05 s, not 0.1 s"),
        (Hello(1, replace(TERMS, period=math.nan)), "period"),
        (Hello(1, replace(TERMS, v=(-0.2, 2.0))), "v [-0.2, 2] is not within"),
        (Hello(1, replace(TERMS, a_omega=(math.nan, 0.1))), "a_omega"),
    ],
)
def test_refused_terms_leave_a_peer_unable_to_arm(hello, cause):
    safety = ready()
    assert cause in safety.greet(b"a", hello)
    assert "no terms" in arm(safety, 0.0)


@given(st.randoms(use_true_random=True))
def test_whatever_the_network_does_only_fresh_rising_commands_of_this_arming_act(random):
    safety, now, sent, executed, armings = ready(), 0.0, [], [], []
    for seq in range(1, 400):
        now += random.choice([0.001, 0.01, 0.04])
        safety.watch(
            now, random.choice(list(HAZARDS.values())) if random.random() < 0.003 else WELL
        )
        if random.random() < 0.02:
            safety.stop("the operator")
        peer, expires = random.choice([b"a", b"a", b"b"]), now + 2 * T
        fresh = Command(safety.session, seq, expires, 0.1, 0.0)
        sent.append((peer, now, fresh if safety.phase == "armed" else Arm(safety.session, expires)))
        peer, when, message = random.choice(sent[-random.choice([1, 1, 1, 5, 400]) :])
        if isinstance(message, Arm):
            if safety.phase != "armed" and not safety.arm(peer, message, now):
                assert message.session not in [session for session, _, _ in armings]
                armings.append((message.session, peer, now))
        elif safety.command(peer, message, now):
            assert peer == armings[-1][1]
            assert max(armings[-1][2], now - 2 * T - 1e-9) <= when
            executed.append(message.seq)
        assert safety.held is None or (safety.phase == "armed" and now - safety.accepted < 3 * T)
    assert executed == sorted(set(executed)) != []


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [(1, 1, True), (3, 1, True), (1, 2, True), (3, 3, False), (-1, 2, False), (math.nan, 1, False)],
)
def test_a_geofence_may_be_concave(x, y, expected):
    corner = [(0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4)]
    assert inside_polygon(corner, x, y) == inside_polygon(corner[::-1], x, y) == expected
