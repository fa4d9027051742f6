"""What the node knows of its vehicle's motion, and whether that can be believed."""

import math
from collections import deque
from collections.abc import Callable

from controllers.base.errors import DebtgateError
from hw.link.protocol import printable_text
from hw.node.agreement import AgreementWatch, wrong_tilt
from hw.node.feeds import PoseFeed
from hw.node.geofence import Geofence
from hw.node.motors import Motors
from hw.node.runaway import STILL, BodyWatch, frozen_pose_watch, unmoved_body_watch
from hw.node.safety import VehicleHealth
from hw.node.setup import NodeSetup
from hw.pose.estimator import Estimator, PoseStatus
from hw.pose.poses import Pose

_RESTING = 0.25  # s for which the vehicle must be still
_MOST_LOGGED = 1024  # poses between two samples


class Senses:
    """The estimator, and every watch that needs a pose."""

    def __init__(
        self, setup: NodeSetup, motors: Motors, feed: PoseFeed, announce: Callable[[str], None]
    ) -> None:
        self._setup, self._motors, self._feed, self._announce = setup, motors, feed, announce
        feed.allow_slow_clock(setup.corrections.slow_clock)
        self.estimator = Estimator(setup.estimation)
        self.estimate = self.estimator.estimate(0.0)
        self.estimated = -motors.cycle
        """The time that `estimate` stands for."""
        self.poses: deque[tuple[float, ...]] = deque(maxlen=_MOST_LOGGED)
        """Rows of `POSE_COLUMNS`, for the log."""
        track = setup.chassis.track
        self._agreement = AgreementWatch(track, setup.turning_arm)
        self._frozen, self._unmoved = frozen_pose_watch(track), unmoved_body_watch(track, setup.lag)
        self._body = BodyWatch(setup.chassis, setup.lag)
        self._fence = Geofence(setup.geofence, setup) if setup.geofence else None
        self._fenced_in, self._broke = True, False
        self._moved = -motors.cycle
        self._resting = _RESTING if setup.rate is None else _RESTING + 2 * setup.lag
        self._failure: str | None = None
        self._tilted: str | None = None
        self._trip: str | None = None

    def take_poses(self, now: float) -> bool:
        """Give the estimator the poses that have come, and say whether any was new."""
        if self._failure is not None:
            return False
        fresh = False
        try:
            for pose in self._feed.poll(now):
                fresh |= self._take(pose, now)
        except DebtgateError as error:
            self._failure = f"no more poses: {error}"
            self._announce(self._failure)
        return fresh

    def update(self, now: float, a_v: float, a_omega: float) -> None:
        """Estimate and run the watches. The acceleration that is held is NaN if there is none."""
        motors, before = self._motors, self.estimate
        speeds, seconds, self.estimated = motors.speeds, now - self.estimated, now
        speed = sum(speeds) / len(speeds) * self._setup.chassis.wheel_radius
        self.estimator.add_inputs(now, speed, motors.gyro, a_v, a_omega)
        motion, _, fault = self.estimate = self.estimator.estimate(now)
        if fault is not None:
            self.estimator.acknowledge()  # From here on it is the latch that remembers.
        if (before.fault is None) != (fault is None):
            self._announce(f"pose: {fault or 'tracking'}")
        v, omega = motion[3:] if fault is None else (math.nan, math.nan)
        motors.supervise(now, seconds, v)
        driven, sides = math.isfinite(a_v), motors.sides()
        if driven or motors.fastest_rim() > STILL or abs(v) > 2 * STILL or abs(omega) > 2 * STILL:
            self._moved = now
        elif self._setup.rate is not None and not motors.loop.stopped:
            self._moved = now  # Such a vehicle may measure nothing, and its pose may be gone.
        self._agreement.roll(now, *sides, motors.gyro)
        if math.isfinite(speed):
            self._frozen.roll(*sides, min(seconds, self._setup.offer.period))
        if driven:
            self._watch_driving(v, motors.gyro if math.isfinite(motors.gyro) else omega, seconds)
        else:
            self._unmoved.forget()
        if fence := self._fence:
            if self._broke:
                fence.pose_broke(before.motion, motion)
            elif motors.engaged or motors.fastest_rim() > STILL:
                fence.reckon(before.motion, motion, sum(sides) / 2 * min(seconds, _RESTING))
            self._broke, self._fenced_in = False, fence.contains(motion)
            if driven:
                self._trip = self._trip or fence.fault(motion, sides)

    def health(self, now: float, trouble: str) -> VehicleHealth:
        """What the latch must know. `trouble` is the drive's or the feed's, or empty."""
        motors, (_, age, fault) = self._motors, self.estimate
        trip, self._trip, motors.trip = motors.trip or self._trip, None, None
        lasting = self._failure or (self._fence and self._fence.lost)
        if trouble:
            lasting = lasting or printable_text(trouble)
        return VehicleHealth(
            age + (now - self.estimated),
            lasting or fault or self._tilted or trip,
            self._fenced_in,
            motors.stop_button,
            now - self._moved >= self._resting and motors.loop.stopped,
        )

    def _watch_driving(self, v: float, omega: float, seconds: float) -> None:
        references = v_ref, omega_ref = self._motors.loop.reference
        apart = omega_ref * self._setup.chassis.track / 2
        self._unmoved.roll(v_ref - apart, v_ref + apart, seconds)
        self._trip = self._trip or self._body.fault((v, omega), references, seconds)

    def _take(self, raw: Pose, now: float) -> bool:
        self.poses.append(
            (now, raw.t, *raw.position, *raw.quat_xyzw, raw.tracking + 0.0, raw.map_id)
        )
        estimator = self.estimator
        status = estimator.add_pose(self._setup.corrections.rewire_pose(raw))
        if status is PoseStatus.DUPLICATE:
            return False
        self._tilted = wrong_tilt(estimator.body.item(2, 2))
        if status is PoseStatus.OK:
            self._trip = (
                self._trip
                or self._agreement.fault(raw.t, estimator.step)
                or self._frozen.fault(estimator.place)
                or self._unmoved.fault(estimator.place)
            )
            return True
        self._agreement.forget()
        self._broke |= status in (PoseStatus.JUMP, PoseStatus.GAP)
        if status is PoseStatus.RESET and self._fence:
            self._fence.map_reset()
        return True
