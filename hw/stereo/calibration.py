"""Stereo calibration from OpenCV, ROS, Kalibr, EuRoC, ZED, ORB-SLAM3 and KITTI files."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from controllers.base.arrays import Floats
from controllers.base.config import choose_word
from controllers.base.errors import InputError, suggest_choice
from hw.pose.poses import LENGTH_UNITS
from hw.stereo.calibration_parts import (
    pinhole_matrix,
    placed_pair,
    projected_pair,
    read_lens,
    read_matrix,
    read_projection,
    read_rotation,
    read_size,
    read_transform,
)
from hw.stereo.calibration_syntax import CalibrationKeys
from hw.stereo.rig import Calibration, Camera

_POSSIBLE_BASELINES = 0.005, 3.0  # m
_USUAL_BASELINES = 0.015, 1.0  # m
_KITTI = ("P0", "P1"), ("P_rect_00", "P_rect_01"), ("P2", "P3"), ("P1", "P2")
_ROS = "projection_matrix", "P"
_MATRIX = "M", "K", "cameraMatrix", "camera_matrix", "mtx"
_DISTORTION = "D", "distCoeffs", "dist_coeffs", "dist", "distortion", "distortion_coefficients"

_Section = tuple[CalibrationKeys, str]
"""One camera's keys, and what begins their names."""

log = logging.getLogger("debtgate")


def load_calibration(
    paths: Sequence[str | Path],
    unit: str | None = None,
    baseline: float | None = None,
    square: float | None = None,
) -> Calibration:
    """Read one file or a pair. The format is recognised by its keys.

    At most one of the last three arguments says what the file's lengths mean. With none, they must
    be plausible as metres.

    Args:
        paths: The files.
        unit: `m`, `cm` or `mm`.
        baseline: The true distance between the cameras [m].
        square: The side of a chessboard square [m], if lengths are counted in squares.
    """
    files = [Path(path) for path in paths]
    if len(files) not in (1, 2):
        raise InputError(f"a calibration is one file or two; got {len(files)}")
    unit = choose_word("unit", unit, LENGTH_UNITS)
    stated = [value for value in (unit, baseline, square) if value is not None]
    if len(stated) > 1:
        raise InputError("give only one of --unit, --baseline and --square")
    keys = CalibrationKeys(files)
    pairs, metres = _read_pairs(keys, files)
    metres = LENGTH_UNITS[unit] if unit else metres if square is None else square
    length = pairs[0].baseline * metres if baseline is None else baseline
    remedy = (
        "give the file's unit with --unit mm, cm or m; or, if it counts chessboard squares, their "
        "side with --square METRES; or the true --baseline METRES"
    )
    if not _POSSIBLE_BASELINES[0] <= length <= _POSSIBLE_BASELINES[1]:
        limits = "{:g} to {:g} m".format(*_POSSIBLE_BASELINES)
        raise InputError(f"{keys.name}: a baseline of {length:.6g} m is outside {limits}; {remedy}")
    if baseline is None and not _USUAL_BASELINES[0] <= length <= _USUAL_BASELINES[1]:
        log.warning(
            "%s: a baseline of %.4g m is unusually %s, and scales the whole path; %s",
            *(keys.name, length, "wide" if length > 1 else "narrow", remedy),
        )
    first, *others = (replace(pair, baseline=length, name=keys.name) for pair in pairs)
    return replace(first, other_sizes=tuple(others))


def _read_pairs(keys: CalibrationKeys, files: list[Path]) -> tuple[list[Calibration], float]:
    """The pair at each resolution that the files hold, and the metres in their unit of length."""
    if resolutions := keys.match(r"left_cam_(\w+)\.fx"):
        return [_zed(keys, resolution) for resolution in resolutions], 0.001
    if keys.find("left.projection", "right.projection"):
        pair = _ros([(keys, "left."), (keys, "right.")], keys.name)
    elif keys.find(*_ROS):
        pair = _ros(_left_first([CalibrationKeys([path]) for path in files]), keys.name)
    elif keys.find("cam0.intrinsics"):
        pair = _kalibr([(keys, "cam0."), (keys, "cam1.")])
    elif keys.find("T_BS"):
        pair = _kalibr([(CalibrationKeys([path]), "") for path in files])
    elif keys.find("Camera.fx", "Camera1.fx", "Camera.type"):
        pair = _orb_slam(keys)
    elif keys.find(*_names(_MATRIX, 1), "R", "T"):
        pair = _opencv(keys)
    elif names := next((names for names in _KITTI if all(map(keys.find, names))), None):
        left, right = (read_projection(keys, [name]) for name in names)
        pair = projected_pair(keys.name, Camera(left[:, :3]), Camera(right[:, :3]), left, right)
        pair = replace(pair, size=read_size(keys))
    else:
        raise InputError(
            f"{keys.name}: not an OpenCV, ROS, Kalibr, EuRoC, ZED, ORB-SLAM3 or KITTI calibration "
            "of two cameras; docs/vision.md#calibration lists the keys of each"
        )
    return [pair], 1.0


