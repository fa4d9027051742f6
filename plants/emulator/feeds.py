"""Emulated pose sources: they capture the true pose, and deliver something like it later."""

import cmath
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from controllers.geometry import wrap
from hw.node.feeds import HelperProcess, PoseFeed
from hw.pose.estimator import EstimatorSettings
from hw.pose.poses import Mount, Pose, Vector, on_ground
from plants.emulator.options import Emulation, Scene
from plants.random_streams import RandomStream

if TYPE_CHECKING:
    from plants.bullet.vehicle import Vehicle

_JUMP = 0.5  # m
_QUIETEST = 1e-3
_MOST_PENDING = 3  # pairs that wait for the vision process; later ones are skipped
_SLAM_MOUNT = Mount(frame="body", x=1.2, z=1.0)


class LateFeed(PoseFeed):
    """Captures at a fixed rate and delivers in order, each pose after its own delay."""

    estimation: EstimatorSettings
    """The estimator's settings that suit this source."""

    def __init__(self, vehicle: "Vehicle", emulation: Emulation, seed: int, rate: float) -> None:
        self.began = math.inf
        """When the episode began, from which a mishap is timed."""
        self._vehicle, self._sensing, self._mishap = vehicle, emulation.sensing, emulation.mishap
        self._rate, self._frame, self._faults = rate, 0, emulation.faults
        self._jitter = RandomStream(seed, "pose delay", 1, "uniform")
        self._due: deque[float] = deque()
        self._last_good: Pose | None = None

    def poll(self, now: float) -> Iterable[Pose]:
        frame, sensing = int(now * self._rate + 1e-6), self._sensing
        if frame >= self._frame:
            self._frame = frame + 1
            if self._capture(frame, now, *self._vehicle.motion[:3]):
                share = (1 + self._jitter[frame][0]) / 2
                self._due.append(now + sensing.delay + sensing.jitter * share)
        if not (self._due and self._due[0] <= now and (pose := self._develop())):
            return ()
        self._due.popleft()
        pose = self._faults.rewire_pose(pose) if self._faults else pose
        if self._mishap is None or pose.t < self.began + self._mishap.after:
            self._last_good = pose
            return (pose,)
        x, y, z = pose.position
        return {
            "jump": (pose._replace(position=(x + _JUMP, y, z)),),
            "reset": (pose._replace(map_id=pose.map_id + 1),),
            "lost": (pose._replace(tracking=False),),
            "silence": (),
            "frozen": ((self._last_good or pose)._replace(t=pose.t),),
        }[self._mishap.kind]

    @abstractmethod
    def _capture(self, frame: int, t: float, x: float, y: float, theta: float) -> bool:
        """Begin work on a frame, unless too many are waiting."""

    @abstractmethod
    def _develop(self) -> Pose | None:
        """The pose of the oldest frame, if it is ready."""


class NoisySlam(LateFeed):
    """The true pose with white noise on it, and with a drift that the seed fixes."""

    def __init__(self, vehicle: "Vehicle", emulation: Emulation, scene: Scene) -> None:
        sensing = emulation.sensing
        super().__init__(vehicle, emulation, scene.seed, sensing.rate)
        self.estimation = EstimatorSettings(
            mount=_SLAM_MOUNT,
            position_noise=max(sensing.position, _QUIETEST),
            heading_noise=max(sensing.heading, _QUIETEST),
        )
        self._noise = RandomStream(scene.seed, "pose noise", 3)
        self._poses: deque[Pose] = deque()
        shares = RandomStream(scene.seed, "pose drift", 3, "uniform")[0]
        self._drifts = [share * (sensing.drift or 0.0) for share in shares]
        self._true = self._drifted = scene.pose

    def _capture(self, frame: int, t: float, x: float, y: float, theta: float) -> bool:
        (a, b, c), sensing = self._noise[frame], self._sensing
        if sensing.drift:
            x, y, theta = self._drift(x, y, theta)
        seen = x + sensing.position * a, y + sensing.position * b, theta + sensing.heading * c
        self._poses.append(_SLAM_MOUNT.pose(t, *seen))
        return True

    def _develop(self) -> Pose | None:
        return self._poses.popleft()

    def _drift(self, x: float, y: float, theta: float) -> Vector:
        """Dead reckoning with a wrong length, a wrong turn and a pull to one side."""
        (x0, y0, theta0), (east, north, heading) = self._true, self._drifted
        longer, wider, pull = self._drifts
        step = complex(x - x0, y - y0) * cmath.rect(1 + longer, heading - theta0)
        heading += (1 + wider) * wrap(theta - theta0) + pull * abs(step)
        self._true, self._drifted = (x, y, theta), (east + step.real, north + step.imag, heading)
        return self._drifted


class RenderedStereo(LateFeed):
    """Our odometry on rendered views, in a process of its own.

    The odometry's map begins where the vehicle stands. Its poses are moved into the world's frame
    by that one known pose, and drift freely from there.
    """

    def __init__(self, vehicle: "Vehicle", emulation: Emulation, scene: Scene) -> None:
        self._helper = HelperProcess(_look, scene, emulation.sensing.size)
        rate, mount = self._helper.greeting
        super().__init__(vehicle, emulation, scene.seed, rate)
        self.estimation = EstimatorSettings(mount=mount, position_noise=0.003, heading_noise=0.001)
        self._waits = not emulation.wall_clock

    def close(self) -> None:
        self._helper.close()

    def _capture(self, frame: int, t: float, x: float, y: float, theta: float) -> bool:
        room = self._waits or len(self._due) < _MOST_PENDING + self._sensing.delay * self._rate
        if room:
            self._helper.send((t, x, y, theta))
        return room

    def _develop(self) -> Pose | None:
        return self._helper.receive() if self._waits or self._helper.pipe.poll() else None


def _look(pipe: Connection, scene: Scene, size: tuple[int, int]) -> None:
    """The vision process."""
    import cv2

    from hw.stereo.odometry import StereoOdometry
    from plants.emulator.stereo_views import FPS, StereoViews

    cv2.setNumThreads(1)
    views = StereoViews(scene.seed, size)
    odometry = StereoOdometry(views.calibration)
    world_from_map = on_ground(*scene.pose) @ views.mount.body_from_sensor()
    pipe.send((FPS, views.mount.model_copy(update={"map": "level"})))
    while True:
        pose = odometry.track(views.render(*pipe.recv()))
        if pose.usable:
            moved = Pose.from_matrix(pose.t, world_from_map @ pose.matrix())
            pose = moved._replace(map_id=pose.map_id)
        pipe.send(pose)
