"""A recorded trajectory through the live estimator."""

from collections.abc import Iterator
from typing import NamedTuple

from hw.pose.estimator import Estimator, EstimatorSettings, PoseStatus
from hw.pose.plausibility import usual_top_speeds
from hw.pose.timestamps import usual_step
from hw.pose.trajectories import Trajectory


class PlaybackRow(NamedTuple):
    """The estimate at one recorded pose, in SI units. A map reset has the status `jump`."""

    t: float
    x: float
    y: float
    theta: float
    v: float
    omega: float
    status: PoseStatus


def play_trajectory(trajectory: Trajectory, settings: EstimatorSettings) -> Iterator[PlaybackRow]:
    """A row for each pose. A duplicate repeats the state of the row before it.

    Where `settings` leaves them unset, `max_gap` and `max_speed` grow to suit the recording,
    which may hold only key frames or come from a car.
    """
    estimator = Estimator(_grown_to_fit(settings, trajectory))
    for pose in trajectory:
        status = estimator.add_pose(pose)
        if status is not PoseStatus.DUPLICATE:
            motion = estimator.estimate(pose.t).motion
        yield PlaybackRow(
            pose.t, *motion, PoseStatus.JUMP if status is PoseStatus.RESET else status
        )


def _grown_to_fit(settings: EstimatorSettings, trajectory: Trajectory) -> EstimatorSettings:
    needed = {
        "max_gap": 2.5 * usual_step(trajectory.times),
        "max_speed": 1.5 * usual_top_speeds(trajectory)[0],
    }
    unset = needed.keys() - settings.model_fields_set
    grown = {key: max(getattr(settings, key), min(needed[key], 1e3)) for key in unset}
    return settings.model_copy(update=grown)
