"""From recorded images to a trajectory file, and from a trajectory file to planar states."""

import logging
import math
import os
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Literal

from rich.console import Console
from rich.progress import track

from controllers.base import config
from controllers.base.errors import InputError
from harness.logfiles.parquet_parts import write_atomically
from hw.pose.estimator import EstimatorSettings, PoseStatus
from hw.pose.playback import PlaybackRow, path_length, play_trajectory
from hw.pose.trajectories import read_trajectory, tum_lines

_LISTED = 10


def export_odometry(
    left: str | Path,
    right: str | Path,
    calibration_files: str | Path | Sequence[str | Path],
    out: str | Path,
    rate: float | None = None,
    unit: str | None = None,
) -> str:
    """Write the tracked poses of two image folders as a TUM file, and return a summary."""
    import cv2

    from hw.stereo.calibration import load_calibration
    from hw.stereo.odometry import StereoOdometry
    from hw.stereo.sources import open_recording

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    names = [calibration_files] if isinstance(calibration_files, str | Path) else calibration_files
    files = [Path(name) for name in names]
    calibration = load_calibration(files, unit)
    recording = open_recording(Path(left), Path(right), rate)
    target = _target(Path(out), [*files, *recording.files])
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
    write_atomically(target, "".join(tum_lines(tracked)).encode())
    length = sum(math.dist(a.position, b.position) for a, b in pairwise(tracked))
    return (
        f"{out}: {len(tracked)} of {len(poses)} frames tracked, {odometry.key_frames} key frames, "
        f"path {length:.3f} m (fx {calibration.focal_length:.7g} px, "
        f"baseline {calibration.baseline:.6f} m)"
    )


def export_states(
    file: str | Path,
    frame: Literal["camera", "body"],
    out: str | Path,
    rate: float | None = None,
    format: str | None = None,
    settings_file: str | Path | None = None,
) -> str:
    """Write the estimator's state at each pose of a trajectory as CSV, and return a summary."""
    settings = (
        config.load_table(EstimatorSettings, Path(settings_file))
        if settings_file
        else EstimatorSettings()
    )
    if "frame" in settings.mount.model_fields_set and settings.mount.frame != frame:
        raise InputError(f"{settings_file}: 'mount.frame': contradicts --frame {frame}")
    mount = settings.mount.model_copy(update={"frame": frame})
    trajectory = read_trajectory(Path(file), rate, format)
    target = _target(Path(out), map(Path, filter(None, [file, settings_file])))
    rows = play_trajectory(trajectory.poses, settings.model_copy(update={"mount": mount}))
    lines = (",".join([*(f"{value:z.6f}" for value in row[:6]), row.status]) for row in rows)
    write_atomically(target, "\n".join([",".join(PlaybackRow._fields), *lines, ""]).encode())

    duration = max(row.t for row in rows) - min(row.t for row in rows)
    summary = [f"{out}: {len(rows)} poses, {duration:.1f} s, path {path_length(rows):.1f} m"]
    flagged: dict[str, list[str]] = {}
    for row, line in zip(rows, trajectory.lines, strict=True):
        if row.status is not PoseStatus.OK:
            flagged.setdefault(row.status, []).append(str(line))
    for status, places in flagged.items():
        more = ", ..." if len(places) > _LISTED else ""
        summary.append(f"{status}: {len(places)}, at line {', '.join(places[:_LISTED])}{more}")
    return "\n".join(summary)


def _target(out: Path, inputs: Iterable[Path]) -> Path:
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
