"""A recording's poses as one trajectory, of one source and in seconds; and TUM files written."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.config import choose_word
from controllers.base.errors import InputError
from hw.pose.formats.bag_files import is_bag
from hw.pose.formats.records import Records, is_moving
from hw.pose.formats.tables import read_table
from hw.pose.poses import FARTHEST, LENGTH_UNITS, Pose
from hw.pose.timestamps import TIME_UNITS, times_from_stamps, usual_step

_FORMATS = "tum", "kitti", "euroc"
_OTHER_CLOCK = 1e6  # s. No pause is this long.
_OTHER_MAP = 0.1  # m

log = logging.getLogger("debtgate")


@dataclass(frozen=True)
class Trajectory:
    """n poses in their recording's axes. Iterating makes one `Pose` at a time."""

    times: Floats
    values: Floats
    """(n, 7): the position [m], and the quaternion as x, y, z, w."""
    places: Ints
    """The line of a file, or the message of a topic, that each came from."""
    maps: Ints
    """Differs where the recording names another frame."""
    w_first: bool | None = None
    """Which order the quaternion was taken in, if the recording does not name it."""
    topic: str = ""
    frames: str = ""
    """The map's and the sensor's frames as `parent:child`, as far as the recording names them."""

    @classmethod
    def from_poses(cls, poses: Sequence[Pose]) -> Self:
        """The trajectory of poses that are already in memory."""
        values = np.array([(*pose.position, *pose.quat_xyzw) for pose in poses])
        times, maps = np.array([pose.t for pose in poses]), np.array([p.map_id for p in poses])
        return cls(times, values, np.arange(1, len(poses) + 1), maps)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Pose]:
        for t, values, map_id in zip(self.times, self.values, self.maps, strict=True):
            x, y, z, i, j, k, w = values.tolist()
            yield Pose(float(t), (x, y, z), (i, j, k, w), map_id=int(map_id))

    @property
    def poses(self) -> list[Pose]:
        return list(self)

    @property
    def duration(self) -> float:
        """The time that the recording spans [s], without any change of clock."""
        changes = _clock_changes(self.times)
        return float(
            np.ptp(self.times) if not changes.any() else np.diff(self.times)[~changes].sum()
        )

    def select(self, rows: Flags | Ints) -> Self:
        """These of the poses, in this order."""
        times, values = self.times[rows], self.values[rows]
        return replace(
            self, times=times, values=values, places=self.places[rows], maps=self.maps[rows]
        )

    def describe_place(self, row: int) -> str:
        """Where a pose came from, for messages."""
        return f"{'message' if self.topic else 'line'} {self.places[row]}"


