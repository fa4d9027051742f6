"""A world that is only looked at, so that watching a run can never change it."""

import time
from collections.abc import Sequence

from controllers.base.arrays import Floats
from controllers.spec import Spec
from plants.bullet.ground import GOAL_COLOUR, Ground
from plants.bullet.vehicle_spec import VehicleSpec
from plants.bullet.world import connect, disconnect, load_robot, pybullet, silence_c_output


def _rgba(colour: str) -> list[float]:
    return [part / 255 for part in bytes.fromhex(colour[1:])] + [1.0]


class LiveView:
    """A window on the robot, the ground and the goal, which paces the run to real time."""

    def __init__(self, robot: VehicleSpec, ground: Ground, spec: Spec) -> None:
        self._period, self._due = spec.model.sample_period, 0.0
        with silence_c_output():
            self._client = connect(window=True)
            self._furnish(robot, ground, spec)

    def _furnish(self, robot: VehicleSpec, ground: Ground, spec: Spec) -> None:
        for feature in (pybullet.COV_ENABLE_GUI, pybullet.COV_ENABLE_SHADOWS):
            pybullet.configureDebugVisualizer(feature, 0, physicsClientId=self._client)
        reach = 2 * spec.domain.d_max
        layers = list(ground.layers(0.0, 0.0, reach))
        for level, (colour, (x0, x1), (y0, y1)) in enumerate(layers):
            self._add(
                pybullet.GEOM_BOX,
                ((x0 + x1) / 2, (y0 + y1) / 2, 0.02 * (level / len(layers) - 1)),
                colour,
                halfExtents=((x1 - x0) / 2, (y1 - y0) / 2, 0.001),
            )
        self._add(pybullet.GEOM_CYLINDER, (0, 0, 0), GOAL_COLOUR, radius=spec.goal.d, length=0.02)
        self._body = load_robot(self._client, robot, (0.0, 0.0, 0.0))
        pybullet.resetDebugVisualizerCamera(0.6 * reach, 30, -45, (0, 0, 0), self._client)

    def _add(self, kind: int, centre: Sequence[float], colour: str, **size: object) -> None:
        here = {"physicsClientId": self._client}
        shape = pybullet.createVisualShape(
            kind, rgbaColor=_rgba(colour), specularColor=(0, 0, 0), **size, **here
        )
        pybullet.createMultiBody(baseVisualShapeIndex=shape, basePosition=centre, **here)

    def show(self, position: Floats, quat_xyzw: Floats) -> None:
        """Draw the robot at this pose, no sooner than one sample after the last."""
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + self._period
        try:
            pybullet.resetBasePositionAndOrientation(self._body, position, quat_xyzw, self._client)
        except pybullet.error:
            self.close()  # The user shut the window; the run goes on unwatched.

    def close(self) -> None:
        with silence_c_output():
            disconnect(self._client)
        self._client, self._period = -1, 0.0
