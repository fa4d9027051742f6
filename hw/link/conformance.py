"""Checking from outside that a node keeps the protocol of docs/protocol.md.

The node is armed, but with limits of ±0.01 m/s² and rad/s², and even the command that breaks
them is only twice that. What needs a hand on the vehicle (pose age, geofence) is not checked.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from statistics import median
from typing import Any

from msgspec.structs import replace

from controllers.base.errors import DebtgateError, InputError
from hw.link.client import Client, LinkError, RefusedError
from hw.link.driving_session import DrivingSession
from hw.link.protocol import (
    MAX_REQUEST,
    SILENCE,
    VERSION,
    Arm,
    Command,
    Hello,
    Message,
    Poll,
    State,
    Stop,
    Welcome,
    encode,
    printable_text,
)

_GENTLE = 0.01
_TRIES = 3  # A stall on either side can brake the node in the middle of a check.
_READYING = 10.0


class ConformanceError(DebtgateError):
    """A node breaks the protocol."""


class _Probe:
    """A controller that can misbehave, and the node's state after its last message."""

    def __init__(self, connect: Callable[[], Client], client: Client, offer: Welcome) -> None:
        gentle = -_GENTLE, _GENTLE
        self.connect, self.client, self.period = connect, client, offer.terms.period
        self.terms = replace(offer.terms, a_v=gentle, a_omega=gentle)
        self.control = DrivingSession(client, self.terms, client.patience)
        self.state = self.control.ready(_READYING)

    def poll(self) -> State:
        self.state = self.client.ask(Poll(), State)
        return self.state

    def arming(self) -> Arm:
        return Arm(self.poll().session, self.state.time + SILENCE * self.period)

    def arm(self) -> None:
        self.state = self.client.ask(self.arming(), State)
        self.session = self.state.session
        _require(self.state.phase == "armed", f"its phase after arming is {self.state.phase!r}")
        self.obeys(self.command(5))

    def command(self, seq: int, **changes: Any) -> Command:
        expires = self.state.time + SILENCE * self.period
        return replace(Command(self.session, seq, expires, _GENTLE / seq, 0.0), **changes)

    def obeys(self, command: Command) -> None:
        self.client.send(command)
        state = self.poll()
        if (state.phase, state.seq) != ("armed", command.seq):
            raise LinkError(
                f"it did not take a valid command; {printable_text(state.reason) or 'no reason'}"
            )
        _require(abs(state.a_v - command.a_v) < 1e-6, f"it holds {state.a_v}, not {command.a_v}")

    def ignores(self, command: Command, what: str, sender: Client | None = None) -> None:
        before, sender = self.state, sender or self.client
        sender.send(command)
        after = self.state = sender.ask(Poll(), State)
        _require((after.seq, after.accepted) == (before.seq, before.accepted), f"it took {what}")
        if before.phase == "armed" and after.phase != "armed":
            raise LinkError(f"it braked on {what} ({printable_text(after.reason)})")

    def latched(self, cause: str) -> None:
        _require(self.poll().phase != "armed", f"it is still armed after {cause}")
        _require(self.state.session > self.session, f"its session did not rise after {cause}")
        self.ignores(self.command(99), f"a command after {cause}")
        self.ignores(self.command(99, session=self.state.session), "a command while not armed")


def _handshake(probe: _Probe) -> None:
    """Another version, another period and wider limits are refused."""
    terms = probe.terms
    _refuses(probe.client, Hello(VERSION + 1, terms), "another version")
    _refuses(probe.client, Hello(VERSION, replace(terms, period=2 * terms.period)), "a period")
    for name in ("a_v", "a_omega", "v", "omega"):
        wide: dict[str, Any] = {name: (-1e9, 1e9)}
        _refuses(probe.client, Hello(VERSION, replace(terms, **wide)), f"any {name}")


def _arming(probe: _Probe) -> None:
    """Arming needs a handshake, the current session and an expiry that has not passed."""
    with probe.connect() as stranger:
        stranger.ask(Poll(), State)
        _refuses(stranger, probe.arming(), "arming with no handshake")
    _refuses(probe.client, replace(probe.arming(), expires=probe.state.time - 1), "a late arming")
    old = probe.arming().session
    probe.client.halt("conformance check")
    _refuses(probe.client, replace(probe.arming(), session=old), "arming from before a stop")


