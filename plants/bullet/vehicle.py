"""The simulated vehicle. Wheel torques and a disturbance are the only ways to move it."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import bind
from controllers.geometry import wrap
from controllers.model import Motion
from hw.wheel_control import PERIOD, WheelController, Wheels
from plants.bullet.c_api import client_slot, step_under_control, step_under_torques
from plants.bullet.dynamics import (
    Loads,
    loads_after_control_cycle,
    loads_under_torques,
    make_records,
    store_state,
)
from plants.bullet.ground import Ground
from plants.bullet.vehicle_spec import VehicleSpec
from plants.bullet.world import AXLES, build_world, connect, disconnect, pybullet
from plants.contract import PlantFault

_Stepper = Callable[..., None]

_ZEROS = (0.0, 0.0, 0.0, 0.0)
_TRUTH = np.empty(0)
_CONTACT_LINK, _CONTACT_LOAD = 3, 9  # Their places in pybullet's tuple.
_MAX_TILT = math.radians(60)
_MAX_RATE = 50.0  # m/s or rad/s. Bullet silently caps every velocity at 100.


class Vehicle:
    """A robot on a ground, in a Bullet client of its own, at rest at the origin to begin with.

    Poses are those of the body's centre, in a world frame that lies in the ground plane.
    """

    def __init__(self, robot: VehicleSpec, ground: Ground, dt: float = PERIOD) -> None:
        self.robot, self.ground, self.dt = robot.resolved(), ground.resolved(), dt
        self._yaw_inertia = self.robot.chassis.yaw_inertia
        self.client = connect()
        self.place(0.0, 0.0, 0.0)

    def place(self, x: float, y: float, theta: float) -> None:
        """Begin again in a new world, at rest at x, y [m] and heading theta [rad], unpushed."""
        self.body = build_world(self.client, self.robot, self.ground, (x, y, theta), self.dt)
        self._tables = make_records(self.robot, self.ground, self.dt)
        cars = self._tables[0]
        # Flat views of the record's fields are several times quicker to read than the record.
        self._car = {name: cars[name].reshape(-1) for name in cars.dtype.names or ()}
        self._up = self._car["rotation"][2::3]
        example = ((0.0,) * 3, _ZEROS), ((0.0,) * 3,) * 2, _ZEROS, _ZEROS
        self._store_state = partial(bind(store_state, cars, *example), cars)
        self._store(_ZEROS, _ZEROS)
        # This moves nothing, but finds the terrain under each wheel.
        loads_under_torques(*self._tables, _ZEROS)
        self._under_torques = self._stepper(step_under_torques, loads_under_torques, _ZEROS)
        self._under_control: _Stepper | None = None

    def disturb(self, delta_v: float, delta_omega: float) -> None:
        """From now on, push and twist the body as would accelerate it so [m/s², rad/s²]."""
        self._car["push"][0] = self.robot.mass * delta_v
        self._car["twist"][0] = self._yaw_inertia * delta_omega

    def step(self, torques: Sequence[float], steps: int = 1) -> None:
        """Hold four motor torques [N·m], cut to the robot's limit, for some steps."""
        fl, fr, rl, rr = torques
        self._under_torques((fl, fr, rl, rr), steps)

    def drive(
        self, controller: WheelController, steps: int, sensed: tuple[float, float] | None = None
    ) -> None:
        """Take steps under a wheel controller, fed a held (v, ω), or else the true ones."""
        inputs = controller.memory, _TRUTH if sensed is None else np.array(sensed)
        if self._under_control is None:
            self._under_control = self._stepper(
                step_under_control, loads_after_control_cycle, *inputs
            )
        self._under_control(*inputs, steps)

    def _stepper(self, compiled: _Stepper, loads: Callable[..., Loads], *like: object) -> _Stepper:
        """A function of inputs `like` these and a number of steps: `compiled`, if it can run."""
        if (slot := client_slot(self.client)) is not None:
            world = slot, self.body, *self._tables
            return partial(bind(compiled, *world, *like, 0), *world)
        next_loads = partial(bind(loads, *self._tables, *like), *self._tables)

        def from_python(*arguments: Any) -> None:
            *inputs, steps = arguments
            for _ in range(steps):
                self._step_from_python(next_loads(*inputs))

        return from_python

    def _step_from_python(self, loads: Loads) -> None:
        # pybullet parses positional arguments the fastest.
        p, client, body = pybullet, self.client, self.body
        force, point, torque, axles = loads
        p.applyExternalForce(body, -1, force, point, p.WORLD_FRAME, client)
        p.applyExternalTorque(body, -1, torque, p.WORLD_FRAME, client)
        p.setJointMotorControlArray(
            body, AXLES, p.TORQUE_CONTROL, _ZEROS, _ZEROS, axles, _ZEROS, _ZEROS, client
        )
        p.stepSimulation(client)
        pressed = [0.0] * 4
        for contact in p.getContactPoints(body, -1, -2, -2, client):
            pressed[contact[_CONTACT_LINK]] += contact[_CONTACT_LOAD]
        fl, fr, rl, rr = (speed for _, speed, _, _ in p.getJointStates(body, AXLES, client))
        self._store((fl, fr, rl, rr), (pressed[0], pressed[1], pressed[2], pressed[3]))

    def _store(self, wheel_speeds: Wheels, pressed: Wheels) -> None:
        pose = pybullet.getBasePositionAndOrientation(self.body, self.client)
        velocity = pybullet.getBaseVelocity(self.body, self.client)
        self._store_state(pose, velocity, wheel_speeds, pressed)

    def check(self) -> None:
        """Raise `PlantFault` if the simulation has diverged or the robot has overturned."""
        rates = (*self._car["velocity"].tolist(), *self._car["spin"].tolist(), *self.wheel_speeds)
        if not all(abs(rate) < _MAX_RATE for rate in rates):
            raise PlantFault(f"the simulation diverged: a speed passed {_MAX_RATE:g} m/s or rad/s")
        if not self._car["rotation"].item(-1) > math.cos(_MAX_TILT):
            raise PlantFault(f"the robot overturned: it tilted past {math.degrees(_MAX_TILT):.0f}°")

    def close(self) -> None:
        """Release the client. Safe to call twice."""
        disconnect(self.client)
        self.client = -1  # Bullet gives the old number to the next client.
        self._under_torques = self._under_control = _refuse_closed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def motion(self) -> Motion:
        """The true x, y, θ, v and ω."""
        car = self._car
        x, y, _ = car["position"].tolist()
        return x, y, wrap(car["theta"].item()), car["v"].item(), car["omega"].item()

    @property
    def v_lateral(self) -> float:
        """The body's speed to its left [m/s]."""
        return float(self._car["v_lateral"].item())

    @property
    def position(self) -> Floats:
        """(3,) [m]."""
        return np.array(self._car["position"])

    @property
    def rotation(self) -> Floats:
        """(3, 3), from the body frame (x forward, y left, z up) to the world."""
        return np.array(self._car["rotation"]).reshape(3, 3)

    @property
    def quat_xyzw(self) -> Floats:
        """(4,), the same rotation."""
        return np.array(self._car["quat_xyzw"])

    @property
    def gyro(self) -> float:
        """The rate [rad/s] about the body's own z axis."""
        return float(self._up.dot(self._car["spin"]))

    @property
    def wheel_speeds(self) -> Wheels:
        """[rad/s], as encoders on the axles read them."""
        return self._wheels("wheel_speeds")

    @property
    def torques(self) -> Wheels:
        """The motor torques [N·m] of the last step."""
        return self._wheels("torques")

    @property
    def slips(self) -> Wheels:
        """Lengthwise slip ratios in [-1, 1], positive where the rim moves forward of the hub."""
        return self._wheels("slips")

    @property
    def loads(self) -> Wheels:
        """Bullet's normal loads [N]."""
        return self._wheels("loads")

    @property
    def under(self) -> tuple[int, ...]:
        """The terrain under each wheel, as an index into `ground.names`."""
        return tuple(self._car["under"].tolist())

    def _wheels(self, name: str) -> Wheels:
        fl, fr, rl, rr = self._car[name].tolist()
        return fl, fr, rl, rr


def _refuse_closed(*_: object) -> None:
    raise RuntimeError("the vehicle has been closed")
