"""The robot node: one cycle is `sense`, `listen` and `act`. realtime.py supplies the time."""

import math
import secrets
from collections.abc import Callable
from functools import cache
from importlib import metadata

from hw.drive import AnyDrive
from hw.link.listener import Listener
from hw.link.protocol import (
    VERSION,
    Arm,
    Command,
    Hello,
    Refused,
    Reply,
    Request,
    State,
    Stop,
    Welcome,
    printable_text,
)
from hw.node.feeds import PoseFeed
from hw.node.motors import DriveError, TorqueMotors, ask_drive, motors_for
from hw.node.safety import SafetyLatch
from hw.node.senses import Senses
from hw.node.setup import NodeSetup

__all__ = ["TRACE", "DriveError", "Node", "NodeSetup"]

_EVERY_TRACE = ("node_time", "lateness", "seq", "armed", "v_ref", "omega_ref", "v", "omega")
TRACE = (*_EVERY_TRACE, *TorqueMotors.columns)
"""The columns of the trace of a vehicle that takes torques."""

_ESTIMATING = 0.0095  # s between the estimator's inputs, which is also the pace of most watches


class Node:
    """The safety latch, the senses and the motors between a link and a drive."""

    def __init__(
        self, setup: NodeSetup, drive: AnyDrive, feed: PoseFeed, link: Listener[Request]
    ) -> None:
        self.setup, self.drive, self.feed, self.link = setup, drive, feed, link
        self.safety = SafetyLatch(setup.offer, session=secrets.randbits(48))
        self.announce: Callable[[str], None] = lambda line: None
        """Takes a line for the operator. It must not block."""
        self.awaiting = False
        """Whether the controller has a sample that it has not yet answered."""
        self.motors = motors_for(setup, drive)
        self.cycle = self.motors.cycle
        """Seconds from one cycle to the next."""
        self._senses = Senses(setup, self.motors, feed, lambda line: self.announce(line))
        self._half_cycle, self._sensed = self.cycle / 2, -self.cycle
        self._longest_gap = setup.offer.period + self._half_cycle
        self._phase, self._trouble = self.safety.phase, ""
        self._held: Command | None = None
        self._next_sample = math.inf
        self._trace: list[tuple[float, ...]] = []
        software_version()  # Looking it up would stall the cycle of the first `Hello`.

    def sense(self, now: float) -> None:
        """Read the vehicle, apply the braking conditions, and send a sample if one is due."""
        motors, senses, safety = self.motors, self._senses, self.safety
        motors.read(now)
        elapsed, self._sensed = now - self._sensed, now
        if stalled := elapsed > self._longest_gap:
            safety.stop(f"the node stalled for {elapsed:.2f} s")
        if stalled or motors.stop_button:
            # The vehicle's own brakes are at work. Going on with the old reference, or with
            # integrators that fight them, would set it moving again.
            motors.park()
        due = now >= self._next_sample - self._half_cycle
        if senses.take_poses(now) or due or now - senses.estimated >= _ESTIMATING:
            held = safety.held
            senses.update(now, *((held.a_v, held.a_omega) if held else (math.nan, math.nan)))
            self._note_trouble(ask_drive(self.drive.trouble) or self.feed.trouble())
        elif now < safety.quiet_until and not (motors.stop_button or motors.trip):
            return
        self._tell_operator()
        health = senses.health(now, self._trouble)
        safety.watch(now, health)
        self._follow_safety(now)
        if safety.phase == "stopped":
            motors.park()
        if now >= self._next_sample - self._half_cycle:
            self._publish(now)
            period = self.setup.offer.period
            self._next_sample += period * (
                1 + (now + self._half_cycle - self._next_sample) // period
            )

    def listen(self, now: float) -> None:
        """Take a few waiting messages."""
        for peer, request in self.link.receive():
            reply = self._answer(peer, request, now)
            self._follow_safety(now)
            if reply is not None:
                self.link.send(peer, reply)

    def act(self, now: float, lateness: float = 0.0) -> None:
        """Command the drive, in a cycle that began `lateness` seconds late."""
        motors, (_, _, _, v, omega) = self.motors, self._senses.estimate.motion
        if math.isfinite(motors.gyro):
            omega = motors.gyro
        motors.write(now, v, omega)
        if self._next_sample < math.inf:
            v_ref, omega_ref = motors.loop.reference
            seq, armed = float(self.safety.seq), float(self._phase == "armed")
            row = now, lateness, seq, armed, v_ref, omega_ref, v, omega
            self._trace.append(row + motors.speeds + motors.outputs)

    def stop(self, reason: str, now: float) -> None:
        """Brake and latch, as the operator's `Stop` does."""
        self.safety.stop(reason)
        self._follow_safety(now)

    def dropped(self) -> dict[str, int]:
        """How many messages have been dropped, by cause."""
        poses = {f"pose_{cause}": count for cause, count in self.feed.dropped.items()}
        counts = {**self.link.dropped, **self.safety.dropped, **poses}
        return {cause: count for cause, count in counts.items() if count}

    def _note_trouble(self, trouble: str) -> None:
        trouble = trouble or self.motors.unfit
        if trouble and trouble != self._trouble:
            self.announce(f"not ready: {printable_text(trouble)}")
        elif self._trouble and not trouble:
            self.announce("the drive and the poses are ready")
        self._trouble = trouble

    def _tell_operator(self) -> None:
        motors = self.motors
        if motors.notice:
            self.announce(motors.notice)
            motors.notice = None
        if motors.trip:
            self.announce(f"parking brake: {motors.trip}")
            if self.safety.phase == "braking":
                self.safety.reason += f"; then {motors.trip}"

    def _answer(self, peer: bytes, request: Request, now: float) -> Reply | None:
        refusal = ""
        match request:
            case Command():
                self.safety.command(peer, request, now)
                return None
            case Hello():
                if not (refusal := self.safety.greet(peer, request)):
                    return self._welcome(request.id)
            case Arm():
                refusal = self.safety.arm(peer, request, now)
            case Stop():
                self.safety.stop(printable_text(request.reason) or Stop().reason)
        return Refused(refusal, id=request.id) if refusal else self._state(now, request.id)

    def _welcome(self, reply_to: int) -> Welcome:
        setup = self.setup
        return Welcome(
            id=reply_to,
            version=VERSION,
            terms=setup.offer,
            emulated=setup.emulated,
            trace_columns=(*_EVERY_TRACE, *self.motors.columns),
            software=software_version(),
            settings=setup.settings,
            geofence=tuple(setup.geofence or ()),
        )

    def _follow_safety(self, now: float) -> None:
        """Make the motors do what the latch allows, and tell the controller of a new phase."""
        safety, held = self.safety, self.safety.held
        if held is not self._held:
            self._held, self.awaiting = held, False
            if held is None:
                self.motors.brake(now)
            else:
                late = self._integrated_since(self._next_sample - self.setup.offer.period)
                self.motors.loop.keep_references(safety.terms.references)
                self.motors.hold(held.a_v, held.a_omega, late)
                self._senses.estimator.add_inputs(now, a_v=held.a_v, a_omega=held.a_omega)
        if safety.phase == self._phase:
            return
        self._phase = safety.phase
        if safety.phase == "armed":
            self._next_sample, self.awaiting = now + self.setup.offer.period, True
            self._senses.poses.clear()
            self.announce("armed")
        elif self._next_sample < math.inf:
            self._publish(now)
            self.announce(f"braking: {safety.reason}" if safety.phase == "braking" else "stopped")
            if safety.phase == "stopped":
                self._next_sample = math.inf
        self.feed.standing(safety.phase == "stopped")

    def _integrated_since(self, instant: float) -> float:
        """How far [s] past an instant the references have been advanced, in whole cycles."""
        return round((self.motors.integrated_until - instant) / self.cycle) * self.cycle

    def _publish(self, now: float) -> None:
        assert self.safety.owner is not None
        self.link.send(self.safety.owner, self._state(now, None))
        self._trace.clear()
        self._senses.poses.clear()
        self.awaiting = self.safety.phase == "armed"

    def _state(self, now: float, reply_to: int | None) -> State:
        """The answer to a request, or else a sample, which carries what is to be logged."""
        safety, held, senses = self.safety, self.safety.held, self._senses
        (v_ref, omega_ref), sample = self.motors.loop.reference, reply_to is None
        if held and sample:  # One that leaves late still has the references of its own instant.
            late = self._integrated_since(self._next_sample)
            v_ref, omega_ref = v_ref - late * held.a_v, omega_ref - late * held.a_omega
        extras = ask_drive(lambda: {str(k): float(v) for k, v in self.drive.extras().items()})
        return State(
            id=reply_to or 0,
            time=now,
            phase=safety.phase,
            session=safety.session,
            reason=safety.reason,
            blocked=safety.blocked(now),
            seq=safety.seq,
            accepted=safety.accepted,
            a_v=held.a_v if held else 0.0,
            a_omega=held.a_omega if held else 0.0,
            motion=senses.estimate.motion,
            pose_age=senses.estimate.age + (now - senses.estimated),
            dropped=self.dropped(),
            extras={**self.feed.extras(), **extras, "v_ref": v_ref, "omega_ref": omega_ref},
            trace=tuple(self._trace) if sample else (),
            poses=tuple(senses.poses) if sample else (),
        )


@cache
def software_version() -> str:
    try:
        return f"debtgate {metadata.version('debtgate')}"
    except metadata.PackageNotFoundError:
        return "debtgate, not installed"
