"""A controller that can misbehave, for the conformance check."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from msgspec.structs import replace

from controllers.base.errors import DebtgateError
from hw.link.client import Client, LinkError, RefusedError
from hw.link.driving_session import DrivingSession
from hw.link.protocol import (
    SILENCE,
    Arm,
    Command,
    Hello,
    Message,
    Poll,
    State,
    Terms,
    Welcome,
    printable_text,
)

GENTLE = 0.01
"""The limit [m/s² and rad/s²] on the probe's commands, by which a vehicle hardly moves."""
READYING = 10.0
"""Seconds allowed for a node to become ready."""


class ConformanceError(DebtgateError):
    """A node breaks the protocol."""


class Probe:
    """Raises `ConformanceError` for a breach, and `LinkError` for what a stall could explain."""

    def __init__(self, connect: Callable[[], Client], client: Client, offer: Terms) -> None:
        self.connect, self.client, self.offer, self.period = connect, client, offer, offer.period
        self.terms = Terms(offer.period, (-GENTLE, GENTLE), (-GENTLE, GENTLE), offer.v, offer.omega)
        self.state = self.driving(self.terms).ready(READYING)
        """The node's newest answer."""
        self.session = self.state.session
        """The session in which the probe last armed."""

    def driving(self, terms: Terms) -> DrivingSession:
        """Agree on terms, and give a controller that behaves."""
        return DrivingSession(self.client, terms, self.client.patience)

    def poll(self) -> State:
        self.state = self.client.ask(Poll(), State)
        return self.state

    def arming(self) -> Arm:
        """A valid request to arm."""
        return Arm(self.poll().session, self.state.time + SILENCE * self.period)

    def arm(self) -> None:
        """Wait until the node is ready, arm it, and have it hold command number 5."""
        self.driving(self.terms).ready(READYING)
        self.state = self.client.ask(self.arming(), State)
        self.session = self.state.session
        require(self.state.phase == "armed", f"its phase after arming is {self.state.phase!r}")
        self.obeys(self.command(5))

    def command(self, seq: int, **changes: float) -> Command:
        """A valid command, but for the changes."""
        expires = self.state.time + SILENCE * self.period
        return replace(Command(self.session, seq, expires, GENTLE / seq, -GENTLE / seq), **changes)

    def obeys(self, command: Command) -> None:
        self.client.send(command)
        state = self.poll()
        if (state.phase, state.seq) != ("armed", command.seq):
            raise LinkError(
                f"it did not take a valid command; {printable_text(state.reason) or 'no reason'}"
            )
        for name in ("a_v", "a_omega"):
            held, sent = getattr(state, name), getattr(command, name)
            require(abs(held - sent) < 1e-6, f"it holds {name} = {held:g}, not {sent:g}")

    def ignores(self, command: Command, what: str, sender: Client | None = None) -> None:
        before, sender = self.state, sender or self.client
        sender.send(command)
        after = self.state = sender.ask(Poll(), State)
        require((after.seq, after.accepted) == (before.seq, before.accepted), f"it took {what}")
        if before.phase == "armed" and after.phase != "armed":
            raise LinkError(f"it braked on {what} ({printable_text(after.reason)})")

    def refuses(self, request: Message, what: str, sender: Client | None = None) -> None:
        with suppress(RefusedError):
            (sender or self.client).ask(request, Welcome if isinstance(request, Hello) else State)
            raise ConformanceError(f"it accepted {what}")

    def latched(self, cause: str) -> None:
        """The node must have let go of its command, and take no other."""
        state = self.poll()
        require(state.phase != "armed", f"it is still armed after {cause}")
        require(state.session > self.session, f"its session did not rise after {cause}")
        require(state.a_v == state.a_omega == 0, f"it still holds a command after {cause}")
        self.ignores(self.command(99), f"a command after {cause}")
        self.ignores(self.command(99, session=state.session), "a command while not armed")

    def unasked_states(self, seconds: float) -> Iterator[State]:
        """What the node sends by itself in this time. The probe sends nothing meanwhile."""
        deadline = time.monotonic() + seconds
        while reply := self.client.receive(deadline - time.monotonic()):
            if isinstance(reply, State) and not reply.id:
                yield reply
            if time.monotonic() > deadline:
                return


def require(condition: object, breach: str) -> None:
    if not condition:
        raise ConformanceError(breach)
