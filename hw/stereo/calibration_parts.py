"""What the calibration formats share: matrices, lenses, and two ways of making a pair."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError, suggest_choice
from hw.pose.poses import is_rotation
from hw.stereo.calibration_syntax import CalibrationKeys
from hw.stereo.rig import Calibration, Camera, Size

_COEFFICIENTS = 0, 4, 5, 8, 12, 14
_IS_FISHEYE = dict.fromkeys(
    ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "pinhole", "none"), False
) | dict.fromkeys(("equidistant", "equi", "fisheye", "kannala_brandt", "kannalabrandt8"), True)


def placed_pair(
    keys: CalibrationKeys, key: str, left: Camera, right: Camera, pose: Floats
) -> Calibration:
    """A pair from the right camera's pose in the left one's frame, which came from `key`."""
    if not pose[0, 3] > math.hypot(*pose[1:3, 3]) or np.trace(pose[:3, :3]) < 2:
        raise keys.error(
            key, "the second camera must be to the right of the first and look the same way"
        )
    return Calibration.from_extrinsics(left, right, pose, read_size(keys))


def projected_pair(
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
            "the right camera's must hold -fx·baseline as its fourth number, or the left "
            "one's +fx·baseline. Were left and right swapped?"
        )
    return Calibration(left, right, first[:, :3].copy(), baseline)


def read_lens(
    keys: CalibrationKeys, names: Sequence[str], section: str = ""
) -> tuple[Floats, bool]:
    """The distortion coefficients under the first of `names`, and whether they are a fisheye's."""
    key = keys.find(f"{section}distortion_model", f"{section}camera_model")
    model = keys.text(key, "") if key else ""
    if key and model and model not in _IS_FISHEYE:
        raise keys.error(key, f"unknown model {model[:40]!r}; {suggest_choice(model, _IS_FISHEYE)}")
    fisheye = _IS_FISHEYE.get(model, keys.text(f"{section}camera_model", "") == "fisheye")
    coefficients = keys.numbers(names, *_COEFFICIENTS)
    if fisheye and (coefficients[4:].any() or len(coefficients) < 4):  # Drivers pad with zeros.
        raise keys.error(str(keys.find(*names)), "a fisheye lens has four coefficients")
    return coefficients[:4] if fisheye else coefficients if len(coefficients) else np.zeros(
        4
    ), fisheye


def pinhole_matrix(
    keys: CalibrationKeys, key: str, fx: float, fy: float, cx: float, cy: float
) -> Floats:
    """The 3x3 camera matrix of focal lengths and a principal point [px], which came from `key`."""
    if min(fx, fy) < 1:
        raise keys.error(key, "the focal lengths should be at least 1 pixel")
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def read_matrix(keys: CalibrationKeys, names: Sequence[str], columns: int = 3) -> Floats:
    """A 3x3 camera matrix [px]."""
    matrix = keys.numbers(names, 3 * columns).reshape(3, columns)
    if min(matrix[0, 0], matrix[1, 1]) < 1 or matrix[2, :3].tolist() != [0, 0, 1]:
        hint = "; it looks transposed, as MATLAB's is" * bool(matrix[2, :2].all())
        cause = f"should be [fx 0 cx; 0 fy cy; 0 0 1] in pixels{hint}"
        raise keys.error(str(keys.find(*names)), cause)
    return matrix


def read_projection(keys: CalibrationKeys, names: Sequence[str]) -> Floats:
    """A rectified camera's 3x4 projection matrix [px]."""
    return read_matrix(keys, names, 4)


def read_rotation(keys: CalibrationKeys, names: Sequence[str]) -> Floats:
    """A rotation, written as a matrix or a rotation vector, as an exact 3x3 matrix."""
    values = keys.numbers(names, 9, 3)
    rotation = values.reshape(3, 3) if len(values) == 9 else cv2.Rodrigues(values)[0]
    if not is_rotation(np.asarray(rotation, float)):
        raise keys.error(str(keys.find(*names)), "is not a rotation")
    left, _, right = np.linalg.svd(rotation)
    return np.asarray(left @ right, float)


def read_transform(keys: CalibrationKeys, key: str) -> Floats:
    """A rigid transform, written as 3x4 or 4x4, as 4x4."""
    rows = keys.numbers([key], 12, 16).reshape(-1, 4)[:3]
    if not is_rotation(rows[:, :3]):
        raise keys.error(key, "does not hold a rotation")
    return np.vstack([rows, [0, 0, 0, 1]])


def read_size(keys: CalibrationKeys, section: str = "") -> Size | None:
    """The calibrated images' width and height [px], if the file gives them."""
    forms = "image_{}", "image.{}", "image{}", "Camera.{}", "{}"
    sides = [[form.format(side) for form in forms] for side in ("width", "height")]
    if all(keys.find(*side) for side in sides):
        width, height = (keys.number(*side) for side in sides)
    elif key := keys.find(f"{section}resolution", "S_rect_00"):
        width, height = keys.numbers([key], 2).tolist()
    else:
        return None
    return round(width), round(height)
