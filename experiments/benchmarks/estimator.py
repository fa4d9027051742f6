"""The estimator's error on the PyBullet robot, beside that of using each pose as it comes.

The robot drives for 60 s on each terrain, changing its speed and yaw rate every 3 s. Poses come
at 20 Hz, 100 ms late, with white noise of 1 cm and 3 mrad; wheels and gyro at 100 Hz, with noise
of 1 cm/s and 5 mrad/s, and a gyro bias of 3 mrad/s. Errors are root mean squares against the true
state at the moment of asking. The peer differences the last two poses for its velocities. The
filter's constants were tuned on this simulator, on other drives.
"""

import math
import time

import numpy as np

from controllers.base.arrays import Floats
from hw.pose.estimator import Estimator
from hw.pose.poses import Mount
from hw.wheel_control import LATE, WheelController
from plants.bullet.ground import Ground
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import VehicleSpec
from plants.random_streams import seeded_generator

TICK = 0.01
SAMPLE, DELAY, LEG, TICKS = 5, 10, 300, 6000  # in ticks
INPUTS = {
    "poses alone": [],
    "with commands": [2, 3],
    "and wheels": [0, 2, 3],
    "and a gyro": [0, 1, 2, 3],
}


def record(terrain: str) -> tuple[Floats, Floats]:
    """At each tick, the true motion, and the wheel speed, gyro and two commands."""
    rng = seeded_generator(0, "estimator benchmark")
    truth, inputs = np.zeros((TICKS, 5)), np.zeros((TICKS, 4))
    with Vehicle(VehicleSpec(), Ground(terrain=terrain)) as vehicle:
        tracker = WheelController(vehicle.robot.chassis, LATE)
        for k in range(TICKS):
            if k % LEG == 0:
                target = rng.uniform((0, -0.4), (0.9, 0.4)) * (rng.random(2) > 0.3)
            if k % SAMPLE == 0:
                command = np.clip(2 * (target - tracker.reference), -0.5, 0.5)
                tracker.hold(*command)
                vehicle.disturb(*rng.uniform(-0.05, 0.05, 2))
            speed = np.mean(vehicle.wheel_speeds) * vehicle.robot.wheel_radius
            truth[k], inputs[k] = vehicle.motion, (speed, vehicle.gyro + 0.003, *command)
            late_v, late_omega = truth[max(k - SAMPLE, 0), 3:]
            vehicle.drive(tracker, 10, (late_v, late_omega))
    return truth, inputs + rng.normal(0, (0.01, 0.005, 0, 0), inputs.shape)


def estimated(poses: Floats, inputs: Floats) -> Floats:
    """The state at each sample from the first pose's arrival on."""
    estimator, mount, states = Estimator(), Mount(), []
    for k, row in enumerate(inputs.tolist()):
        estimator.add_inputs(k * TICK, *row)
        if k >= DELAY and k % SAMPLE == 0:
            estimator.add_pose(mount.pose((k - DELAY) * TICK, *poses[k - DELAY]))
            states.append(estimator.estimate(k * TICK).motion)
    return np.array(states)


def differenced(poses: Floats) -> Floats:
    x, y, theta = poses[:-DELAY:SAMPLE].T
    dx, dy, turn = np.diff([x, y, np.unwrap(theta)], prepend=0) / (SAMPLE * TICK)
    return np.column_stack([x, y, theta, dx * np.cos(theta) + dy * np.sin(theta), turn])


def show(name: str, states: Floats, truth: Floats) -> None:
    errors = (states - truth[DELAY::SAMPLE])[20:]
    errors[:, 2] = (errors[:, 2] + math.pi) % math.tau - math.pi
    x, y, theta, v, omega = 1000 * np.sqrt(np.mean(errors**2, axis=0))
    place = math.hypot(x, y)
    print(f"  {name:14} {place:5.1f} mm {theta:5.1f} mrad {v:6.1f} mm/s {omega:5.1f} mrad/s")


def main() -> None:
    Estimator()  # Compile before timing.
    for terrain in ("asphalt", "soft_soil"):
        truth, inputs = record(terrain)
        poses = seeded_generator(0, "pose noise").normal(truth[:, :3], (0.01, 0.01, 0.003))
        print(terrain)
        show("differenced", differenced(poses), truth)
        for name, columns in INPUTS.items():
            start = time.process_time()
            states = estimated(poses, np.where(np.isin(range(4), columns), inputs, np.nan))
            spent = time.process_time() - start
            show(name, states, truth)
        print(f"  with every input, a 50 ms sample costs {1e6 * spent / len(states):.0f} µs")


if __name__ == "__main__":
    main()
