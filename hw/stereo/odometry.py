"""Stereo odometry: each frame is located against the last key frame's triangulated corners.

Corners are followed straight from the key frame's image, so error builds up only when the key
frame changes, and a robot at rest does not drift. There is no loop closure.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from controllers.base.arrays import Floats
from hw.pose.poses import Pose
from hw.stereo import features
from hw.stereo.features import Pixels
from hw.stereo.rig import Calibration, Frame, Image, Rectifier

_LEAST_POINTS = 20
_LEAST_NEAR_POINTS = 10  # Far points alone say nothing about translation.
_NEAR_DISPARITY = 1.5  # px
_OUTLIER = 1.5  # px
_RENEW_SHARE = 0.7  # of a key frame's points
_RENEW_TRAVEL = 0.06  # of the depth of the nearest quarter of its points
_RENEW_ANGLE = 0.1  # rad
_SEARCH_TIME = 0.5  # s of looking for the key frame before a new map is begun


class _KeyFrame(NamedTuple):
    image: Image
    pixels: Pixels
    points: Floats
    map_from_key: Floats
    reach: float


class _Fix(NamedTuple):
    camera_from_key: Floats
    inliers: int


class StereoOdometry:
    """Poses of the left camera, in optical axes, in the frame of its first tracked pose."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self.inliers = 0
        """How many points support the last pose; 0 if it was not tracked."""
        self.key_frames = 0
        self.maps = 0
        self._lost = True
        self._rectifier: Rectifier | None = None
        self._key: _KeyFrame | None = None
        self._rectified_from_raw = np.eye(4)
        self._map_from_camera: Floats = np.eye(4)
        self._velocity: Floats = np.zeros((2, 3))
        self._tracked_at = -math.inf

    def track(self, frame: Frame) -> Pose:
        """The pose at this frame. While lost it repeats the last pose, with `tracking` false.

        If the key frame is not found again within half a second, tracking resumes from that pose
        under a new `map_id`: the motion in between is unknown.
        """
        if self._rectifier is None:
            size = frame.left.shape[1], len(frame.left)
            self.calibration = self.calibration.for_size(size)
            self._rectified_from_raw[:3, :3] = self.calibration.left.rectified_from_raw
            self._rectifier = Rectifier(self.calibration, size)
            self._mask = features.corner_mask(self._rectifier.valid)
        left, key, dt = self._rectifier.left(frame.left), self._key, frame.t - self._tracked_at
        fix = None if key is None else self._locate(key, left, dt)
        self.inliers = 0
        if key is not None and fix is not None:
            self._move_to(key.map_from_key @ np.linalg.inv(fix.camera_from_key), dt)
            self.inliers = fix.inliers
            if _needs_renewal(key, fix):
                self._renew_key_frame(left, self._rectifier.right(frame.right))
        elif dt > _SEARCH_TIME and self._lost:
            self.inliers = self._renew_key_frame(left, self._rectifier.right(frame.right))
            if self.inliers:
                self.maps += 1
                self._velocity = np.zeros((2, 3))
        self._lost = not self.inliers
        if not self._lost:
            self._tracked_at = frame.t
        raw = self._rectified_from_raw.T @ self._map_from_camera @ self._rectified_from_raw
        return Pose.from_matrix(frame.t, raw)._replace(
            tracking=not self._lost, map_id=max(self.maps - 1, 0)
        )

    def _move_to(self, map_from_camera: Floats, dt: float) -> None:
        if dt > 0:
            step = np.linalg.inv(map_from_camera) @ self._map_from_camera
            self._velocity = np.array([cv2.Rodrigues(step[:3, :3])[0].ravel(), step[:3, 3]]) / dt
        self._map_from_camera = map_from_camera

    def _renew_key_frame(self, left: Image, right: Image) -> int:
        """Make this pair the key frame if it has enough points, and return how many."""
        corners = features.detect_corners(left, self._mask)
        pixels, points = features.triangulate(left, right, corners, self.calibration)
        if not self._has_enough_points(points):
            return 0
        reach = _RENEW_TRAVEL * float(np.quantile(points[:, 2], 0.25))
        self._key = _KeyFrame(left.copy(), pixels, points, self._map_from_camera, reach)
        self.key_frames += 1
        return len(points)

    def _has_enough_points(self, points: Floats) -> bool:
        limit = self.calibration.focal_length * self.calibration.baseline / _NEAR_DISPARITY
        near = int(np.count_nonzero(points[:, 2] < limit))
        return len(points) >= _LEAST_POINTS and near >= _LEAST_NEAR_POINTS

    def _locate(self, key: _KeyFrame, left: Image, dt: float) -> _Fix | None:
        """Look where constant velocity predicts; if that goes badly, look widely and then again."""
        last = np.linalg.inv(self._map_from_camera) @ key.map_from_key
        ahead = _transform(*(self._velocity * min(max(dt, 0.0), _SEARCH_TIME)))
        fix = self._match(key, left, ahead @ last, 2)
        if fix is not None and fix.inliers > len(key.points) / 2:
            return fix
        left = features.exposed_like(left, key.image)
        rough = fix or self._match(key, left, last, 5)
        again = rough and self._match(key, left, rough.camera_from_key, 2)
        return max(filter(None, (rough, again)), key=lambda f: f.inliers, default=None)

    def _match(self, key: _KeyFrame, left: Image, guess: Floats, levels: int) -> _Fix | None:
        expected = self._project(guess, key.points)
        seen = ((expected >= 0) & (expected < left.shape[::-1])).all(axis=1)
        pixels, found = features.follow_pixels(
            key.image, left, key.pixels[seen], expected[seen], levels
        )
        points, pixels = key.points[seen][found], pixels[found].astype(float)
        if not self._has_enough_points(points):
            return None
        matrix, no_distortion = self.calibration.matrix, np.zeros(4)
        solved, rotation, translation, chosen = cv2.solvePnPRansac(
            points,
            pixels,
            matrix,
            no_distortion,
            iterationsCount=200,
            reprojectionError=_OUTLIER,
            confidence=0.999,
            flags=cv2.SOLVEPNP_AP3P,
        )
        if not solved:
            return None
        inliers = chosen.ravel().astype(int)
        for _ in range(3):
            if not self._has_enough_points(points[inliers]):
                return None
            rotation, translation = cv2.solvePnPRefineLM(
                points[inliers], pixels[inliers], matrix, no_distortion, rotation, translation
            )
            camera_from_key = _transform(rotation, translation)
            errors = np.linalg.norm(self._project(camera_from_key, points) - pixels, axis=1)
            support = errors < _OUTLIER
            if not self._has_enough_points(points[support]):
                return None
            inliers = np.flatnonzero(errors < max(3 * np.median(errors[support]), 0.3))
        count = int(support.sum())
        return _Fix(camera_from_key, count) if count > len(points) / 4 else None

    def _project(self, camera_from_key: Floats, points: Floats) -> Floats:
        """Pixels, which are far outside the image for points behind the camera."""
        rays = (
            points @ camera_from_key[:3, :3].T + camera_from_key[:3, 3]
        ) @ self.calibration.matrix.T
        return rays[:, :2] / np.maximum(rays[:, 2:], 1e-9)


def _needs_renewal(key: _KeyFrame, fix: _Fix) -> bool:
    return bool(
        fix.inliers < _RENEW_SHARE * len(key.points)
        or np.linalg.norm(fix.camera_from_key[:3, 3]) > key.reach
        or np.trace(fix.camera_from_key[:3, :3]) < 1 + 2 * math.cos(_RENEW_ANGLE)
    )


def _transform(rotation_vector: Image, translation: Image) -> Floats:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = cv2.Rodrigues(rotation_vector)[0], translation.ravel()
    return matrix