def _names(stems: Sequence[str], camera: int) -> list[str]:
    """What people call the first or second camera's key: `K1`, `K_l`, `left_K` and so on."""
    side = ("left", "right")[camera - 1]
    marks = str(camera), side, side[0]
    after = [f"{stem}{gap}{mark}" for mark in marks for gap in ("", "_") for stem in stems]
    return after + [f"{side}{gap}{stem}" for gap in "_." for stem in stems]


def _opencv(keys: CalibrationKeys) -> Calibration:
    """What stereoCalibrate returns, where x_right = R·x_left + T; or else stereoRectify's."""
    cameras = []
    for n in 1, 2:
        matrix, distortion = (
            [keys.find(*_names(s, n)) or f"{s[0]}{n}"] for s in (_MATRIX, _DISTORTION)
        )
        cameras.append(Camera(read_matrix(keys, matrix), *read_lens(keys, distortion)))
    _warn_of_unnamed_lens(keys, distortion)
    if not keys.find("R", "T") and keys.find("P2"):
        left, right = (
            replace(camera, rectified_from_raw=read_rotation(keys, [f"R{n}"]))
            for n, camera in enumerate(cameras, 1)
        )
        projections = read_projection(keys, ["P1"]), read_projection(keys, ["P2"])
        return replace(projected_pair(keys.name, left, right, *projections), size=read_size(keys))
    if not keys.find("R", "T"):
        raise InputError(
            f"{keys.name}: has intrinsics only; the extrinsics 'R' and 'T', which give the "
            "baseline, are missing. If they are in a second file, give that too"
        )
    pose = _right_in_left(read_rotation(keys, ["R"]), keys.numbers(["T"], 3))
    return placed_pair(keys, "T", cameras[0], cameras[1], pose)


def _right_in_left(rotation: Floats, translation: Floats) -> Floats:
    return np.column_stack([rotation.T, -rotation.T @ translation])


def _warn_of_unnamed_lens(keys: CalibrationKeys, distortion: Sequence[str]) -> None:
    count = len(keys.numbers(distortion, *range(17)))
    if count == 4 and not keys.find("distortion_model", "camera_model"):
        log.warning(
            "%s: has four distortion coefficients and no distortion_model, so the lens is taken as "
            "radial-tangential. If it is a fisheye, add `distortion_model: fisheye`; if not, "
            "`distortion_model: plumb_bob` ends this warning",
            keys.name,
        )


def _left_first(files: list[CalibrationKeys]) -> list[_Section]:
    """Two camera_info files, in order.

    By ROS's rule the right camera has a negative offset. A positive one may be the left camera's,
    or that of a pair which was calibrated swapped, so then the cameras' names or order decide.
    """
    if len(files) != 2:
        raise InputError(f"{files[0].name}: camera_info is for one camera; give left and right")

    def rightness(keys: CalibrationKeys) -> tuple[bool, int, int]:
        inner = keys.text("camera_name", "") + keys.text("header.frame_id", "")
        sides = (re.findall("left|right", name) for name in (inner, Path(keys.name).name.lower()))
        named, filed = (found.count("right") - found.count("left") for found in sides)
        return bool(read_projection(keys, _ROS)[0, 3] < 0), named, filed

    return [(keys, "") for keys in sorted(files, key=rightness)]


def _ros(sections: list[_Section], name: str) -> Calibration:
    cameras, projections, sizes = [], [], [read_size(keys) for keys, _ in sections]
    for keys, at in sections:
        distortion = "distortion_coefficients", "D", f"{at}distortion"
        cameras.append(
            Camera(
                read_matrix(keys, [f"{at}camera_matrix", "K"]),
                *read_lens(keys, distortion),
                rectified_from_raw=read_rotation(
                    keys, ["rectification_matrix", "R", f"{at}rectification"]
                ),
            )
        )
        projections.append(read_projection(keys, [*_ROS, f"{at}projection"]))
    _warn_of_unnamed_lens(keys, distortion)
    if sizes[0] != sizes[1]:
        raise InputError(f"{name}: the image sizes disagree: {sizes[0]} and {sizes[1]}")
    (left, right), (first, second) = cameras, projections
    return replace(projected_pair(name, left, right, first, second), size=sizes[0])


