"""What every reader returns: poses as they were recorded, before their times are settled."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats, Ints

MOST_POSES = 5_000_000
FORMATS_READ = "poses are read from TUM, KITTI or EuRoC text, CSV with a header, or a ROS bag"


class Clock(NamedTuple):
    """One of a recording's sets of stamps, such as those of capture or of receipt."""

    name: str
    stamps: Floats
    unit: float | None = None
    """The seconds in one unit of the stamps, if the recording says."""
    counts_frames: bool = False


@dataclass
class Records:
    """n poses in the order and axes of their recording."""

    poses: Floats
    """(n, 7): the position [m], and the quaternion as x, y, z, w."""
    places: Ints
    """The line or the message, counted from 1, that each came from."""
    clocks: list[Clock]
    """The best first."""
    sources: Ints | None = None
    """For each pose, an index into `source_names`, if the recording names frames."""
    source_names: list[str] = field(default_factory=list)
    w_first: bool | None = None
    """Which order the quaternion was taken in, if the recording does not name it."""
    topic: str = ""
    """The topic that was read, if the recording is a bag."""


def is_moving(positions: Floats) -> bool:
    """Whether (n, 3) positions [m] spread over more than a centimetre."""
    return bool((np.fmax.reduce(positions) > np.fmin.reduce(positions) + 0.01).any())
