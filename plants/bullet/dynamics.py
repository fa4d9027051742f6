"""The compiled work of one physics step: read Bullet's state, and sum the wheels' forces.

The world frame lies in the ground plane, z along its normal. A vector in that plane is a complex
number. Bullet is given one wrench on the body and a torque on each axle, which is mechanically
the same as a force under each wheel and takes fewer calls.
"""

import math
from collections.abc import Sequence

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit
from hw.wheel_control import Records, Wheels, clip, run_control_cycle
from plants.bullet.ground import Ground
from plants.bullet.tyres import fast_abs, firm_grip, shear_force, soil_grip, surface_records
from plants.bullet.vehicle_spec import VehicleSpec

Vector = tuple[float, float, float]
Loads = tuple[Vector, Vector, Vector, Wheels]
"""The force on the body, its point of action and the torque, in the world; the axles' torques."""

_VALUES = [name for name, field in VehicleSpec.model_fields.items() if field.annotation is float]
_CAR = np.dtype(
    [(name, float) for name in (*_VALUES, "dt", "push", "twist")]
    + [(name, float) for name in ("theta", "v", "v_lateral", "omega")]
    + [(name, float, 3) for name in ("position", "velocity", "spin")]
    + [(name, float, 4) for name in ("quat_xyzw", "wheel_speeds", "loads", "slips", "torques")]
    + [("rotation", float, (3, 3)), ("hubs", float, (4, 3)), ("deflections", complex, 4)]
    + [("presliding", float, 4), ("axles", float, 4), ("under", np.int64, 4)]
    + [("wrench", float, (3, 3)), ("answers", np.intp, 2)],  # Room for the C API's arguments.
    align=True,
)
_PATCH = np.dtype([("x", float, 2), ("y", float, 2), ("surface", np.int64)], align=True)


def make_records(robot: VehicleSpec, ground: Ground, dt: float) -> tuple[Records, Records, Records]:
    """A new vehicle's record, the patches and the surfaces of a resolved ground."""
    car = np.zeros(1, _CAR)
    car["dt"] = dt
    for name in (*_VALUES, "hubs"):
        car[name] = getattr(robot, name)
    names = ground.names
    patches = np.array([(p.x, p.y, names.index(p.terrain)) for p in ground.patches], _PATCH)
    terrains = [ground.terrains[name] for name in names]
    return car.view(np.recarray), patches.view(np.recarray), surface_records(terrains)


@jit
def store_state(
    cars: Records,
    pose: Sequence[Sequence[float]],
    velocity: Sequence[Sequence[float]],
    wheel_speeds: Wheels,
    loads: Wheels,
) -> None:
    """Store the state, with the pose and velocity as pybullet returns them."""
    car = cars[0]
    for i in range(3):
        car.position[i], car.velocity[i], car.spin[i] = pose[0][i], velocity[0][i], velocity[1][i]
    for i in range(4):
        car.quat_xyzw[i], car.wheel_speeds[i], car.loads[i] = pose[1][i], wheel_speeds[i], loads[i]
    x, y, z, w = pose[1]
    r = car.rotation
    r[0, 0], r[0, 1], r[0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)
    r[1, 0], r[1, 1], r[1, 2] = 2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)
    r[2, 0], r[2, 1], r[2, 2] = 2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)
    ahead = _ahead(car)
    planar = complex(car.velocity[0], car.velocity[1]) * ahead.conjugate()
    car.theta = math.atan2(ahead.imag, ahead.real)
    car.v, car.v_lateral, car.omega = planar.real, planar.imag, car.spin[2]


@jit
def loads_after_control_cycle(
    cars: Records, patches: Records, grounds: Records, loop: Records, sensed: Floats
) -> Loads:
    """Run the wheel controller once, and return the loads that its torques cause.

    It is fed `sensed` (v, ω), or the true values if that is empty.
    """
    car = cars[0]
    speeds = car.wheel_speeds
    v, omega = (sensed[0], sensed[1]) if len(sensed) else (car.v, car.omega)
    torques = run_control_cycle(loop, (speeds[0], speeds[1], speeds[2], speeds[3]), v, omega)
    return loads_under_torques(cars, patches, grounds, torques)