def read_trajectory(
    path: str | Path,
    rate: float | None = None,
    format: str | None = None,
    *,
    topic: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Trajectory:
    """Read a text file or a ROS bag, as in docs/vision.md. A warning names what is left out.

    Args:
        path: A text file of at most 64 MB, or a bag's file or folder.
        rate: Poses per second [Hz], for a file with no stamps.
        format: `tum`, `kitti` or `euroc`, in place of what the header or the columns suggest.
        topic: Which of several topics, frames or sets of columns to read.
        unit: That of a text file's positions: `m`, `cm` or `mm`.
        time_unit: That of a text file's stamps: `s`, `ms`, `us` or `ns`.
    """
    path, format = Path(path), choose_word("trajectory format", format, _FORMATS)
    metres = LENGTH_UNITS.get(choose_word("unit", unit, LENGTH_UNITS) or "")
    seconds = TIME_UNITS.get(choose_word("unit of time", time_unit, TIME_UNITS) or "")
    if is_bag(path):
        from hw.pose.formats.bags import read_bag

        if format or unit or time_unit:
            raise InputError(f"{path}: --format, --unit and --time-unit do not apply to a bag")
        records, topic = read_bag(path, topic), (topic or "").partition(":")[2] or None
    else:
        records = read_table(path, format, topic, metres)
    times = _times(records, rate, seconds, path)
    maps = np.zeros(len(times), np.int64) if records.sources is None else records.sources
    trajectory = Trajectory(
        times, records.poses, records.places, maps, records.w_first, records.topic
    )
    names = records.source_names
    del records
    trajectory = _without_bad_poses(trajectory, path)
    trajectory = _without_zero_stamps(trajectory, path)
    trajectory = _of_one_frame(trajectory, names, topic, path)
    return _of_one_source(_in_time_order(trajectory, path), path)


def tum_lines(poses: Iterable[Pose]) -> Iterator[str]:
    """`timestamp tx ty tz qx qy qz qw` for each pose, in seconds, with no header."""
    for pose in poses:
        values = " ".join(f"{value:z.9f}" for value in (*pose.position, *pose.quat_xyzw))
        yield f"{pose.t:.6f} {values}\n"


def _times(records: Records, rate: float | None, unit: float | None, path: Path) -> Floats:
    """The seconds of the best clock that runs, and is not zero in most rows."""
    count, clocks = len(records.poses), records.clocks
    running = [c for c in clocks if count == 1 or np.ptp(c.stamps)]
    clock = next((c for c in running if count < 3 or np.median(c.stamps)), None)
    if clock is None:
        if clocks and rate is None:
            raise InputError(f"{path}: its stamps are all equal, or mostly 0; give --rate HZ")
        return times_from_stamps(None, count, rate, path)
    if clock is not clocks[0]:
        log.warning("%s: the stamps in %s do not run; using %s", path, clocks[0].name, clock.name)
    if clock.counts_frames and unit is None:
        frames: Ints = (clock.stamps - clock.stamps.min()).astype(np.int64)
        return times_from_stamps(None, frames.max() + 1, rate, path)[frames]
    if unit is None and clock.unit and np.median(clock.stamps) * clock.unit > 1e11:
        log.warning("%s: the stamps in %s are too large for their stated unit", path, clock.name)
        clock = clock._replace(unit=None)
    return times_from_stamps(clock.stamps, count, rate, path, unit or clock.unit)


def _without_bad_poses(trajectory: Trajectory, path: Path) -> Trajectory:
    """In a file, a bad pose is damage. In a bag, it is what a lost tracker publishes."""
    position, quaternion = trajectory.values[:, :3], trajectory.values[:, 3:]
    with np.errstate(all="ignore"):
        reach, length = (
            np.einsum("ij,ij->i", part, part) ** 0.5 for part in (position, quaternion)
        )
    good = (reach < FARTHEST) & (abs(length - 1) < 0.05)
    if good.all():
        return trajectory
    first = trajectory.describe_place(int(good.argmin()))
    if not trajectory.topic or not good.any():
        raise InputError(
            f"{path}: {first}: not a pose: it needs a unit quaternion or a rotation matrix, and a "
            "position within 1e8 m"
        )
    log.warning("%s: left out %d message(s) with no valid pose, from %s", path, sum(~good), first)
    return trajectory.select(good)


def _without_zero_stamps(trajectory: Trajectory, path: Path) -> Trajectory:
    times, zero = trajectory.times, trajectory.times == 0
    if zero.all() or not zero.any() or not (step := usual_step(times[~zero])):
        return trajectory
    if abs(times[~zero]).min() < max(200 * step, 10.0):
        return trajectory
    log.warning(
        "%s: left out %d pose(s) with a stamp of 0, the first at %s; a node that starts before its "
        "clock does writes these",
        *(path, zero.sum(), trajectory.describe_place(int(zero.argmax()))),
    )
    return trajectory.select(~zero)


def _of_one_frame(
    trajectory: Trajectory, names: list[str], choice: str | None, path: Path
) -> Trajectory:
    """Of frames that alternate, keep one. Frames that follow each other are new maps."""
    if not names:
        return trajectory
    maps = trajectory.maps
    present, firsts, counts = np.unique(maps, return_index=True, return_counts=True)
    codes = present[np.lexsort((firsts, -counts))][:100].tolist()
    listed, changes = ", ".join(repr(names[c]) for c in codes[:10]), np.flatnonzero(np.diff(maps))
    in_turn = len(changes) < len(counts) and (np.diff(trajectory.times)[changes] > 0).all()
    if len(codes) > 1 and choice is not None:
        if not (codes := [c for c in codes if f":{choice}:" in f":{names[c]}:"]):
            raise InputError(f"{path}: --topic {choice!r} is none of the frames {listed}")
        trajectory = trajectory.select(maps == codes[0])
    elif len(codes) > 1 and in_turn:
        log.warning(
            "%s: the frame changes at %s (%s); each change is a jump, and not travel",
            *(path, trajectory.describe_place(changes[0] + 1), listed),
        )
    elif len(codes) > 1:
        code = next((c for c in codes if is_moving(trajectory.values[maps == c, :3])), codes[0])
        log.warning(
            "%s: %d sources alternate, in the frames %s; taking only %r (see --topic)",
            *(path, len(counts), listed, names[code]),
        )
        trajectory = trajectory.select(maps == code)
    return replace(trajectory, frames=names[trajectory.maps[0]])


def _clock_changes(times: Floats) -> Flags:
    steps = np.diff(times)
    return (steps > _OTHER_CLOCK) | (steps < -max(1.0, 10 * usual_step(times)))


def _in_time_order(trajectory: Trajectory, path: Path) -> Trajectory:
    steps = np.diff(trajectory.times)
    if np.count_nonzero(steps < 0) > max(len(steps) / 5, 2):
        log.warning("%s: the poses are not in the order of their stamps; sorting them", path)
        trajectory = trajectory.select(np.argsort(trajectory.times, kind="stable"))
    if (changes := np.flatnonzero(_clock_changes(trajectory.times))).size:
        log.warning(
            "%s: the clock changes at %s, where the stamps go from %.3f to %.3f s, as from "
            "simulated to wall time or at a restart; the duration leaves that step out",
            *(path, trajectory.describe_place(changes[0] + 1), *trajectory.times[changes[0] :][:2]),
        )
    return trajectory


def _of_one_source(trajectory: Trajectory, path: Path) -> Trajectory:
    """Two sources in different maps show as leaps, each of which the next undoes. Keep one."""
    positions, count = trajectory.values[:, :3], len(trajectory)
    if count < 8:
        return trajectory
    leaps = np.diff(positions, axis=0)
    for axis in leaps.T:  # Take away the travel, which is the mean of the steps around.
        axis -= uniform_filter1d(axis, 20, mode="reflect")
    sizes = np.einsum("ij,ij->i", leaps, leaps) ** 0.5
    rows = np.flatnonzero(sizes > max(_OTHER_MAP, np.quantile(sizes, 0.96) / 4))
    leaps = leaps[rows]
    undone = np.linalg.norm(leaps[1:] + leaps[:-1], axis=1) < sizes[rows[1:]] / 2
    if len(rows) < max(6, count / 20) or undone.mean() < 0.8:
        return trajectory
    switches, last = np.zeros(count, bool), -leaps[0]
    for row, leap in zip(rows, leaps, strict=True):
        if leap @ last < 0:
            switches[row + 1], last = True, leap
    second = np.cumsum(switches) % 2 == 1
    kept = second if second.mean() > 0.6 else ~second
    log.warning(
        "%s: two sources alternate, in maps about %.2g m apart, as when two nodes publish one "
        "topic; taking only the %d poses of the one at %s",
        *(path, np.median(sizes[rows]), kept.sum()),
        trajectory.describe_place(int(kept.argmax())),
    )
    return trajectory.select(kept)
