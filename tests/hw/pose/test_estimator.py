import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.model import move
from hw.pose.estimator import Estimator, EstimatorSettings
from hw.pose.poses import Mount, Pose

BODY = Mount()
NOSE = Mount(frame="camera", x=1.5, y=0.1, z=1.5, pitch=0.3)
DT = 0.05


def weave(k):
    return 0.3 * math.sin(k / 25), 0.3 * math.cos(k / 17)


def drive(command=weave, delay=2, use="", mount=BODY, slip=0.0, bias=0.0, obeyed=1.0, noise=1.0):
    """The errors in (x, y, θ, v, ω) over 20 s of poses that are `delay` samples late."""
    rng, estimator = np.random.default_rng(0), Estimator(EstimatorSettings(mount=mount))
    truth, errors = [(0.0, 0.0, 3.0, 0.0, 0.0)], []
    for k in range(440):
        (*_, v, omega), inputs = truth[k], {}
        if "wheels" in use:
            inputs["speed"] = v * (1 + slip) + rng.normal(0, 0.01)
        if "gyro" in use:
            inputs["yaw_rate"] = omega + bias + rng.normal(0, 0.005)
        if "commands" in use:
            inputs["a_v"], inputs["a_omega"] = command(k)
        estimator.add_inputs(k * DT, **inputs)
        if k >= delay:
            seen = truth[k - delay][:3] + noise * rng.normal(0, [0.01, 0.01, 0.003])
            assert estimator.add_pose(mount.pose((k - delay) * DT, *seen)) == "ok"
            estimate = estimator.estimate(k * DT)
            assert (estimate.fault, estimate.age) == (None, pytest.approx(delay * DT))
            errors.append(np.subtract(estimate.motion, truth[k]))
        actual = obeyed * np.array(command(k)) + rng.uniform(-0.05, 0.05, 2)
        truth.append(move(truth[k], *actual, DT))
    errors = np.array(errors[40:])
    errors[:, 2] = (errors[:, 2] + math.pi) % math.tau - math.pi
    return errors


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0))


def cruising(mount=BODY, v=0.8, samples=40):
    """An estimator that has watched a straight drive up to, but not including, `samples`."""
    estimator = Estimator(EstimatorSettings(mount=mount))
    for k in range(samples):
        assert estimator.add_pose(mount.pose(k * DT, v * k * DT, 0.0, 0.0)) == "ok"
    return estimator


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("mount", [BODY, NOSE])
def test_the_present_state_is_better_known_than_a_late_pose(delay, mount):
    errors = drive(delay=delay, mount=mount, use="commands wheels gyro")
    assert (rms(errors) < [0.007, 0.007, 0.0015, 0.015, 0.005]).all()
    assert np.diff(errors[:, :2], axis=0).std() < 0.004  # The poses' own jitter is 0.014.


def test_each_further_input_helps():
    alone, commands, wheels, gyro = (
        rms(drive(use=use)) for use in ("", "commands", "commands wheels", "commands gyro")
    )
    assert wheels[3] < 0.8 * commands[3] < 0.5 * alone[3] < 0.04
    assert gyro[4] < 0.8 * commands[4] < 0.5 * alone[4] < 0.03


def test_wheel_slip_and_gyro_bias_are_not_believed():
    errors = drive(lambda k: (0.4 * (k < 30), 0.0), use="commands wheels gyro", slip=0.2, bias=0.02)
    v, omega = errors[:, 3:].mean(axis=0)
    assert abs(v) < 0.025  # The wheels are 0.12 m/s too fast.
    assert abs(omega) < 0.002


def test_commands_that_a_stuck_robot_does_not_obey_are_not_believed():
    errors = drive(lambda k: (0.5, 0.5), use="commands", obeyed=0.0)
    assert (rms(errors)[:3] < 0.025).all()
    assert (rms(errors)[3:] < 0.15).all()


def test_rest_is_known_well_within_the_goal_limits():
    errors = drive(lambda k: (0.0, 0.0), use="commands")
    assert (abs(errors[:, 3:]).max(axis=0) < [0.075, 0.05]).all()


def test_latency_does_not_change_the_result():
    def final(delay):
        estimator = Estimator()
        for k in range(50 + delay):
            if k < 50:
                estimator.add_inputs(k * DT, 0.5 + 0.01 * math.sin(k), 0.01 * math.cos(k), 0.0, 0.0)
            if k >= delay:
                estimator.add_pose(BODY.pose((k - delay) * DT, 0.024 * (k - delay), 0.0, 0.0))
            estimator.estimate(k * DT)
        return estimator.estimate(2.5)

    assert final(0) == final(4)


@settings(max_examples=40)
@given(st.floats(0.15, 1e4), st.floats(-3.14, 3.14), st.floats(-3.14, 3.14))
def test_a_jump_is_never_motion(size, direction, twist):
    estimator = cruising()
    statuses = []
    for k in range(40, 60):
        along = 0.8 * (k - 40) * DT
        x = 1.6 + size * math.cos(direction) + along * math.cos(twist)
        y = size * math.sin(direction) + along * math.sin(twist)
        statuses.append(estimator.add_pose(BODY.pose(k * DT, x, y, twist)))
        motion, _, fault = estimator.estimate(k * DT)
        assert motion == pytest.approx((x, y, twist, 0.8, 0.0), abs=2e-3)
        assert fault.startswith(f"pose jump of {size:.2f}"[:-1])
    assert statuses == ["jump"] + 19 * ["ok"]