@jit
def loads_under_torques(
    cars: Records, patches: Records, grounds: Records, torques: Wheels
) -> Loads:
    """What Bullet must apply for the next step, under these motor torques [N·m]."""
    car = cars[0]
    ahead, r = _ahead(car), car.rotation
    force, tilt, yaw = car.push * ahead, 0j, car.twist
    for wheel in range(4):
        x, y, z = car.hubs[wheel, 0], car.hubs[wheel, 1], car.hubs[wheel, 2]
        arm = complex(
            r[0, 0] * x + r[0, 1] * y + r[0, 2] * z, r[1, 0] * x + r[1, 1] * y + r[1, 2] * z
        )
        rise = r[2, 0] * x + r[2, 1] * y + r[2, 2] * z
        car.under[wheel] = _surface_at(
            patches, car.position[0] + arm.real, car.position[1] + arm.imag
        )
        tipping = complex(car.spin[0], car.spin[1])
        hub = complex(car.velocity[0], car.velocity[1]) + 1j * (car.spin[2] * arm - rise * tipping)
        turning = tipping * ahead.conjugate() + 1j * car.wheel_speeds[wheel]
        grip, drag, rolling = _contact(
            car, wheel, grounds[car.under[wheel]], hub * ahead.conjugate(), turning
        )
        pull = (grip + drag) * ahead
        force += pull
        yaw += (arm.conjugate() * pull).imag
        tilt += 1j * (rise * pull + (rolling - car.wheel_radius * grip) * ahead)
        asked = torques[wheel]
        car.torques[wheel] = clip(asked, car.max_torque) if math.isfinite(asked) else 0.0
        car.axles[wheel] = car.torques[wheel] + rolling - car.wheel_radius * grip.real
    point = car.position[0], car.position[1], car.position[2]
    axles = car.axles[0], car.axles[1], car.axles[2], car.axles[3]
    return (force.real, force.imag, 0.0), point, (tilt.real, tilt.imag, yaw), axles


@inline
def _ahead(car: np.record) -> complex:
    """The direction in which the wheels roll: the axle crossed with the ground's normal."""
    direction = complex(car.rotation[1, 1], -car.rotation[0, 1])
    return direction * (1 / fast_abs(direction))


@inline
def _surface_at(patches: Records, x: float, y: float) -> int:
    for i in range(len(patches) - 1, -1, -1):
        patch = patches[i]
        if patch.x[0] <= x <= patch.x[1] and patch.y[0] <= y <= patch.y[1]:
            return int(patch.surface)
    return 0


@inline
def _contact(
    car: np.record, wheel: int, surface: np.record, hub: complex, turning: complex
) -> tuple[complex, float, float]:
    """The shear force under a wheel, the soil's drag on its hub and the torque against rolling.

    `hub` is its velocity and `turning` its angular velocity; all are as forward + i·left.
    """
    radius, load = car.wheel_radius, car.loads[wheel]
    rim = radius * turning.imag
    sliding = hub + 1j * radius * turning
    # The logged ratio has a floor under it, to mean something at rest. The force needs none.
    car.slips[wheel] = (rim - hub.real) / max(abs(rim), abs(hub.real), abs(rim - hub.real), 0.05)
    if load <= 0:
        car.deflections[wheel], car.presliding[wheel] = 0, 0
        return 0j, 0.0, 0.0
    slip = fast_abs(sliding) / max(abs(rim), fast_abs(hub), fast_abs(sliding), 1e-12)
    stiffness, drag, rolling = car.tyre_stiffness, 0.0, 0.0
    if surface.yields:
        steady, peak, resistance = soil_grip(surface, load, slip, radius, car.wheel_width)
        stiffness = min(stiffness, peak / (2 * surface.shear_modulus))
        drag = _resist(car, wheel, hub.real, resistance)
    else:
        steady, peak = firm_grip(surface, load, slip)
        rolling = radius * _resist(car, wheel, rim, surface.rolling_resistance * load)
    car.deflections[wheel], grip = shear_force(
        car.deflections[wheel], sliding, steady, peak, stiffness, car.tyre_damping, car.dt
    )
    return grip, drag, rolling


@inline
def _resist(car: np.record, wheel: int, speed: float, limit: float) -> float:
    """A force of `limit` [N] against motion, which like dry friction also holds a wheel at rest."""
    stretch = clip(car.presliding[wheel] + car.dt * speed, limit / car.tyre_stiffness)
    car.presliding[wheel] = stretch
    return -clip(car.tyre_stiffness * stretch + car.tyre_damping * speed, limit)
