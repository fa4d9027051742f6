"""From recorded images to a trajectory file, and from a trajectory file to planar states."""

import io
import logging
import math
import os
from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from rich.console import Console
from rich.progress import track

from controllers.base import config
from controllers.base.errors import InputError, suggest_choice
from harness.arguments import path_argument
from harness.logfiles.parquet_parts import write_atomically
from hw.pose.estimator import EstimatorSettings, PoseStatus
from hw.pose.formats.bag_files import is_bag
from hw.pose.plausibility import warn_of_odd_motion, warn_of_wrong_axes
from hw.pose.playback import PlaybackRow, play_trajectory
from hw.pose.poses import FRAME_AXES, FrameName, Mount
from hw.pose.timestamps import TIME_UNITS
from hw.pose.trajectories import Trajectory, read_trajectory, tum_lines

_LISTED = 10


def export_odometry(
    left: str | Path,
    right: str | Path,
    calibration_files: str | Path | Sequence[str | Path],
    out: str | Path,
    rate: float | None = None,
    unit: str | None = None,
    *,
    baseline: float | None = None,
    square: float | None = None,
    time_unit: str | None = None,
) -> str:
    """Track two folders of images, write the left camera's poses as TUM, and return a summary.

    Args:
        left: The left camera's folder.
        right: The right camera's folder.
        calibration_files: One file or two, as in docs/vision.md.
        out: The file to write.
        rate: Frames per second [Hz], for images that are named by frame number.
        unit: That of the calibration's lengths: `m`, `cm` or `mm`.
        baseline: In place of `unit`, the true distance between the cameras [m].
        square: In place of `unit`, the side of the chessboard's squares [m], if it counts those.
        time_unit: That of the images' stamps: `s`, `ms`, `us` or `ns`.
    """
    import cv2

    from hw.stereo.calibration import load_calibration
    from hw.stereo.odometry import StereoOdometry
    from hw.stereo.sources import open_recording

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    names = calibration_files if isinstance(calibration_files, Iterable) else [calibration_files]
    names = [names] if isinstance(names, str) else names
    files = [path_argument("calibration_files", name) for name in names]
    left, right = path_argument("left", left), path_argument("right", right)
    calibration = load_calibration(files, unit, baseline, square)
    seconds = TIME_UNITS.get(config.choose_word("unit of time", time_unit, TIME_UNITS) or "")
    recording = open_recording(left, right, rate, seconds)
    target = _writable_target(path_argument("out", out), [*files, *recording.files])
    odometry, console = StereoOdometry(calibration), Console(stderr=True)
    frames = track(
        recording, "tracking", console=console, transient=True, disable=not console.is_terminal
    )
    poses = [odometry.track(frame) for frame in frames]
    tracked = [pose for pose in poses if pose.tracking]
    if len(tracked) <= odometry.maps and (len(poses) > 1 or not tracked):
        raise InputError(
            f"{left} and {right}: nothing could be tracked; check that left and right are not "
            "swapped, that the calibration is theirs, and that the images show near texture"
        )
    if lost := [
        p for pose, (_, p, _) in zip(poses, recording.pairs, strict=True) if not pose.tracking
    ]:
        logging.getLogger("debtgate").warning(
            "tracking was lost in %d frame(s), first at %s; they are left out", len(lost), lost[0]
        )
    if odometry.maps > 1:
        logging.getLogger("debtgate").warning(
            "tracking began afresh %d time(s); the motion while it was lost is missing",
            odometry.maps - 1,
        )
    warn_of_odd_motion(Trajectory.from_poses(tracked), left, "see --unit, --square and --baseline")
    write_atomically(target, "".join(tum_lines(tracked)).encode())
    length = sum(math.dist(a.position, b.position) for a, b in pairwise(tracked))
    return (
        f"{out}: {len(tracked)} of {len(poses)} frames tracked, {odometry.key_frames} key frames, "
        f"path {length:.3f} m (fx {odometry.calibration.focal_length:.7g} px, "
        f"baseline {calibration.baseline:.6f} m)"
    )