@pytest.mark.parametrize(
    ("pose", "status", "fault"),
    [
        (BODY.pose(2.0, 1.6, 0, 0.2), "jump", "pose jump of 0.00 m and 0.20 rad"),
        (Pose(2.0, (1.6, 0, 0.3), (0, 0, 0, 1)), "jump", "pose jump of 0.30 m and 0.00 rad"),
        (BODY.pose(2.0, 1.6, 0, 0)._replace(map_id=1), "reset", "map reset"),
        (BODY.pose(0.0, 0, 0, 0), "reset", "the poses' clock went back 1.95 s"),
        (BODY.pose(2.55, 2.04, 0, 0), "gap", "no pose for 0.60 s"),
        (BODY.pose(2.0, 1.6, 0, 0)._replace(tracking=False), "lost", "tracking lost"),
        (Pose(2.0, (math.nan, 0, 0), (0, 0, 0, 1)), "lost", "tracking lost"),
        (Pose(2.0, (1e300, 0, 0), (0, 0, 0, 1)), "lost", "tracking lost"),
        (Pose(2.0, (1.6, 0, 0), (0, 0, 0, 0)), "lost", "tracking lost"),
        (Pose(math.inf, (1.6, 0, 0), (0, 0, 0, 1)), "lost", "tracking lost"),
    ],
)
def test_a_fault_is_latched_until_acknowledged(pose, status, fault):
    estimator = cruising()
    assert estimator.add_pose(pose) == status
    later = BODY.pose(2.05, 1.64, 0, 0) if status == "lost" else pose._replace(t=pose.t + DT)
    assert estimator.add_pose(later) == "ok"
    estimate = estimator.estimate(later.t)
    assert estimate.fault == fault
    assert -0.01 < estimate.motion[3] < 0.81
    estimator.acknowledge()
    assert estimator.estimate(later.t).fault is None


def test_tight_limits_catch_a_small_jump_and_no_noise():
    rng = np.random.default_rng(0)
    estimator = Estimator(EstimatorSettings(position_noise=0.003, jump_distance=0.001))
    steps = [(0.04 * k + 0.07 * (k >= 1500), 0, 0) for k in range(2000)]
    poses = [BODY.pose(k * DT, *rng.normal(step, 0.003)) for k, step in enumerate(steps)]
    assert [k for k, pose in enumerate(poses) if estimator.add_pose(pose) != "ok"] == [1500]


def test_lost_tracking_cannot_be_acknowledged_away():
    estimator = cruising()
    estimator.add_pose(BODY.pose(2.0, 0, 0, 0)._replace(tracking=False))
    estimator.acknowledge()
    assert estimator.estimate(2.0).fault == "tracking lost"


def test_silence_and_wrong_clocks_are_faults():
    empty = Estimator().estimate(0.0)
    assert (empty.fault, empty.age) == ("no pose yet", math.inf)
    assert np.isnan(empty.motion).all()
    estimator = cruising()
    assert estimator.estimate(2.44).fault is None
    assert estimator.estimate(2.47).fault == "no pose for 0.52 s"
    assert "in the future" in estimator.estimate(1.0).fault
    assert estimator.estimate(math.nan).fault
    assert estimator.estimate(math.inf).fault


@pytest.mark.parametrize("t", [39 * DT, 37 * DT])
def test_a_repeated_or_overtaken_pose_changes_nothing(t):
    estimator = cruising()
    before = estimator.estimate(2.0)
    assert estimator.add_pose(BODY.pose(t, 9.0, 9.0, 1.0)) == "duplicate"
    assert estimator.estimate(2.0) == before


def test_dropped_frames_and_quaternion_signs_are_not_events():
    estimator = cruising(NOSE)
    pose = NOSE.pose(2.15, 0.8 * 2.15, 0, 0)
    assert estimator.add_pose(pose._replace(quat_xyzw=tuple(-q for q in pose.quat_xyzw))) == "ok"
    assert estimator.estimate(2.15).motion == pytest.approx((1.72, 0, 0, 0.8, 0), abs=1e-3)


def test_noisier_poses_than_stated_do_not_unsettle_the_filter():
    assert rms(drive(use="commands", noise=1.3))[3] < 0.04


def test_a_long_silence_with_inputs_is_survived():
    estimator = cruising(v=0.0)
    for k in range(10_000):
        estimator.add_inputs(2 + k / 100, 0.0 if k % 7 else math.inf, 0.0 if k % 5 else 1e300)
    assert estimator.add_pose(BODY.pose(101.9, 3.0, 4.0, 1.0)) == "gap"
    assert estimator.estimate(102.0).motion == pytest.approx((3, 4, 1, 0, 0), abs=1e-3)


def test_inputs_out_of_order_are_taken_as_fresh():
    estimator = cruising()
    for k in range(5000):
        estimator.add_inputs(2.0 - k * 1e-5, 0.8, 0.0)
    assert estimator.estimate(2.0).motion == pytest.approx((1.6, 0, 0, 0.8, 0), abs=2e-3)


def test_the_estimator_loads_no_vision_library():
    code = "import sys, hw.pose.estimator; sys.exit(bool({'cv2', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
