"""One episode from the controller's side: the handshake, arming, and a command each sample."""

import math
import time
from collections import deque
from typing import NamedTuple

from controllers.base.errors import InputError
from hw.link.client import Client, LinkError, RefusedError
from hw.link.protocol import (
    MAX_POSE_AGE,
    VERSION,
    Arm,
    Command,
    Hello,
    Interval,
    Poll,
    Reply,
    State,
    Terms,
    Welcome,
    printable_text,
)

_LIFETIME = 2
"""Periods, from the state that a command answers, in which it may still be executed."""
_MOST_DRIFT = 0.2  # m or rad that the vehicle may seem to move between `ready` and arming


class Sample(NamedTuple):
    state: State
    round_trip: float
    """From the node's sending a state to its accepting the answer, less the time spent here."""
    missed: bool
    """The command was not accepted within its period, or a sample was lost."""


class DrivingSession:
    """Raises `LinkError` whenever the episode cannot go on. `silence` is the longest wait."""

    def __init__(self, client: Client, terms: Terms, silence: float) -> None:
        self.client, self._period, self._silence = client, terms.period, silence
        try:
            self.welcome = client.ask(Hello(VERSION, terms), Welcome)
        except RefusedError as error:
            raise InputError(f"{client.address}: {error}") from None
        if self.welcome.version != VERSION:
            raise InputError(f"{client.address}: it speaks protocol {self.welcome.version}")
        self.samples: deque[State] = deque()
        """Every state that came unasked, in order, for the log. Another thread may take them."""
        self.armed = False
        """Whether the vehicle may be moving because of us."""
        self._seq, self._logged = 0, (-math.inf, 0)
        self._rested = -1
        """The latest session in which the node said unasked that the vehicle was at rest."""
        client.overhear = self._overhear

    def ready(self, seconds: float) -> State:
        """The node's state, once it can be armed."""
        deadline = time.monotonic() + seconds
        while (state := self.client.ask(Poll(), State)).blocked:
            if state.phase == "armed" or time.monotonic() >= deadline:
                raise LinkError(f"the node cannot be armed: {printable_text(state.blocked)}")
            time.sleep(self._period)
        self._take(state)
        return state

    def step(self, a_v: float, a_omega: float, disturbance: Interval = (0.0, 0.0)) -> Sample:
        """Send a command, arming first if need be, and wait for the next sample."""
        if not self.armed:
            self._arm()
        answered, received = self._state, self._received
        while self._advance(0.0):  # Any sample that is waiting shows that this command is late.
            pass
        self._seq += 1
        expires = answered.time + _LIFETIME * self._period
        held = time.monotonic() - received
        self.client.send(Command(answered.session, self._seq, expires, a_v, a_omega, disturbance))
        if not self._advance(self._silence):
            raise LinkError(f"the link is lost: nothing came from the node for {self._silence:g} s")
        state = self._state
        executed = state.seq == self._seq
        round_trip = max(state.accepted - answered.time - held, 0.0) if executed else math.nan
        missed = not executed or state.time - answered.time > 1.5 * self._period
        return Sample(state, round_trip, missed)

    def stop(self) -> None:
        """Bring the vehicle to rest if we armed it. Another controller's trial is left alone."""
        if self.armed:
            self.armed = False
            try:
                self.client.halt("the controller ended the episode")
            except LinkError:
                # A node that can no longer hear us, or has shut down, may still have said so.
                if self._rested <= self._state.session:
                    raise

    def _arm(self) -> None:
        seen, state = self._state, self.client.ask(Poll(), State)
        (x0, y0, theta0, *_), (x, y, theta, *_) = seen.motion, state.motion
        moved = max(math.hypot(x - x0, y - y0), abs(math.remainder(theta - theta0, math.tau)))
        if not state.blocked and not moved <= _MOST_DRIFT:
            raise LinkError("the vehicle's pose has changed since its start was checked")
        self.armed = True
        try:
            expires = state.time + _LIFETIME * self._period
            self._take(self.client.ask(Arm(seen.session, expires), State))
        except RefusedError:
            self.armed = False
            raise

    def _advance(self, seconds: float) -> bool:
        """Take the next sample, passing over replies, repeats and stragglers."""
        deadline = time.monotonic() + seconds
        while reply := self.client.receive(deadline - time.monotonic()):
            if not isinstance(reply, State) or reply.id:
                continue
            if reply.session > self._state.session or reply.time > self._state.time:
                if reply.phase != "armed" or reply.session != self._state.session:
                    raise LinkError(
                        f"the node braked: {printable_text(reply.reason) or 'no reason'}"
                    )
                self._take(reply)
                return True
        return False

    def _take(self, state: State) -> None:
        if not (math.isfinite(sum(state.motion) + state.time) and state.pose_age <= MAX_POSE_AGE):
            raise LinkError("the node sent a state that is not finite, or a pose that is too old")
        self._state, self._received = state, time.monotonic()

    def _overhear(self, reply: Reply) -> None:
        if not isinstance(reply, State) or reply.id:
            return
        if reply.phase == "stopped":
            self._rested = reply.session
        if (reply.time, reply.session) > self._logged:
            self._logged = reply.time, reply.session
            self.samples.append(reply)
