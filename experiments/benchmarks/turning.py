"""Open-loop driving and turning of the simulated skid-steer, beside those of a real one.

Each figure is the measured speed or yaw rate over that of ideal wheels: v = R(left + right)/2
and ω = R(right - left)/B. Ours hold their wheel speeds for 5 s with no feedback on the body.
Given the folder of Norlab's DRIVE recordings of a Warthog (Baril et al., BSD-3) as an argument,
this also fits those ratios by least squares to the steady part of each recorded window.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from hw.wheel_control import WheelController
from plants.bullet.ground import Ground
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import VehicleSpec

UNKNOWN = (float("nan"), float("nan"))
WARTHOG_RADIUS, WARTHOG_TRACK = 0.3, 1.08


def open_loop_ratios(vehicle: Vehicle, v_ref: float, omega_ref: float) -> tuple[float, float]:
    """The steady (v, ω), each over that of ideal wheels; NaN for one that was not asked for."""
    robot = vehicle.robot
    controller, second = WheelController(robot.chassis, period=vehicle.dt), round(1 / vehicle.dt)
    controller.hold(v_ref, omega_ref)
    vehicle.drive(controller, second, UNKNOWN)
    controller.hold(0.0, 0.0)
    vehicle.drive(controller, 5 * second, UNKNOWN)
    left, right = (robot.wheel_radius * speed for speed in vehicle.wheel_speeds[:2])
    *_, v, omega = vehicle.motion
    return (
        2 * v / (left + right) if v_ref else float("nan"),
        robot.track * omega / (right - left) if omega_ref else float("nan"),
    )


def warthog_ratios(path: Path) -> dict[str, tuple[float, float]]:
    """The same two ratios, against the wheel speeds commanded and against those measured."""
    wheels = {
        "commands": ["cmd_left", "cmd_right"],
        "encoders": ["left_wheel_vel", "right_wheel_vel"],
    }
    steady = pd.read_csv(path).query("steady == 1").groupby("window")
    measured = np.array([_mean_motion(window) for _, window in steady])
    ratios = {}
    for name, columns in wheels.items():
        left, right = WARTHOG_RADIUS * steady[columns].mean().to_numpy().T
        ideal = np.column_stack([(left + right) / 2, (right - left) / WARTHOG_TRACK])
        speed, yaw_rate = (measured * ideal).sum(axis=0) / (ideal**2).sum(axis=0)
        ratios[name] = speed, yaw_rate
    return ratios


def _mean_motion(window: pd.DataFrame) -> tuple[float, float]:
    yaw, duration = np.unwrap(window.icp_yaw), np.ptp(window.t_in_window.to_numpy())
    moves = np.diff(window.icp_x + 1j * window.icp_y) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    return moves.real.sum() / duration, (yaw[-1] - yaw[0]) / duration


def main() -> None:
    for terrain in ("asphalt", "gravel", "soft_soil", "ice"):
        ratios = []
        for command in ((0.8, 0.0), (0.0, 0.2), (0.8, 0.2)):
            with Vehicle(VehicleSpec(), Ground(terrain=terrain)) as vehicle:
                ratios.append(open_loop_ratios(vehicle, *command))
        (straight, _), (_, spin), (speed, yaw_rate) = ratios
        print(
            f"ours on {terrain}: straight {straight:.3f}, spin {spin:.2f}, "
            f"arc: speed {speed:.2f}, yaw rate {yaw_rate:.2f}"
        )
    for folder in sys.argv[1:]:
        for path in sorted(Path(folder).glob("warthog_*_windows.csv")):
            for name, (speed, yaw_rate) in warthog_ratios(path).items():
                print(f"{path.stem} by {name}: speed {speed:.2f}, yaw rate {yaw_rate:.2f}")


if __name__ == "__main__":
    main()
