"""The geometry of a calibrated stereo pair, and rectification of its images."""

import logging
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, NamedTuple, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Floats
from controllers.base.errors import InputError

Image = NDArray[Any]
"""(height, width) of uint8."""
Size = tuple[int, int]
"""Width and height in pixels."""

_CROP = 0.05  # Images this much off the calibrated size are taken to be cropped, not scaled.
_MAP_PIXELS = 1 << 24  # A larger image is rectified in strips, whose maps are not kept.
_OFF_CENTRE = 0.08  # of an image's side. Few lenses have their principal point farther out.


class Frame(NamedTuple):
    """Two grey images captured together at time `t` [s]."""

    t: float
    left: Image
    right: Image


@dataclass(frozen=True, eq=False)
class Camera:
    """One camera, in OpenCV's conventions."""

    matrix: Floats
    distortion: Floats = field(default_factory=lambda: np.zeros(4))
    fisheye: bool = False
    """Kannala-Brandt distortion rather than radial-tangential."""
    rectified_from_raw: Floats = field(default_factory=lambda: np.eye(3))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Two cameras. Once rectified they share `matrix`, and the right is `baseline` [m] along x."""

    left: Camera
    right: Camera
    matrix: Floats
    baseline: float
    size: Size | None = None
    name: str = "the calibration"
    """What messages call it."""
    other_sizes: tuple["Calibration", ...] = ()
    """The same pair at its other resolutions, if its file has several."""

    @classmethod
    def rectified(cls, matrix: Floats, baseline: float, size: Size | None = None) -> Self:
        """A pair whose images need no rectifying."""
        return cls(Camera(matrix), Camera(matrix), matrix, baseline, size)

    @classmethod
    def from_extrinsics(
        cls, left: Camera, right: Camera, left_from_right: Floats, size: Size | None = None
    ) -> Self:
        """A pair from the right camera's 3x4 pose in the left one's frame.

        Both are turned to look along their mean axis with x on the baseline, and keep the left
        camera's focal length and centre, so the image size need not be known.
        """
        rotation, offset = left_from_right[:3, :3], left_from_right[:3, 3]
        baseline = float(np.linalg.norm(offset))
        across = offset / baseline
        down = np.cross(rotation[:, 2] + (0.0, 0.0, 1.0), across)
        down /= np.linalg.norm(down)
        turned = np.array([across, down, np.cross(across, down)])
        return cls(
            replace(left, rectified_from_raw=turned),
            replace(right, rectified_from_raw=turned @ rotation),
            left.matrix,
            baseline,
            size,
        )

    @property
    def focal_length(self) -> float:
        """fx of the rectified images, in pixels."""
        return float(self.matrix[0, 0])

    def for_size(self, size: Size) -> "Calibration":
        """Of the pair's resolutions, the one that best suits images of this size."""
        return min((self, *self.other_sizes), key=lambda pair: pair.off_centre(size))

    def off_centre(self, size: Size) -> float:
        """How far the left camera's principal point is from an image's middle, in image sides."""
        return float(abs(self.left.matrix[:2, 2] / size - 0.5).max())


class Rectifier:
    """Undistorts and aligns images of one size, so that a point has the same row in both."""

    def __init__(self, calibration: Calibration, size: Size) -> None:
        name, stated = calibration.name, calibration.size or size
        if stated != size:
            note = "{}: is for {}x{} images, but these are {}x{}".format(name, *stated, *size)
            if not np.allclose(size, stated, rtol=_CROP):
                raise InputError(note)
            logging.getLogger("debtgate").warning("%s; taking them to be cropped", note)
        centre = calibration.left.matrix[:2, 2]
        cause = "it may be for about {:.0f}x{:.0f}, and the images scaled".format(*2 * centre)
        if not ((calibration.matrix[:2, 2] > 0) & (calibration.matrix[:2, 2] < size)).all():
            raise InputError(
                "{}: its principal point lies outside these {}x{} images; {}".format(
                    name, *size, cause
                )
            )
        if calibration.size is None and calibration.off_centre(size) > _OFF_CENTRE:
            logging.getLogger("debtgate").warning(
                "%s: gives no image size, and its principal point (%.0f, %.0f) is far from the "
                "middle of these %dx%d images; %s. If it is right, add image_width and "
                "image_height",
                *(name, *centre, *size, cause),
            )
        self.size = size
        self._cameras, self._matrix = (calibration.left, calibration.right), calibration.matrix
        self._strip = _MAP_PIXELS // size[0]
        self._kept = [self._maps(c, 0) for c in self._cameras] if size[1] <= self._strip else None
        self.valid = self.left(np.full(size[::-1], 255, np.uint8))
        """255 where the rectified left image shows the scene."""

    def left(self, image: Image) -> Image:
        """The rectified view of a raw left image."""
        return self._remap(image, 0)

    def right(self, image: Image) -> Image:
        """The rectified view of a raw right image."""
        return self._remap(image, 1)

    def _remap(self, image: Image, side: int) -> Image:
        if image.shape != self.size[::-1] or image.dtype != np.uint8:
            raise InputError(
                f"expected a grey uint8 image of shape {self.size[::-1]}; "
                f"got {image.dtype} of shape {image.shape}"
            )
        strips = []
        for top in range(0, self.size[1], self._strip):
            maps = self._kept[side] if self._kept else self._maps(self._cameras[side], top)
            if maps is None:
                return image
            strips.append(cv2.remap(image, *maps, cv2.INTER_LINEAR))
        return strips[0] if self._kept else np.vstack(strips)

    def _maps(self, camera: Camera, top: int) -> tuple[Image, Image] | None:
        """Where each pixel of the strip from row `top` is in the raw image; None if just there."""
        turned, matrix = camera.rectified_from_raw, self._matrix.copy()
        ideal = np.array_equal(camera.matrix, matrix) and np.array_equal(turned, np.eye(3))
        if ideal and not camera.fisheye and not camera.distortion.any():
            return None
        matrix[1, 2] -= top
        size = self.size[0], min(self._strip, self.size[1] - top)
        module: ModuleType = cv2.fisheye if camera.fisheye else cv2
        columns, rows = module.initUndistortRectifyMap(
            camera.matrix, camera.distortion, turned, matrix, size, cv2.CV_32FC1
        )
        return columns, rows