def export_states(
    file: str | Path,
    frame: FrameName | None = None,
    out: str | Path | None = None,
    rate: float | None = None,
    format: str | None = None,
    settings_file: str | Path | None = None,
    *,
    topic: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
) -> str:
    """Run recorded poses through the estimator, write its states as CSV, and return a summary.

    Args:
        file: A text file of poses, or a ROS bag's file or folder.
        frame: The poses' axes: `body`, `camera`, `opengl`, `loam` or `ned`. A bag needs none.
        out: The CSV file to write. Without it there is only the summary.
        rate: Poses per second [Hz], for a file with no stamps.
        format: `tum`, `kitti` or `euroc`, in place of what the header or the columns suggest.
        settings_file: TOML with the sensor's mount, its noise and the jump limits.
        topic: Which of several topics, frames or sets of columns to read.
        unit: That of a text file's positions: `m`, `cm` or `mm`.
        time_unit: That of a text file's stamps: `s`, `ms`, `us` or `ns`.
    """
    file, settings = path_argument("file", file), EstimatorSettings()
    inputs = [file]
    if settings_file:
        inputs.append(path_argument("settings_file", settings_file))
        settings = config.load_table(EstimatorSettings, inputs[-1])
    if "frame" in settings.mount.model_fields_set:
        if frame not in (None, settings.mount.frame):
            raise InputError(f"{settings_file}: 'mount.frame': contradicts --frame {frame}")
        frame = settings.mount.frame
    if frame is not None and frame not in FRAME_AXES:
        raise InputError(f"unknown frame {frame!r}; {suggest_choice(str(frame), FRAME_AXES)}")
    trajectory = read_trajectory(file, rate, format, topic=topic, unit=unit, time_unit=time_unit)
    mount = _mount_for(trajectory, settings.mount, frame, file)
    if trajectory.topic:
        folder = file if file.is_dir() else file.parent
        inputs += [path for path in folder.iterdir() if path.is_file() and is_bag(path)]
    target = None if out is None else _writable_target(path_argument("out", out), inputs)
    warn_of_odd_motion(trajectory, file, "see --unit")
    warn_of_wrong_axes(trajectory, mount, file)

    table, length, last = io.BytesIO(), 0.0, None
    flagged: dict[PoseStatus, array[int]] = {}
    table.write(",".join(PlaybackRow._fields).encode() + b"\n")
    rows = play_trajectory(trajectory, settings.model_copy(update={"mount": mount}))
    for row, place in zip(rows, trajectory.places, strict=True):
        *numbers, status = row
        table.write(f"{','.join(f'{value:z.6f}' for value in numbers)},{status}\n".encode())
        if row.status is not PoseStatus.OK:
            flagged.setdefault(row.status, array("q")).append(place)
        elif last is not None:
            length += math.hypot(row.x - last.x, row.y - last.y)
        last = row
    if target is not None:
        write_atomically(target, table.getvalue())
    if (jumps := len(flagged.get(PoseStatus.JUMP, ()))) > max(len(trajectory) / 5, 3):
        logging.getLogger("debtgate").warning(
            "%s: %d of %d poses are jumps; several sources may alternate, the units may be wrong, "
            "or the poses are noisier than position_noise and heading_noise in --settings",
            *(file, jumps, len(trajectory)),
        )
    origin, word = (f", from {trajectory.topic}", "message") if trajectory.topic else ("", "line")
    totals = f"{len(trajectory)} poses, {trajectory.duration:.1f} s, path {length:.1f} m"
    summary = [f"{out or file}: {totals}{origin}"]
    for status, places in flagged.items():
        listed = ", ".join(map(str, places[:_LISTED])) + ", ..." * (len(places) > _LISTED)
        summary.append(f"{status}: {len(places)}, at {word} {listed}")
    return "\n".join(summary)


def _mount_for(trajectory: Trajectory, mount: Mount, frame: FrameName | None, file: Path) -> Mount:
    """The mount with its axes settled. ROS has body axes, but in frames that it calls optical."""
    parent, _, child = trajectory.frames.partition(":")
    if frame is None and not trajectory.topic:
        raise InputError(
            f"{file}: say which axes its poses have: --frame body (x forward, y left, z up), "
            "camera (x right, y down, z forward), opengl, loam or ned"
        )
    if frame is None and "optical" in child:
        level = mount.map or ("sensor" if "optical" in parent else "level")
        return mount.model_copy(update={"frame": "camera", "map": level})
    return mount.model_copy(update={"frame": frame or "body"})


def _writable_target(out: Path, inputs: Iterable[Path]) -> Path:
    """The file to write, once it is known to be no input under any name, and no device."""
    target = Path(os.path.realpath(out))
    if out.exists() or target.exists():
        if not target.is_file():
            raise InputError(f"{out}: --out must be a plain file, not a folder or a device")
        if any(target.samefile(path) for path in inputs):
            raise InputError(f"{out}: is an input; choose another --out")
    elif not next(folder for folder in target.parents if folder.exists()).is_dir():
        raise InputError(f"{out}: cannot be written: a part of its path is not a folder")
    return target
