"""Checking from outside that a node keeps the protocol of docs/protocol.md.

Only the last clause moves the vehicle by more than a creep. What needs a hand on the vehicle, such
as a stale pose or the geofence, is not checked.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise, product
from statistics import median

from msgspec.structs import replace

from controllers.base.errors import InputError
from hw.link.client import Client, LinkError
from hw.link.probe import GENTLE, READYING, ConformanceError, Probe, require
from hw.link.protocol import (
    MAX_REQUEST,
    SILENCE,
    VERSION,
    Hello,
    Poll,
    State,
    Stop,
    Terms,
    Welcome,
    encode,
)

_TRIES = 3  # A stall on either side can brake the node in the middle of a check.
_CYCLE = 0.005  # s by which a node's cycle may put off its braking
_STOPPING = 15.0  # s
_CRAWL = {"v": 0.2, "omega": 0.3}  # m/s and rad/s, enough to leave a dead band
_CRAWL_RAMP = 0.25  # m/s² and rad/s²
_CRAWL_REACH = 0.1  # m and rad, well above the noise of a pose
_CRAWL_PATIENCE = 3.0  # s
_WAYS = {
    ("v", 1): "forwards",
    ("v", -1): "backwards",
    ("omega", 1): "to the left",
    ("omega", -1): "to the right",
}
_REASON = "conformance check"


def _handshake(probe: Probe) -> None:
    """Another version, another period and each wider limit are refused."""
    terms = probe.terms
    probe.refuses(Hello(VERSION + 1, terms), "another version")
    for period in (2 * terms.period, terms.period / 2):
        probe.refuses(Hello(VERSION, replace(terms, period=period)), f"a period of {period:g} s")
    for name in ("a_v", "a_omega", "v", "omega"):
        low, high = getattr(probe.offer, name)
        margin = 0.01 * (high - low)
        for wider in ((low - margin, high), (low, high + margin)) if margin < math.inf else ():
            what = f"{name} from {wider[0]:g} to {wider[1]:g}, beyond its offer"
            probe.refuses(Hello(VERSION, replace(terms, **{name: wider})), what)


def _arming(probe: Probe) -> None:
    """Arming needs agreed terms, the current session and an expiry that is in time."""
    with probe.connect() as stranger:
        stranger.ask(Poll(), State)
        probe.refuses(probe.arming(), "arming with no handshake", stranger)
        stranger.ask(Hello(VERSION, probe.terms), Welcome)
        stranger.ask(Hello(VERSION), Welcome)
        probe.refuses(probe.arming(), "arming after a hello with no terms", stranger)
    probe.refuses(replace(probe.arming(), expires=probe.state.time - 1), "a late arming")
    probe.refuses(replace(probe.arming(), expires=probe.state.time + 60), "a misdated arming")
    old = probe.arming().session
    probe.client.halt(_REASON)
    probe.refuses(replace(probe.arming(), session=old), "arming from before a stop")


def _sampling(probe: Probe) -> None:
    """An armed node executes commands and sends a state each period, on a clock in seconds."""
    session = probe.driving(probe.terms)
    session.ready(READYING)
    samples = [(session.step(0.0, 0.0), time.monotonic()) for _ in range(11)]
    if sum(sample.missed for sample, _ in samples) > 5:
        raise LinkError("most commands were not executed within their period")
    stamped = median(new.state.time - old.state.time for (old, _), (new, _) in pairwise(samples))
    require(abs(stamped / probe.period - 1) < 0.1, f"its states are {stamped:.3g} s apart")
    arrived = median(new - old for (_, old), (_, new) in pairwise(samples))
    if abs(arrived / probe.period - 1) > 0.25:
        raise LinkError(f"its states arrive {arrived:.3g} s apart")


def _ordering(probe: Probe) -> None:
    """Repeated, reordered, expired and misdated commands are not executed."""
    probe.arm()
    probe.ignores(probe.command(5), "a repeated command")
    probe.ignores(probe.command(4), "a reordered command")
    probe.obeys(probe.command(6))
    probe.ignores(probe.command(7, expires=probe.state.time - 0.001), "an expired command")
    probe.ignores(probe.command(8, expires=probe.state.time + 60), "an expiry a minute away")
    probe.ignores(probe.command(9, session=probe.session ^ 1), "another session's command")
    probe.obeys(probe.command(10))


def _one_controller(probe: Probe) -> None:
    """Another connection can neither arm nor command, but it can stop."""
    with probe.connect() as other, probe.connect() as bystander:
        other.ask(Hello(VERSION, probe.terms), Welcome)
        bystander.ask(Poll(), State)
        probe.arm()
        probe.refuses(probe.arming(), "a second controller", other)
        probe.ignores(probe.command(6), "a second controller's command", other)
        probe.obeys(probe.command(7))
        bystander.ask(Stop(_REASON), State)
        probe.latched("a stop")


def _silence(probe: Probe) -> None:
    """Three periods with no message at all brake it, and it says so unasked, down to rest."""
    probe.arm()
    limit = probe.state.accepted + SILENCE * probe.period
    for state in probe.unasked_states(probe.client.patience + SILENCE * probe.period):
        if state.phase != "armed":
            break
        require(state.time < limit + _CYCLE, "it is still armed after three silent periods")
    else:
        raise ConformanceError("it did not say that it braked, in three silent periods and more")
    _require_not_early(state, limit)
    if state.time > limit + max(probe.period / 2, _CYCLE):
        raise LinkError(f"it braked {state.time - limit:.3g} s late")
    stopping = (later.phase == "stopped" for later in probe.unasked_states(_STOPPING))
    require(state.phase == "stopped" or any(stopping), "it did not say that it came to rest")
    probe.latched("three silent periods")


def _chatter(probe: Probe) -> None:
    """Polls, a repeated arm and dropped commands do not keep it armed."""
    probe.arm()
    limit = probe.state.accepted + SILENCE * probe.period
    deadline = time.monotonic() + probe.client.patience + SILENCE * probe.period
    while probe.poll().phase == "armed" and probe.state.time < limit + _CYCLE:
        require(time.monotonic() < deadline, "its clock has stopped")
        probe.client.send(probe.command(5))
        probe.client.send(replace(probe.arming(), session=probe.session, id=2**53))
        time.sleep(_CYCLE / 2)
    _require_not_early(probe.state, limit)
    probe.latched("three periods of other messages")


def _require_not_early(state: State, limit: float) -> None:
    if state.time < limit - _CYCLE:
        raise LinkError("it braked before three periods")


def _invalid(probe: Probe) -> None:
    """A command that is not finite, or is past any of the four agreed limits, brakes it."""
    values = math.nan, -2 * GENTLE, 2 * GENTLE
    for name, value in (*product(("a_v", "a_omega"), values), ("expires", math.inf)):
        probe.arm()
        probe.obeys(probe.command(6, a_v=-GENTLE, a_omega=GENTLE))
        probe.obeys(probe.command(7, a_v=GENTLE, a_omega=-GENTLE))
        probe.client.send(probe.command(8, **{name: value}))
        probe.latched(f"{name} = {value}")


def _garbage(probe: Probe) -> None:
    """Malformed and oversized messages are dropped and counted; unknown keys are ignored."""
    before = probe.state.dropped
    probe.client.socket.send(b"\xc1")
    probe.client.socket.send(encode({"type": "command", "seq": "one"}))
    probe.client.socket.send_multipart([b"", encode(Stop())])
    probe.client.socket.send(encode(Stop("x" * MAX_REQUEST)))
    probe.client.socket.send(encode({"type": "poll", "a key of the future": [1]}))
    session, after = probe.state.session, probe.poll().dropped
    for cause, sent in (("malformed", 3), ("oversized", 1)):
        counted = after.get(cause, 0) - before.get(cause, 0)
        require(counted == sent, f"it counted {counted} {cause} messages of {sent}")
    if probe.state.session != session:
        raise LinkError("it acted on one of them")


def _directions(probe: Probe) -> None:
    """It drives forwards and backwards, and turns left and right, as it is told."""
    for (axis, sign), way in _WAYS.items():
        ramp = min(_CRAWL_RAMP, max(sign * end for end in getattr(probe.offer, f"a_{axis}")))
        speed = min(_CRAWL[axis], max(sign * end for end in getattr(probe.offer, axis)))
        if ramp > 0 and speed > 0:
            start, end = _crawl(probe, axis, sign * ramp, speed)
            probe.client.halt(_REASON)
            seen = _progress(axis, start.motion[:3], end.motion[:3])
            require(
                abs(seen) >= _CRAWL_REACH,
                f"told to go {way}, it did not move; this clause needs the wheels on the ground",
            )
            require(sign * seen > 0, f"told to go {way}, it went {_WAYS[axis, -sign]}")
            velocity = dict(zip(_CRAWL, end.motion[3:], strict=True))[axis]
            require(
                0 < sign * velocity < 3 * speed,
                f"going {way} at {speed:g}, it reports {axis} = {velocity:.3g}",
            )
            truly = _progress(axis, _true_pose(start), _true_pose(end))
            require(not sign * truly < 0, f"told to go {way}, it truly went {_WAYS[axis, -sign]}")


def _crawl(probe: Probe, axis: str, ramp: float, speed: float) -> tuple[State, State]:
    """Speed up along one axis until the pose has clearly changed. Gives the states at both ends."""
    offer = probe.offer
    session = probe.driving(Terms(offer.period, offer.a_v, offer.a_omega, offer.v, offer.omega))
    start = state = session.ready(READYING)
    ramping = speed / abs(ramp)
    for k in range(math.ceil((ramping + _CRAWL_REACH / speed + _CRAWL_PATIENCE) / probe.period)):
        push = ramp * min(max(ramping / probe.period - k, 0.0), 1.0)
        state = (session.step(push, 0.0) if axis == "v" else session.step(0.0, push)).state
        if abs(_progress(axis, start.motion[:3], state.motion[:3])) >= _CRAWL_REACH:
            break
    return start, state


def _progress(axis: str, start: tuple[float, ...], end: tuple[float, ...]) -> float:
    """How far [m] ahead one pose is of another, or how far [rad] it has turned to the left."""
    (x0, y0, theta0), (x, y, theta) = start, end
    if axis == "v":
        return (x - x0) * math.cos(theta0) + (y - y0) * math.sin(theta0)
    return math.remainder(theta - theta0, math.tau)


def _true_pose(state: State) -> tuple[float, ...]:
    return tuple(state.extras.get(f"true_{name}", math.nan) for name in ("x", "y", "theta"))


CLAUSES = (
    *(_handshake, _arming, _sampling, _ordering, _one_controller),
    *(_silence, _chatter, _invalid, _garbage, _directions),
)


def check_node(connect: Callable[[], Client], *, allow_motion: bool = False) -> Iterator[str]:
    """Give a line for each clause that a node keeps; raise `ConformanceError` at one it breaks.

    `connect` makes a new connection to the node. Without `allow_motion`, only a node that says it
    is emulated is armed.
    """
    with connect() as client:
        welcome = client.ask(Hello(VERSION), Welcome)
        if not (welcome.emulated or allow_motion):
            raise InputError(
                "the check drives the vehicle a short way in each direction, at a crawl; clear "
                "a metre around it, and pass --allow-motion"
            )
        Probe(connect, client, welcome.terms)  # A node that is busy or not ready is left alone.
        for clause in CLAUSES:
            claim = str(clause.__doc__).rstrip(".")
            for tries_left in reversed(range(_TRIES)):
                try:
                    clause(Probe(connect, client, welcome.terms))
                    break
                except (LinkError, ConformanceError) as error:
                    if isinstance(error, ConformanceError) or not tries_left:
                        raise ConformanceError(f"the node fails '{claim}': {error}") from None
                finally:
                    with suppress(LinkError):
                        client.halt(_REASON)
            yield claim
