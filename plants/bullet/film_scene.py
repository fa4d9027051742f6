"""Pictures of the robot on its ground from a fixed camera, made with no screen.

Bullet's software renderer is slow for each pixel, so it draws only a square around the robot.
The ground is flat, and is drawn once as polygons.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw

from controllers.base.arrays import Floats
from plants.bullet.ground import GOAL_COLOUR, Ground
from plants.bullet.vehicle_spec import VehicleSpec
from plants.bullet.world import connect, disconnect, load_robot, pybullet

_FIELD = math.radians(25)
_PITCH = 55.0
_OVERSAMPLING = 2
_OPACITY = 160  # The robot is far larger than its goal, which must show through it.


class FilmScene:
    """A view of `size` pixels that holds the robot all along `path` (n, 2), and the goal at 0."""

    def __init__(
        self,
        robot: VehicleSpec,
        ground: Ground,
        goal_radius: float,
        path: Floats,
        size: tuple[int, int],
    ) -> None:
        self._robot = robot
        self._size = np.array(size) * _OVERSAMPLING
        self._bulk = math.hypot(
            max(robot.length, robot.wheelbase + 2 * robot.wheel_radius),
            max(robot.width, robot.track + robot.wheel_width),
            2 * max(robot.height, robot.ride_height),
        )
        points = np.vstack([path, (0.0, 0.0)])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        across, deep = (np.ptp(points, axis=0) + self._bulk) / 2
        radius = 1.05 * float(max(across * size[1] / size[0], deep, self._bulk))
        self._distance = distance = radius / math.tan(_FIELD / 2)
        self._view = pybullet.computeViewMatrixFromYawPitchRoll(
            (*centre, 0), distance, 0, -_PITCH, 0, 2
        )
        lens = pybullet.computeProjectionMatrixFOV(
            math.degrees(_FIELD), size[0] / size[1], distance / 10, distance * 3
        )
        self._lens = np.reshape(lens, (4, 4)).T
        self._camera = self._lens @ np.reshape(self._view, (4, 4)).T
        self._floor = Image.new("RGB", tuple(self._size.tolist()))
        self._lay(ground, centre, 3 * radius)
        ring = goal_radius * np.exp(1j * np.linspace(0, math.tau, 48))
        ImageDraw.Draw(self._floor).polygon(self._pixels(ring.real, ring.imag), GOAL_COLOUR)
        self._client = connect()
        self._body = load_robot(self._client, robot, (0.0, 0.0, 0.0))

    def mark(self, path: Floats, colour: str) -> None:
        """Paint a path (n, 2) on the ground, for this picture and all later ones."""
        width = max(2, int(self._size[0]) // 200)
        ImageDraw.Draw(self._floor).line(self._pixels(*path.T), colour, width, joint="curve")

    def picture(self, x: float, y: float, theta: float) -> Image.Image:
        """The robot standing level at this pose."""
        height = self._robot.ride_height
        turned = pybullet.getQuaternionFromEuler((0, 0, theta))
        pybullet.resetBasePositionAndOrientation(self._body, (x, y, height), turned, self._client)
        side = math.ceil(0.6 * self._bulk / self._distance * self._lens[1, 1] * self._size[1])
        corner = np.round(np.subtract(self._pixels(x, y, height)[0], side / 2)).astype(int)
        crop = np.diag([*(self._size / side), 1, 1])
        crop[:2, 3] = (self._size - 2 * corner - side) / side * (1, -1)
        _, _, rgba, _, bodies = pybullet.getCameraImage(
            side,
            side,
            self._view,
            (crop @ self._lens).T.ravel().tolist(),
            lightDirection=(-2, -3, 5),
            renderer=pybullet.ER_TINY_RENDERER,
            physicsClientId=self._client,
        )
        sprite = Image.fromarray(np.asarray(rgba, np.uint8).reshape(side, side, 4))
        mask = np.where(np.reshape(bodies, (side, side)) < 0, 0, _OPACITY).astype(np.uint8)
        frame = self._floor.copy()
        frame.paste(sprite, tuple(corner.tolist()), Image.fromarray(mask))
        return frame.reduce(_OVERSAMPLING)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        disconnect(self._client)

    def _lay(self, ground: Ground, centre: Floats, reach: float) -> None:
        """Paint the terrains, and a grid of 1 m (or 10 m, 100 m… for a long path)."""
        draw = ImageDraw.Draw(self._floor, "RGBA")
        for colour, (x0, x1), (y0, y1) in ground.layers(centre[0], centre[1], reach):
            draw.polygon(self._pixels((x0, x1, x1, x0), (y0, y0, y1, y1)), colour)
        spacing = 10 ** max(0, math.floor(math.log10(reach / 5)))
        lines = spacing * np.arange(-(reach // spacing), reach // spacing + 1)
        xs, ys = (lines + spacing * round(middle / spacing) for middle in centre)
        for x, y in zip(xs, ys, strict=True):
            draw.line(self._pixels(x, ys[[0, -1]]), "#00000030", _OVERSAMPLING)
            draw.line(self._pixels(xs[[0, -1]], y), "#00000030", _OVERSAMPLING)

    def _pixels(self, x: ArrayLike, y: ArrayLike, z: float = 0.0) -> list[tuple[float, float]]:
        right, up, _, depth = self._camera @ np.vstack(np.broadcast_arrays(x, y, z, 1.0))
        columns, rows = self._size[:, None] / 2 * (1 + right / depth, 1 - up / depth)
        return list(zip(columns.tolist(), rows.tolist(), strict=True))
