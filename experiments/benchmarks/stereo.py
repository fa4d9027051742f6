"""The time that stereo odometry takes for a 640x480 pair on one core, beside a plain peer.

Both follow the same rendered 10 s weave at 0.8 m/s and 30 fps, taking turns frame by frame, and
are timed in CPU time with OpenCV held to one thread. Ours is told that the lenses distort
slightly, so that it pays for rectifying as on a real camera; the peer does not rectify. The peer
is the textbook method with OpenCV's defaults: 500 corners, Lucas-Kanade flow to the right image
and to the next frame, and PnP with RANSAC, from each frame to the next.

If DEBTGATE_TEST_DATA names the public test files, both are also run on the start of KITTI 06.
"""

import math
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from controllers.base.arrays import Floats
from controllers.model import Motion, move
from hw.pose.poses import Pose
from hw.pose.trajectories import read_trajectory
from hw.stereo.calibration import load_calibration
from hw.stereo.odometry import StereoOdometry
from hw.stereo.rig import Calibration, Camera, Frame, Image
from hw.stereo.sources import open_recording
from plants.emulator.stereo_views import FPS, StereoViews

SPEED = 0.8
DURATION = 10


class PlainOdometry:
    """Corners, flow and PnP from frame to frame."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._pose: Floats = np.eye(4)
        self._last: Frame | None = None

    def track(self, frame: Frame) -> Pose:
        last, self._last, matrix = self._last, frame, self._calibration.matrix
        if last is not None:
            pixels = cv2.goodFeaturesToTrack(last.left, 500, 0.01, 10).reshape(-1, 2)
            right, later = (_flow(last.left, image, pixels) for image in (last.right, frame.left))
            disparity, row_error = (pixels - right).T
            good = (disparity > 1) & (abs(row_error) < 1) & np.isfinite(later[:, 0])
            rays = np.column_stack([pixels, np.ones(len(pixels))])[good] @ np.linalg.inv(matrix).T
            points = rays * matrix[0, 0] * self._calibration.baseline / disparity[good, None]
            _, rotation, translation, _ = cv2.solvePnPRansac(
                points, later[good], matrix, np.zeros(4), reprojectionError=1.5
            )
            step = np.vstack([np.hstack([cv2.Rodrigues(rotation)[0], translation]), [0, 0, 0, 1]])
            self._pose = self._pose @ np.linalg.inv(step)
        return Pose.from_matrix(frame.t, self._pose)


def _flow(source: Image, target: Image, pixels: Image) -> Image:
    moved, found, _ = cv2.calcOpticalFlowPyrLK(source, target, pixels, pixels.copy())
    return np.where(found == 1, moved.reshape(-1, 2), np.nan)


def compare(calibration: Calibration, frames: Iterable[Frame], end: Pose, path: float) -> None:
    """Print each method's time for a pair, and how far from `end` it finishes."""
    methods = StereoOdometry(calibration).track, PlainOdometry(calibration).track
    times: tuple[list[float], ...] = [], []
    errors = [math.nan, math.nan]
    for frame in frames:
        for i, method in enumerate(methods):
            start = time.process_time()
            pose = method(frame)
            times[i].append(1000 * (time.process_time() - start))
            errors[i] = math.dist(pose.position, end.position)
    for name, spent, error in zip(("debtgate", "plain"), times, errors, strict=True):
        print(
            f"  {name:9} mean {np.mean(spent[1:]):5.1f} ms, 99th percentile "
            f"{np.quantile(spent[1:], 0.99):5.1f} ms; end error {error:.3f} m ({error / path:.2%})"
        )
    print(f"  debtgate is {sum(times[1][1:]) / sum(times[0][1:]):.1f} times as fast")


def weave() -> Iterator[Motion]:
    """The true motion at each frame."""
    motion: Motion = 0.0, 0.0, 0.0, SPEED, 0.0
    for k in range(DURATION * FPS + 1):
        yield motion
        motion = move(motion, 0.0, 0.3 * math.cos(k / FPS), 1 / FPS)


def main() -> None:
    cv2.setNumThreads(1)
    views, truth = StereoViews(), list(weave())
    lens = Camera(views.calibration.matrix, np.array([1e-5, 0, 0, 0]))
    print("rendered 640x480")
    compare(
        replace(views.calibration, left=lens, right=lens),
        (views.render(k / FPS, *motion[:3]) for k, motion in enumerate(truth)),
        views.mount.pose(DURATION, *truth[-1][:3]),
        SPEED * DURATION,
    )
    if data := os.environ.get("DEBTGATE_TEST_DATA"):
        folder = Path(data, "stereo", "kitti06")
        poses = read_trajectory(folder / "poses.txt", rate=10).poses
        steps = np.diff([pose.position for pose in poses], axis=0)
        print("KITTI 06, 1226x370")
        compare(
            load_calibration([folder / "calib.txt"]),
            open_recording(folder / "image_l", folder / "image_r", rate=10),
            poses[-1],
            float(np.linalg.norm(steps, axis=1).sum()),
        )


if __name__ == "__main__":
    main()
