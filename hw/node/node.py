"""The robot node: one cycle is `sense`, `listen` and `act`. hw/loop.py supplies the time."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from controllers.base.errors import DebtgateError
from hw.drive import Drive, Reading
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
    Terms,
    Welcome,
    printable_text,
)
from hw.node.feeds import PoseFeed
from hw.node.runaway import TorqueWatch, TravelWatch
from hw.node.safety import Fence, SafetyLatch, VehicleHealth, inside_polygon
from hw.node.vehicle_file import NodeGains
from hw.pose.estimator import Estimator, EstimatorSettings, PoseStatus
from hw.pose.poses import Pose
from hw.wheel_control import PERIOD, WHEELS, Chassis, WheelController

TRACE = (
    *("node_time", "lateness", "seq", "armed", "v_ref", "omega_ref", "v", "omega"),
    *(f"{name}_{wheel}" for name in ("wheel_speed", "torque") for wheel in WHEELS),
)

_ESTIMATING = 0.0095  # s between the estimator's inputs: every tenth cycle
_RESTING = 0.25  # s for which the vehicle must be still
_STILL = 0.03  # m/s and rad/s
_MOST_MISSED = 20  # cycles whose integration is made up
_HALF_CYCLE = PERIOD / 2
_FENCE_LOST = "the map was reset, so the geofence has moved; check it and restart the node"


class DriveError(DebtgateError):
    """The drive can no longer be trusted to brake through the tracking loop."""


@dataclass(frozen=True)
class NodeSetup:
    """What a node is told about its vehicle."""

    chassis: Chassis
    offer: Terms
    estimation: EstimatorSettings
    gains: NodeGains
    geofence: Fence | None = None
    emulated: bool = False


class Node:
    """The safety latch, the estimator and the tracking loop between a link and a drive."""

    def __init__(
        self, setup: NodeSetup, drive: Drive, feed: PoseFeed, link: Listener[Request]
    ) -> None:
        self.setup, self.drive, self.feed, self.link = setup, drive, feed, link
        self.safety = SafetyLatch(setup.offer, session=secrets.randbits(48))
        self.announce: Callable[[str], None] = lambda line: None
        """Takes a line for the operator. It must not block."""
        self.awaiting = False
        """Whether the controller has a sample that it has not yet answered."""
        self._estimator = Estimator(setup.estimation)
        self._estimate = self._estimator.estimate(0.0)
        self._gains, self._has_gyro = (setup.gains.chosen(False), setup.gains.chosen(True)), False
        self._tracker = self._standing_tracker()
        self._torques, self._travel = TorqueWatch(setup.chassis), TravelWatch(setup.chassis)
        self._reading = Reading((0.0,) * 4)
        self._estimated = self._moved = self._acted = self._sensed = -PERIOD
        self._fenced_in = True
        self._fence_failure: str | None = None
        self._feed_failure: str | None = None
        self._unseen: str | None = None
        self._phase = self.safety.phase
        self._held: Command | None = None
        self._next_sample = math.inf
        self._trace: list[tuple[float, ...]] = []

    def sense(self, now: float) -> None:
        """Read the vehicle, apply the braking conditions, and send a sample if one is due."""
        reading = self._read()
        elapsed, self._sensed = now - self._sensed, now
        stalled = elapsed > self.setup.offer.period + _HALF_CYCLE
        if stalled:
            self.safety.stop(f"the node stalled for {elapsed:.2f} s")
        if stalled or (self._reading.stop_button and not reading.stop_button):
            # The vehicle's own brakes have been at work. Going on with the old reference, or with
            # the integrators that fought them, would set it moving again.
            self._tracker = self._standing_tracker()
        self._reading = reading
        sample_due = now >= self._next_sample - _HALF_CYCLE
        fresh = self._take_poses(now)
        if fresh or sample_due or now - self._estimated >= _ESTIMATING:
            self._estimate_at(now)
        (_, _, _, v, omega), age, fault = self._estimate
        rim = max(map(abs, reading.wheel_speeds)) * self.setup.chassis.wheel_radius
        if rim > _STILL or (fault is None and max(abs(v), abs(omega)) > 2 * _STILL):
            self._moved = now
        at_rest = now - self._moved >= _RESTING and self._tracker.stopped
        self._travel.roll(reading.wheel_speeds, 0.0 if stalled else elapsed)
        unseen, self._unseen = self._unseen, None
        fault = self._feed_failure or self._fence_failure or fault or unseen
        age += now - self._estimated
        self.safety.watch(
            now, VehicleHealth(age, fault, self._fenced_in, reading.stop_button, at_rest)
        )
        self._follow_safety(now)
        if now >= self._next_sample - _HALF_CYCLE:
            self._publish(now)
            period = self.setup.offer.period
            self._next_sample += period * (1 + (now + _HALF_CYCLE - self._next_sample) // period)

    def listen(self, now: float) -> None:
        """Take a few waiting messages."""
        for peer, request in self.link.receive():
            reply = self._answer(peer, request, now)
            self._follow_safety(now)
            if reply is not None:
                self.link.send(peer, reply)

    def act(self, now: float, lateness: float = 0.0) -> None:
        """Write one cycle's torques. After missed cycles, the reference keeps to real time."""
        speeds, gyro, stop_button = self._reading
        (_, _, _, v, omega), _, _ = self._estimate
        if math.isfinite(gyro) != self._has_gyro:
            self._has_gyro = not self._has_gyro
            self._tracker.tune(self._gains[self._has_gyro])
        omega = gyro if self._has_gyro else omega
        cycles = min(max(round((now - self._acted) / PERIOD), 1), _MOST_MISSED)
        self._acted = max(self._acted + cycles * PERIOD, now - _HALF_CYCLE)
        for _ in range(cycles):
            torques = self._tracker.step(speeds, v, omega)
        if fault := self._torques.fault((0.0,) * 4 if stop_button else torques, cycles * PERIOD):
            raise DriveError(f"the drive failed: {fault}")
        try:
            self.drive.write(torques)
        except Exception as error:
            raise DriveError(f"the drive failed: {error}") from error
        if self._next_sample < math.inf:
            timing = now, lateness, float(self.safety.seq), float(self._phase == "armed")
            self._trace.append((*timing, *self._tracker.reference, v, omega, *speeds, *torques))

    def stop(self, reason: str, now: float) -> None:
        """Brake and latch, as the operator's `Stop` does."""
        self.safety.stop(reason)
        self._follow_safety(now)

    def dropped(self) -> dict[str, int]:
        """How many messages have been dropped, by cause."""
        poses = {f"pose_{cause}": count for cause, count in self.feed.dropped.items()}
        counts = {**self.link.dropped, **self.safety.dropped, **poses}
        return {cause: count for cause, count in counts.items() if count}

    def _standing_tracker(self) -> WheelController:
        return WheelController(self.setup.chassis, self._gains[self._has_gyro])

    def _read(self) -> Reading:
        try:
            reading = self.drive.read()
            fl, fr, rl, rr = reading.wheel_speeds
            reading = Reading(
                (float(fl), float(fr), float(rl), float(rr)), float(reading.gyro), reading[2]
            )
        except Exception as error:
            raise DriveError(f"the drive failed: {error}") from error
        if not math.isfinite(sum(reading.wheel_speeds)):
            raise DriveError("the drive failed: a wheel speed is not finite")
        return reading

    def _take_poses(self, now: float) -> bool:
        if self._feed_failure is not None:
            return False
        try:
            statuses = [self._take_pose(pose) for pose in self.feed.poll(now)]
        except DebtgateError as error:
            self._feed_failure = f"no more poses: {error}"
            self.announce(self._feed_failure)
            return False
        return any(status is not PoseStatus.DUPLICATE for status in statuses)

    def _take_pose(self, pose: Pose) -> PoseStatus:
        status = self._estimator.add_pose(pose)
        if status is PoseStatus.OK:
            unseen = self._travel.fault(self.setup.estimation.mount.planar(pose))
            self._unseen = self._unseen or unseen
        elif status is PoseStatus.RESET and self.setup.geofence is not None:
            self._fence_failure = _FENCE_LOST
        return status

    def _estimate_at(self, now: float) -> None:
        self._add_inputs(now)
        before, self._estimate = self._estimate.fault, self._estimator.estimate(now)
        self._estimated = now
        (x, y, *_), _, fault = self._estimate
        self._fenced_in = self.setup.geofence is None or inside_polygon(self.setup.geofence, x, y)
        if fault is not None:
            self._estimator.acknowledge()  # From here on it is the latch that remembers.
        if (before is None) != (fault is None):
            self.announce(f"pose: {fault or 'tracking'}")

    def _add_inputs(self, now: float) -> None:
        speeds, gyro, _ = self._reading
        speed, held = sum(speeds) / 4 * self.setup.chassis.wheel_radius, self._held
        a_v, a_omega = (held.a_v, held.a_omega) if held else (math.nan, math.nan)
        self._estimator.add_inputs(now, speed, gyro, a_v, a_omega)

    def _answer(self, peer: bytes, request: Request, now: float) -> Reply | None:
        refusal = ""
        match request:
            case Command():
                self.safety.command(peer, request, now)
                return None
            case Hello():
                if not (refusal := self.safety.greet(peer, request)):
                    setup = self.setup
                    return Welcome(VERSION, setup.offer, setup.emulated, TRACE, id=request.id)
            case Arm():
                refusal = self.safety.arm(peer, request, now)
            case Stop():
                self.safety.stop(printable_text(request.reason) or Stop().reason)
        return Refused(refusal, id=request.id) if refusal else self._state(now, request.id)

    def _follow_safety(self, now: float) -> None:
        """Make the tracker do what the latch allows, and tell the controller of a new phase."""
        safety = self.safety
        if safety.held is not self._held:
            self._held, self.awaiting = safety.held, False
            if safety.held is None:
                self._tracker.brake()
            else:
                late = self._integrated_since(self._next_sample - self.setup.offer.period)
                self._tracker.keep_references(safety.terms.references)
                self._tracker.hold(safety.held.a_v, safety.held.a_omega, late)
                self._estimator.add_inputs(now, a_v=safety.held.a_v, a_omega=safety.held.a_omega)
        if safety.phase == self._phase:
            return
        self._phase = safety.phase
        if safety.phase == "armed":
            self._next_sample, self.awaiting = now + self.setup.offer.period, True
            self.announce("armed")
        elif self._next_sample < math.inf:
            self._publish(now)
            self.announce(f"braking: {safety.reason}" if safety.phase == "braking" else "stopped")
            if safety.phase == "stopped":
                self._next_sample = math.inf

    def _integrated_since(self, instant: float) -> float:
        """How far [s] past an instant the references have been advanced, in whole cycles."""
        return round((self._acted + PERIOD - instant) / PERIOD) * PERIOD

    def _publish(self, now: float) -> None:
        assert self.safety.owner is not None
        self.link.send(self.safety.owner, self._state(now, 0, tuple(self._trace)))
        self._trace.clear()
        self.awaiting = self.safety.phase == "armed"

    def _state(self, now: float, reply_to: int, trace: tuple[tuple[float, ...], ...] = ()) -> State:
        safety, held = self.safety, self.safety.held
        v_ref, omega_ref = self._tracker.reference
        if held and not reply_to:  # A sample that leaves late still has its own instant's values.
            late = self._integrated_since(self._next_sample)
            v_ref, omega_ref = v_ref - late * held.a_v, omega_ref - late * held.a_omega
        extras = {name: float(value) for name, value in self.drive.extras().items()}
        return State(
            id=reply_to,
            time=now,
            phase=safety.phase,
            session=safety.session,
            reason=safety.reason,
            blocked=safety.blocked(now),
            seq=safety.seq,
            accepted=safety.accepted,
            a_v=held.a_v if held else 0.0,
            a_omega=held.a_omega if held else 0.0,
            motion=self._estimate.motion,
            pose_age=self._estimate.age + (now - self._estimated),
            dropped=self.dropped(),
            extras={"v_ref": v_ref, "omega_ref": omega_ref, **extras},
            trace=trace,
        )
