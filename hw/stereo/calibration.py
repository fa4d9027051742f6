"""Stereo calibration from OpenCV, ROS camera_info, ORB-SLAM3 and KITTI files."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError, suggest_choice
from hw.pose.poses import is_rotation
from hw.stereo.calibration_syntax import CalibrationKeys
from hw.stereo.rig import Calibration, Camera, Size

_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_BASELINES = 0.005, 3.0  # m
_COEFFICIENTS = 0, 4, 5, 8, 12, 14
_FISHEYE = {"plumb_bob": False, "rational_polynomial": False, "equidistant": True, "fisheye": True}
_KITTI = ("P0", "P1"), ("P_rect_00", "P_rect_01"), ("P2", "P3")
_ROS = "projection_matrix", "P"


def load_calibration(paths: Sequence[str | Path], unit: str | None = None) -> Calibration:
    """Read one file, or a pair in either order. The format is recognised by its keys.

    `unit` (m, cm or mm) is that of the file's lengths. Without it they must be plausible as metres.
    """
    files = [Path(path) for path in paths]
    if len(files) not in (1, 2):
        raise InputError(f"a calibration is one file or two; got {len(files)}")
    if unit is not None and unit.lower() not in _UNITS:
        raise InputError(f"unknown unit {unit!r}; {suggest_choice(unit, _UNITS)}")
    keys = CalibrationKeys(files)
    if keys.find(*_ROS):
        calibration = _ros([CalibrationKeys([path]) for path in files])
    elif keys.find("Camera.fx", "Camera1.fx", "Camera.type"):
        calibration = _orb_slam(keys)
    elif keys.find("M1", "K1", "cameraMatrix1", "R", "T"):
        calibration = _opencv(keys)
    elif pair := next((pair for pair in _KITTI if keys.find(pair[0])), None):
        left, right = (_projection(keys, [name]) for name in pair)
        calibration = _projected(keys.name, Camera(left[:, :3]), Camera(right[:, :3]), left, right)
    else:
        raise InputError(f"{keys.name}: not an OpenCV, ROS, ORB-SLAM3 or KITTI calibration")
    baseline = calibration.baseline * _UNITS[(unit or "m").lower()]
    if not _BASELINES[0] <= baseline <= _BASELINES[1]:
        raise InputError(
            f"{keys.name}: a baseline of {baseline:.6g} m is outside {_BASELINES[0]:g} to "
            f"{_BASELINES[1]:g} m; say which unit the file uses with --unit mm, cm or m"
        )
    return replace(calibration, baseline=baseline, name=keys.name)


def _opencv(keys: CalibrationKeys) -> Calibration:
    """What stereoCalibrate returns, where x_right = R·x_left + T."""
    fisheye = _is_fisheye(keys)
    left, right = (
        Camera(
            _intrinsics(keys, [f"M{n}", f"K{n}", f"cameraMatrix{n}"]),
            _distortion(keys, [f"D{n}", f"distCoeffs{n}"], fisheye),
            fisheye,
        )
        for n in (1, 2)
    )
    if not keys.find("R", "T"):
        raise InputError(
            f"{keys.name}: has intrinsics only; the extrinsics 'R' and 'T', which give the "
            "baseline, are missing. If they are in a second file, give that too"
        )
    back = _rotation(keys, ["R"]).T
    pose = np.column_stack([back, -back @ keys.numbers(["T"], 3)])
    return _placed(keys, "T", left, right, pose)


def _ros(files: list[CalibrationKeys]) -> Calibration:
    if len(files) != 2:
        raise InputError(f"{files[0].name}: camera_info is for one camera; give left and right")
    files.sort(key=lambda keys: abs(_projection(keys, _ROS)[0, 3]))
    left, right = (
        Camera(
            _intrinsics(keys, ["camera_matrix", "K"]),
            _distortion(keys, ["distortion_coefficients", "D"], _is_fisheye(keys)),
            _is_fisheye(keys),
            _rotation(keys, ["rectification_matrix", "R"]),
        )
        for keys in files
    )
    name, (size, other) = " and ".join(keys.name for keys in files), map(_size, files)
    if size != other:
        raise InputError(f"{name}: the image sizes disagree: {size} and {other}")
    pair = _projected(name, left, right, *(_projection(keys, _ROS) for keys in files))
    return replace(pair, size=size)


def _orb_slam(keys: CalibrationKeys) -> Calibration:
    kind, kinds = keys.text("Camera.type", "pinhole"), ("pinhole", "rectified", "kannalabrandt8")
    if kind not in kinds:
        raise keys.error(
            "Camera.type", f"unknown model {kind[:40]!r}; {suggest_choice(kind, kinds)}"
        )
    if keys.find("LEFT.K"):
        left, right = (
            Camera(
                _intrinsics(keys, [f"{side}.K"]),
                _distortion(keys, [f"{side}.D"], False),
                rectified_from_raw=_rotation(keys, [f"{side}.R"]),
            )
            for side in ("LEFT", "RIGHT")
        )
        projections = _projection(keys, ["LEFT.P"]), _projection(keys, ["RIGHT.P"])
        return replace(_projected(keys.name, left, right, *projections), size=_size(keys))
    left = _orb_camera(keys, "Camera" if keys.find("Camera.fx") else "Camera1", kind)
    if kind == "rectified":
        return Calibration.rectified(left.matrix, keys.number("Stereo.b"), _size(keys))
    if keys.find("Camera.bf") and not left.fisheye and not left.distortion.any():
        baseline = keys.number("Camera.bf") / float(left.matrix[0, 0])
        return Calibration.rectified(left.matrix, baseline, _size(keys))
    key = keys.find("Tlr") or "Stereo.T_c1_c2"
    pose = keys.numbers([key], 12, 16).reshape(-1, 4)[:3]
    if not is_rotation(pose[:, :3]):
        raise keys.error(key, "does not hold a rotation")
    return _placed(keys, key, left, _orb_camera(keys, "Camera2", kind), pose)


def _orb_camera(keys: CalibrationKeys, name: str, kind: str) -> Camera:
    fx, fy, cx, cy = (keys.number(f"{name}.{part}") for part in ("fx", "fy", "cx", "cy"))
    if min(fx, fy) < 1:
        raise keys.error(f"{name}.{'fx' if fx < 1 else 'fy'}", "should be at least 1 pixel")
    fisheye = kind == "kannalabrandt8"
    parts = ("k1", "k2", "k3", "k4") if fisheye else ("k1", "k2", "p1", "p2", "k3")
    distortion = np.array([keys.number(f"{name}.{part}", default=0.0) for part in parts])
    return Camera(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), distortion, fisheye)


def _placed(
    keys: CalibrationKeys, key: str, left: Camera, right: Camera, pose: Floats
) -> Calibration:
    if not pose[0, 3] > math.hypot(*pose[1:, 3]) or np.trace(pose[:, :3]) < 2:
        raise keys.error(
            key, "the second camera must be to the right of the first and look the same way"
        )
    return Calibration.from_extrinsics(left, right, pose, _size(keys))


def _projected(
    name: str, left: Camera, right: Camera, first: Floats, second: Floats
) -> Calibration:
    """A pair from its rectified projections, whose centres may differ along a row."""
    for part, index in (("fx", (0, 0)), ("fy", (1, 1)), ("cy", (1, 2))):
        if abs(first[index] - second[index]) > 0.01:
            raise InputError(
                f"{name}: the left and right projection matrices disagree ({part} is "
                f"{first[index]:g} and {second[index]:g}), so rows would not align; recalibrate"
            )
    baseline = float((first[0, 3] - second[0, 3]) / first[0, 0])
    if baseline <= 0:
        raise InputError(
            f"{name}: the projection matrices give a baseline of {baseline:g}; "
            "the right camera's must hold -fx·baseline as its fourth number"
        )
    return Calibration(left, right, first[:, :3].copy(), baseline)


def _is_fisheye(keys: CalibrationKeys) -> bool:
    model = keys.text("distortion_model", "") or "plumb_bob"
    if model not in _FISHEYE:
        raise keys.error(
            "distortion_model", f"unknown model {model[:40]!r}; {suggest_choice(model, _FISHEYE)}"
        )
    return _FISHEYE[model]


def _distortion(keys: CalibrationKeys, names: Sequence[str], fisheye: bool) -> Floats:
    coefficients = keys.numbers(names, *((4,) if fisheye else _COEFFICIENTS))
    return coefficients if len(coefficients) else np.zeros(4)


def _intrinsics(keys: CalibrationKeys, names: Sequence[str], columns: int = 3) -> Floats:
    matrix = keys.numbers(names, 3 * columns).reshape(3, columns)
    if min(matrix[0, 0], matrix[1, 1]) < 1 or matrix[2, :3].tolist() != [0, 0, 1]:
        raise keys.error(str(keys.find(*names)), "should be [fx 0 cx; 0 fy cy; 0 0 1] in pixels")
    return matrix


def _projection(keys: CalibrationKeys, names: Sequence[str]) -> Floats:
    return _intrinsics(keys, names, 4)


def _rotation(keys: CalibrationKeys, names: Sequence[str]) -> Floats:
    values = keys.numbers(names, 9, 3)
    rotation = values.reshape(3, 3) if len(values) == 9 else cv2.Rodrigues(values)[0]
    if not is_rotation(np.asarray(rotation, float)):
        raise keys.error(str(keys.find(*names)), "is not a rotation")
    left, _, right = np.linalg.svd(rotation)
    return np.asarray(left @ right, float)


def _size(keys: CalibrationKeys) -> Size | None:
    names = [(f"image_{side}", f"Camera.{side}", side) for side in ("width", "height")]
    if not all(keys.find(*side) for side in names):
        return None
    width, height = (round(keys.number(*side)) for side in names)
    return width, height