def _kalibr(sections: list[_Section]) -> Calibration:
    """Kalibr's camchain, or EuRoC's two sensor files, which place each camera on the IMU."""
    if len(sections) != 2 or not sections[1][0].find(f"{sections[1][1]}intrinsics"):
        raise InputError(f"{sections[0][0].name}: is for one camera; give left and right")
    cameras, poses = [], []
    for keys, at in sections:
        if (model := keys.text(f"{at}camera_model", "pinhole")) != "pinhole":
            raise keys.error(f"{at}camera_model", f"only pinhole is read; got {model[:40]!r}")
        key = f"{at}intrinsics"
        lens = read_lens(keys, [f"{at}distortion_coeffs", f"{at}distortion_coefficients"], at)
        cameras.append(Camera(pinhole_matrix(keys, key, *keys.numbers([key], 4).tolist()), *lens))
    if key := keys.find("cam1.T_cn_cnm1") or "":
        poses = [np.eye(4), np.linalg.inv(read_transform(keys, key))]
    for keys, at in () if poses else sections:
        key = keys.find(f"{at}T_cam_imu", f"{at}T_imu_cam", "T_BS") or f"{at}T_cn_cnm1"
        pose = read_transform(keys, key)
        poses.append(np.linalg.inv(pose) if key.endswith("T_cam_imu") else pose)
    pose = np.asarray(np.linalg.solve(poses[0], poses[1]), float)
    if pose[0, 3] < 0:
        log.warning("%s: the second camera is the left one; its images go in LEFT_DIR", keys.name)
        cameras, pose = cameras[::-1], np.asarray(np.linalg.inv(pose), float)
    return replace(placed_pair(keys, key, cameras[0], cameras[1], pose), size=read_size(keys, at))


def _zed(keys: CalibrationKeys, resolution: str) -> Calibration:
    """A factory file, in millimetres, read as its maker's OpenCV sample reads it."""
    left, right = (_listed_camera(keys, f"{side}_cam_{resolution}") for side in ("left", "right"))
    *turn, down, forward = (
        keys.number(f"stereo.{part}_{resolution}", default=0.0)
        for part in ("rx", "cv", "rz", "ty", "tz")
    )
    rotation = np.asarray(cv2.Rodrigues(np.array(turn))[0], float)
    pose = _right_in_left(rotation, np.array([-keys.number("stereo.baseline"), down, forward]))
    return placed_pair(keys, "stereo.baseline", left, right, pose)


def _orb_slam(keys: CalibrationKeys) -> Calibration:
    kind, kinds = keys.text("Camera.type", "pinhole"), ("pinhole", "rectified", "kannalabrandt8")
    if kind not in kinds:
        raise keys.error(
            "Camera.type", f"unknown model {kind[:40]!r}; {suggest_choice(kind, kinds)}"
        )
    if keys.find("LEFT.K"):
        left, right = (
            Camera(
                read_matrix(keys, [f"{side}.K"]),
                *read_lens(keys, [f"{side}.D"]),
                rectified_from_raw=read_rotation(keys, [f"{side}.R"]),
            )
            for side in ("LEFT", "RIGHT")
        )
        projections = read_projection(keys, ["LEFT.P"]), read_projection(keys, ["RIGHT.P"])
        return replace(projected_pair(keys.name, left, right, *projections), size=read_size(keys))
    fisheye = kind == "kannalabrandt8"
    left = _listed_camera(keys, "Camera" if keys.find("Camera.fx") else "Camera1", fisheye)
    if kind == "rectified":
        return Calibration.rectified(left.matrix, keys.number("Stereo.b"), read_size(keys))
    if keys.find("Camera.bf") and not left.fisheye and not left.distortion.any():
        baseline = keys.number("Camera.bf") / float(left.matrix[0, 0])
        return Calibration.rectified(left.matrix, baseline, read_size(keys))
    key = keys.find("Tlr") or "Stereo.T_c1_c2"
    pose = read_transform(keys, key)
    return placed_pair(keys, key, left, _listed_camera(keys, "Camera2", fisheye), pose)


def _listed_camera(keys: CalibrationKeys, name: str, fisheye: bool = False) -> Camera:
    """A camera with a key for each number."""
    pinhole = (keys.number(f"{name}.{part}") for part in ("fx", "fy", "cx", "cy"))
    parts = ("k1", "k2", "k3", "k4") if fisheye else ("k1", "k2", "p1", "p2", "k3")
    distortion = np.array([keys.number(f"{name}.{part}", default=0.0) for part in parts])
    return Camera(pinhole_matrix(keys, f"{name}.fx", *pinhole), distortion, fisheye)
