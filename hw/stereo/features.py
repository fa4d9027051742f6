"""Corners, their optical flow from image to image, and their depth from a stereo pair."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Floats
from hw.stereo.rig import Calibration, Image

Pixels = NDArray[Any]
"""(n, 2) of float32: column and row."""

_TILES = 6, 4
_PER_TILE = 14
_WINDOW = 13
_STOP = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02
_ROW_ERROR = 1.0  # px
_RETURN_ERROR = 0.5  # px
_LEAST_DISPARITY = 0.02  # px. Such points are as good as infinitely far, and still fix rotation.


def corner_mask(valid: Image) -> Image:
    """Where `detect_corners` may look: clear of the edges of the part that is `valid`."""
    kernel = np.ones((_WINDOW, _WINDOW), np.uint8)
    inner = cv2.erode(valid, kernel, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
    return np.array(inner[::2, ::2] == 255, np.uint8)


def detect_corners(image: Image, mask: Image) -> Pixels:
    """The best corners of each tile, so that they cover the view.

    They are found at half size: flow needs texture around a point, not an exact corner.
    """
    small = cv2.pyrDown(image)
    strength = cv2.cornerMinEigenVal(small, 3)
    peaks = (strength == cv2.dilate(strength, np.ones((5, 5), np.uint8))) & (strength > 5e-5)
    rows, columns = np.divmod(np.flatnonzero(peaks & (mask > 0)), small.shape[1])
    tile = rows * _TILES[1] // small.shape[0] * _TILES[0] + columns * _TILES[0] // small.shape[1]
    order = np.lexsort((-strength[rows, columns], tile))
    rank = np.arange(len(order)) - np.searchsorted(tile[order], tile[order])
    best = order[rank < _PER_TILE]
    return 2 * np.column_stack([columns[best], rows[best]]).astype(np.float32)


def follow_pixels(
    source: Image, target: Image, pixels: Pixels, guess: Pixels, levels: int
) -> tuple[Pixels, Flags]:
    """Where `pixels` went, by pyramidal Lucas-Kanade from `guess`, and which were found."""
    if not len(pixels):
        return pixels, np.zeros(0, bool)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        source,
        target,
        pixels,
        guess.astype(np.float32),
        winSize=(_WINDOW, _WINDOW),
        maxLevel=levels,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    moved = moved.reshape(-1, 2)
    last = np.array(target.shape[::-1]) - 1 - _WINDOW // 2
    return moved, (found.ravel() == 1) & ((moved >= _WINDOW // 2) & (moved <= last)).all(axis=1)


def exposed_like(image: Image, model: Image) -> Image:
    """The image with its gain changed to give the model's brightness, which flow relies on."""
    return cv2.convertScaleAbs(image, alpha=cv2.mean(model)[0] / max(cv2.mean(image)[0], 1.0))


def triangulate(
    left: Image, right: Image, pixels: Pixels, calibration: Calibration
) -> tuple[Pixels, Floats]:
    """The pixels that have a sound match in the rectified right image, and their 3-D points."""
    right = exposed_like(right, left)
    matched, found = follow_pixels(left, right, pixels, pixels, 4)
    disparity, row_error = (pixels - matched).T
    found &= (abs(row_error) < _ROW_ERROR) & (disparity > -_RETURN_ERROR)
    pixels, matched, disparity = pixels[found], matched[found], disparity[found]
    back, found = follow_pixels(right, left, matched, pixels, 1)
    found &= np.linalg.norm(back - pixels, axis=1) < _RETURN_ERROR
    pixels, disparity = pixels[found], np.maximum(disparity[found], _LEAST_DISPARITY)
    rays = np.column_stack([pixels, np.ones(len(pixels))]) @ np.linalg.inv(calibration.matrix).T
    return pixels, rays * (calibration.focal_length * calibration.baseline / disparity[:, None])
