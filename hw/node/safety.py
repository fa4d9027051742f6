"""Who may move the vehicle, and when it must brake. No clock and no I/O: time is an argument.

    stopped ──arm──▶ armed ──any braking condition──▶ braking ──at rest──▶ stopped

The session number changes with every stop and every new hazard. `Arm` and `Command` must quote
it, so nothing that was sent before a stop can act after it.
"""

import math
from collections import Counter
from typing import NamedTuple

from hw.link.protocol import MAX_POSE_AGE, SILENCE, VERSION, Arm, Command, Hello, Phase, Terms

SETTLING = 1.0
"""Seconds for which a hazard must have been gone before the node can be armed."""

_INSTANT = 1e-6
_MAX_PEERS = 64


class VehicleHealth(NamedTuple):
    """What the node knows of its vehicle in one cycle."""

    pose_age: float
    fault: str | None
    fenced_in: bool
    stop_button: bool
    at_rest: bool


class SafetyLatch:
    """The latch. The vehicle follows `held`, and brakes whenever that is None."""

    def __init__(self, offer: Terms, session: int) -> None:
        self.offer = offer
        self.session = session
        self.phase: Phase = "braking"
        self.reason = "the node has just started"
        self.owner: bytes | None = None
        """The controller of the current or latest session."""
        self.held: Command | None = None
        self.seq = 0
        self.accepted = 0.0
        self.dropped: Counter[str] = Counter()
        self.quiet_until = -math.inf
        """Until then `watch` would change nothing, unless the vehicle's health changes."""
        self._greeted: dict[bytes, Terms] = {}
        self.terms = offer
        """What the owner asked for."""
        self._hazard: str | None = None
        self._last_hazard = -math.inf, ""

    def watch(self, now: float, health: VehicleHealth) -> None:
        """Apply the braking conditions. Call it before taking a cycle's messages."""
        hazard = _hazard(health)
        if self.phase == "armed" and not now - self.accepted < self._patience - _INSTANT:
            self.stop(f"no command for {SILENCE} periods")
        if hazard is not None:
            if self._hazard is None:
                self.stop(hazard)
            self._last_hazard = now, hazard
        elif self.phase == "stopped" and not health.at_rest:
            self.stop("the vehicle moved while it was stopped")
        if self.phase != "armed":
            self.phase = "stopped" if health.at_rest else "braking"
        self._hazard = hazard
        silent = self.accepted + self._patience - 2 * _INSTANT
        self.quiet_until = silent if self.phase == "armed" else -math.inf

    def stop(self, reason: str) -> None:
        """Brake, and void all that has been sent so far. The first reason of a stop is kept."""
        if self.phase == "armed":
            self.phase, self.reason, self.held = "braking", reason, None
        self.session += 1
        self.quiet_until = -math.inf

    def blocked(self, now: float) -> str:
        """Why the node cannot be armed, or an empty text."""
        since, hazard = self._last_hazard
        if self.phase == "armed":
            return "a controller is already in charge"
        if self._hazard is not None:
            return self._hazard
        if self.phase == "braking":
            return "the vehicle is not at rest"
        return "" if now - since >= SETTLING else f"still settling after: {hazard}"

    def greet(self, peer: bytes, hello: Hello) -> str:
        """Remember a peer's terms, or say why they are refused."""
        self._greeted.pop(peer, None)
        if hello.version != VERSION:
            return f"the node speaks protocol version {VERSION}, not {hello.version}"
        if hello.terms is None:
            return ""
        if refusal := terms_disagreement(hello.terms, self.offer):
            return refusal
        self._greeted[peer] = hello.terms
        if len(self._greeted) > _MAX_PEERS:
            del self._greeted[next(iter(self._greeted))]
        return ""

    def arm(self, peer: bytes, arm: Arm, now: float) -> str:
        """Give a peer control, or say why not. The owner's repeat changes nothing."""
        if self.phase == "armed" and (peer, arm.session) == (self.owner, self.session):
            return ""
        if peer not in self._greeted:
            return "no terms have been agreed on this connection"
        if blocked := self.blocked(now):
            return blocked
        if arm.session != self.session:
            return "a stop or a fault has come since the state that this request answers"
        if not self._in_time(arm.expires, now):
            return "the request to arm has expired"
        self.phase, self.reason, self.owner, self.terms = "armed", "", peer, self._greeted[peer]
        self.seq, self.accepted = 0, now
        return ""

    def command(self, peer: bytes, command: Command, now: float) -> bool:
        """Hold a command if it may be executed. Otherwise count it, or brake if it is invalid."""
        if self.phase != "armed" or (peer, command.session) != (self.owner, self.session):
            cause = "unauthorised"
        elif flaw := _flaw(command, self.terms):
            cause = "invalid"
            self.stop(flaw)
        elif command.seq <= self.seq:
            cause = "out_of_order"
        elif not self._in_time(command.expires, now):
            cause = "expired"
        else:
            self.held, self.seq, self.accepted = command, command.seq, now
            return True
        self.dropped[cause] += 1
        return False

    @property
    def _patience(self) -> float:
        return SILENCE * self.offer.period

    def _in_time(self, expires: float, now: float) -> bool:
        return 0 <= expires - now <= self._patience + _INSTANT


def terms_disagreement(asked: Terms, offer: Terms) -> str:
    """Why a node that offers these terms cannot give what is asked, or an empty text."""
    if not abs(asked.period - offer.period) <= _INSTANT:
        return f"the node's period is {offer.period:g} s, not {asked.period:g} s"
    for name in ("a_v", "a_omega", "v", "omega"):
        (low, high), (least, most) = getattr(asked, name), getattr(offer, name)
        if not least <= low <= high <= most:
            return f"{name} [{low:g}, {high:g}] is not within the node's [{least:g}, {most:g}]"
    return ""


def _hazard(health: VehicleHealth) -> str | None:
    if health.stop_button:
        return "the vehicle's stop button is pressed"
    if health.fault is not None:
        return health.fault
    if not health.pose_age <= MAX_POSE_AGE:
        return f"the pose is older than {MAX_POSE_AGE:g} s"
    return None if health.fenced_in else "the vehicle is outside the geofence"


def _flaw(command: Command, terms: Terms) -> str:
    if not all(map(math.isfinite, (command.a_v, command.a_omega, command.expires))):
        return "a command was not finite"
    for name in ("a_v", "a_omega"):
        value, (low, high) = getattr(command, name), getattr(terms, name)
        if not low <= value <= high:
            return f"a command was out of limits: {name} = {value:g} is not in [{low:g}, {high:g}]"
    return ""
