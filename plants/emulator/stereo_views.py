"""Stereo views for the emulated robot: endless textured ground under a far panorama.

The ground is a plane, so each band of rows is one perspective warp of a texture, blurred to suit
its distance. There are no obstacles, shadows or motion blur, and the body stays level.
"""

import math
from itertools import groupby

import cv2
import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from hw.pose.poses import Mount, on_ground
from hw.stereo.rig import Calibration, Frame, Image, Size
from plants.random_streams import seeded_generator

FPS = 30

_BASELINE = 0.25  # m
_FIELD_OF_VIEW = math.radians(75)
_TEXELS = 1024
_TEXEL = 0.015  # m
_LEVELS = 8
_GRAIN = 2.0  # grey levels of sensor noise


class StereoViews:
    """A stereo camera on the body's nose, and the world that a seed makes."""

    mount = Mount(frame="camera", x=1.5, y=_BASELINE / 2, z=1.5, pitch=0.3)
    """The left camera, from the point on the ground under the body's centre."""

    def __init__(self, seed: int = 0, size: Size = (640, 480)) -> None:
        width, height = size
        if not (160 <= width <= 4096 and width / 2 <= height <= width):
            raise InputError(
                f"views cannot be {width}x{height}: the width must be from 160 to 4096, "
                "and the height from half the width to the width"
            )
        focal = width / 2 / math.tan(_FIELD_OF_VIEW / 2)
        matrix = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
        self.calibration = Calibration.rectified(matrix, _BASELINE, size)
        self._seed, self._size = seed, size
        self._placed = self.mount.body_from_sensor()
        self._body_from_pixel = self._placed[:3, :3] @ np.linalg.inv(matrix)

        rng = seeded_generator(seed, "views")
        self._ground = _pyramid(_texture(rng, _TEXELS, _TEXELS))
        self._grain = rng.normal(128, _GRAIN, (2 * height, 2 * width)).round().astype(np.uint8)
        edges = np.array([np.zeros(height + 1), np.arange(height + 1) - 0.5, np.ones(height + 1)])
        forward, _, up = self._body_from_pixel @ edges
        self._horizon = int(np.count_nonzero(up > -1e-3))
        distance = self.mount.z * forward[self._horizon :] / -up[self._horizon :]
        levels = np.log2(-np.diff(distance) / _TEXEL).round().clip(0, _LEVELS - 1).astype(int)
        self._bands = [(int(level), len(list(rows))) for level, rows in groupby(levels)]

        columns, rows = np.meshgrid(np.arange(width), np.arange(self._horizon))
        x, y, z = np.tensordot(self._body_from_pixel, [columns, rows, np.ones_like(rows)], 1)
        self._panorama = _texture(rng, 256, 2 * round(focal * 2))
        self._per_radian = self._panorama.shape[1] / math.tau
        angles = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        self._azimuth, self._elevation = (self._per_radian * np.array(angles)).astype(np.float32)

    def render(self, t: float, x: float, y: float, theta: float) -> Frame:
        """The pair seen with the body at a planar pose. The sensor noise depends on `t` alone."""
        azimuth = self._azimuth + np.float32(theta % math.tau * self._per_radian)
        sky = cv2.remap(
            self._panorama, azimuth, self._elevation, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP
        )
        body = on_ground(x, y, theta)
        rays = body[:3, :3] @ self._body_from_pixel
        rng = seeded_generator(self._seed, "view noise", abs(round(t * 1000)))
        width, height = self._size
        images = []
        for offset in (0.0, _BASELINE):
            eye = body @ self._placed @ (offset, 0.0, 0.0, 1.0)
            clean = np.vstack([sky, *self._ground_bands(eye, rays)])
            column, row = rng.integers(self._size)
            grain = self._grain[row : row + height, column : column + width]
            images.append(cv2.addWeighted(clean, 1, grain, 1, -128))
        return Frame(t, *images)

    def _ground_bands(self, eye: Floats, rays: Floats) -> list[Image]:
        x, y = eye[:2] % (_TEXELS * _TEXEL)
        ground_from_pixel = np.array([[-eye[2], 0, x], [0, -eye[2], y], [0, 0, 1]]) @ rays
        bands, top = [], self._horizon
        for level, rows in self._bands:
            warp = ground_from_pixel @ np.array([[1, 0, 0], [0, 1, top], [0, 0, 1]])
            warp[2] *= _TEXEL * 2**level
            bands.append(
                cv2.warpPerspective(
                    self._ground[level],
                    warp,
                    (self._size[0], rows),
                    flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                    borderMode=cv2.BORDER_WRAP,
                )
            )
            top += rows
        return bands


def _texture(rng: np.random.Generator, height: int, width: int) -> Image:
    """Noise that tiles, with equal contrast at each scale as in natural images."""
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    amplitude = np.exp(-((frequency / 0.3) ** 2)) / (frequency + 0.01)
    field = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(height, width))) * amplitude)
    return np.array((128 + 45 * field / field.std()).clip(0, 255), np.uint8)


def _pyramid(texture: Image) -> list[Image]:
    """Copies at half the size each, whose first texels coincide and which still tile."""
    levels = [texture]
    while len(levels) < _LEVELS:
        levels.append(cv2.pyrDown(np.pad(levels[-1], 2, "wrap"))[1:-1, 1:-1].copy())
    return levels
