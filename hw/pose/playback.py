"""A recorded trajectory through the live estimator."""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hw.pose.estimator import Estimator, EstimatorSettings, PoseStatus
from hw.pose.poses import Pose

_STEEP = math.radians(45)


class PlaybackRow(NamedTuple):
    """The estimate at one recorded pose. A map reset has the status `jump`."""

    t: float
    x: float
    y: float
    theta: float
    v: float
    omega: float
    status: PoseStatus


def play_trajectory(poses: Sequence[Pose], settings: EstimatorSettings) -> list[PlaybackRow]:
    """A row for each usable pose. A duplicate repeats the state of the row before it.

    Where `settings` leaves them unset, `max_gap` and `max_speed` grow to suit the recording,
    which may hold only key frames or come from a car.
    """
    poses = [pose for pose in poses if pose.usable]
    _warn_if_tilted(poses, settings)
    estimator = Estimator(_fitted(settings, poses))
    rows: list[PlaybackRow] = []
    for pose in poses:
        status = estimator.add_pose(pose)
        if status is PoseStatus.DUPLICATE:
            rows.append(rows[-1]._replace(t=pose.t, status=status))
        else:
            status = PoseStatus.JUMP if status is PoseStatus.RESET else status
            rows.append(PlaybackRow(pose.t, *estimator.estimate(pose.t).motion, status))
    return rows


def path_length(rows: Sequence[PlaybackRow]) -> float:
    """The distance travelled in the plane [m], leaving out jumps and gaps."""
    steps = pairwise(rows)
    return sum(math.hypot(b.x - a.x, b.y - a.y) for a, b in steps if b.status is PoseStatus.OK)


def _fitted(settings: EstimatorSettings, poses: Sequence[Pose]) -> EstimatorSettings:
    steps = [
        (b.t - a.t, math.dist(a.position, b.position)) for a, b in pairwise(poses) if b.t > a.t
    ]
    if not steps:
        return settings
    durations, lengths = np.transpose(steps)
    needed = {
        "max_gap": 2.5 * np.median(durations),
        "max_speed": 1.5 * np.quantile(lengths / durations, 0.9, method="lower"),
    }
    unset = needed.keys() - settings.model_fields_set
    grown = {key: max(getattr(settings, key), min(float(needed[key]), 1e3)) for key in unset}
    return settings.model_copy(update=grown)


def _warn_if_tilted(poses: Sequence[Pose], settings: EstimatorSettings) -> None:
    upright = [settings.mount.body(pose)[2, 2] for pose in poses[:: len(poses) // 100 + 1]]
    if upright and (cosine := float(np.median(upright))) < math.cos(_STEEP):
        logging.getLogger("debtgate").warning(
            "the body is tilted by about %.0f° throughout, so the planar state means little; "
            "check --frame, and the mount in --settings",
            math.degrees(math.acos(max(cosine, -1.0))),
        )