def _sampling(probe: _Probe) -> None:
    """An armed node executes commands and sends a state each period, on a clock in seconds."""
    samples = [(probe.control.step(0.0, 0.0), time.monotonic()) for _ in range(11)]
    if sum(sample.missed for sample, _ in samples) > 5:
        raise LinkError("most commands were not executed within their period")
    steps = list(zip(samples[1:], samples[:-1], strict=True))
    stamped = median(new.state.time - old.state.time for (new, _), (old, _) in steps)
    _require(abs(stamped / probe.period - 1) < 0.1, f"its states are {stamped:.3g} s apart")
    arrived = median(new - old for (_, new), (_, old) in steps)
    if abs(arrived / probe.period - 1) > 0.25:
        raise LinkError(f"its states arrive {arrived:.3g} s apart")


def _ordering(probe: _Probe) -> None:
    """Repeated, reordered, expired and misdated commands are not executed."""
    probe.arm()
    probe.ignores(probe.command(5), "a repeated command")
    probe.ignores(probe.command(4), "a reordered command")
    probe.obeys(probe.command(6))
    probe.ignores(probe.command(7, expires=probe.state.time - 0.001), "an expired command")
    probe.ignores(probe.command(8, expires=probe.state.time + 60), "an expiry a minute away")
    probe.ignores(probe.command(9, session=probe.session - 1), "another session's command")
    probe.obeys(probe.command(10))


def _one_controller(probe: _Probe) -> None:
    """Another connection can neither arm nor command, but it can stop."""
    with probe.connect() as other:
        other.ask(Hello(VERSION, probe.terms), Welcome)
        probe.arm()
        _refuses(other, probe.arming(), "a second controller")
        probe.ignores(probe.command(6), "a second controller's command", other)
        probe.obeys(probe.command(7))
        other.ask(Stop("conformance check"), State)
        probe.latched("a stop")


def _silence(probe: _Probe) -> None:
    """Three periods without a command brake and latch."""
    probe.arm()
    limit = probe.state.accepted + SILENCE * probe.period
    deadline = time.monotonic() + 5 + SILENCE * probe.period
    while probe.poll().phase == "armed" and probe.state.time < limit + 0.005:
        _require(time.monotonic() < deadline, "its clock has stopped")
        time.sleep(0.002)
    _require(probe.state.time >= limit - 0.005, "it braked before three periods")
    probe.latched("three silent periods")


def _invalid(probe: _Probe) -> None:
    """A command that is not finite, or is outside the agreed limits, brakes and latches."""
    for name, value in (("a_v", math.nan), ("a_omega", math.nan), ("a_v", -2 * _GENTLE)):
        probe.control.ready(_READYING)
        probe.arm()
        probe.client.send(probe.command(6, **{name: value}))
        probe.latched(f"{name} = {value}")


def _garbage(probe: _Probe) -> None:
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
        _require(counted == sent, f"it counted {counted} {cause} messages of {sent}")
    if probe.state.session != session:
        raise LinkError("it acted on one of them")


_CLAUSES = _handshake, _arming, _sampling, _ordering, _one_controller, _silence, _invalid, _garbage


def check_node(connect: Callable[[], Client], *, allow_motion: bool = False) -> Iterator[str]:
    """Give a line for each clause that a node keeps; raise `ConformanceError` at one it breaks."""
    with connect() as client:
        offer = client.ask(Hello(VERSION), Welcome)
        if not (offer.emulated or allow_motion):
            raise InputError(
                "the check arms the node, and the vehicle may creep; raise its wheels or clear "
                "the area, and pass --allow-motion"
            )
        _Probe(connect, client, offer)  # A node that is busy or not ready is left alone.
        for clause in _CLAUSES:
            claim = str(clause.__doc__).rstrip(".")
            for tries_left in reversed(range(_TRIES)):
                try:
                    clause(_Probe(connect, client, offer))
                    break
                except (LinkError, ConformanceError) as error:
                    if isinstance(error, ConformanceError) or not tries_left:
                        raise ConformanceError(f"the node fails '{claim}': {error}") from None
                finally:
                    with suppress(LinkError):
                        client.halt("conformance check")
            yield claim


def _refuses(client: Client, request: Message, what: str) -> None:
    with suppress(RefusedError):
        client.ask(request, Welcome if isinstance(request, Hello) else State)
        raise ConformanceError(f"it accepted {what}")


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise ConformanceError(cause)
