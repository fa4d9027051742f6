import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from hw.pose.poses import Mount, Pose

angles = st.floats(-3.14, 3.14)
lengths = st.floats(-50, 50)
mounts = st.builds(
    Mount,
    frame=st.sampled_from(["body", "camera"]),
    map=st.sampled_from([None, "level", "sensor"]),
    **dict.fromkeys(["x", "y", "z"], lengths),
    **dict.fromkeys(["roll", "pitch", "yaw"], angles),
)


@given(angles, angles, angles)
def test_quaternions_and_matrices_agree_with_scipy(a, b, c):
    rotation = Rotation.from_euler("xyz", [a, b, c])
    matrix = Pose(0.0, (1.0, 2.0, 3.0), tuple(rotation.as_quat())).matrix()
    assert matrix[:3, :3] == pytest.approx(rotation.as_matrix(), abs=1e-12)
    assert Pose.from_matrix(0.0, matrix).matrix() == pytest.approx(matrix, abs=1e-12)


@given(mounts, lengths, lengths, angles)
def test_planar_undoes_pose(mount, x, y, theta):
    assert mount.planar(mount.pose(0.0, x, y, theta)) == pytest.approx((x, y, theta), abs=1e-9)


def test_camera_axes_are_right_down_forward():
    turned_right = (0.0, math.sin(0.15), 0.0, math.cos(0.15))
    pose = Pose(0.0, (1.0, 5.0, 2.0), turned_right)
    assert Mount(frame="camera").planar(pose) == pytest.approx((2.0, -1.0, -0.3))


def test_a_camera_that_looks_down_sees_level_travel_as_up_and_forward():
    pose = Pose(0.0, (0.0, -math.sin(0.4), math.cos(0.4)), (0.0, 0.0, 0.0, 1.0))
    assert Mount(frame="camera", z=1.5, pitch=0.4).planar(pose) == pytest.approx((1, 0, 0))


def test_the_swing_of_a_sensor_on_the_nose_is_not_travel():
    pose = Pose(0.0, (0.0, 2.0, 0.0), (0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5)))
    assert Mount(x=2.0).planar(pose) == pytest.approx((0, 0, math.pi / 2))


@pytest.mark.parametrize("pitch", [0.2, 1.5, math.pi / 2, 1.9])
def test_heading_survives_a_steep_pitch(pitch):
    quaternion = Rotation.from_euler("ZY", [0.7, pitch]).as_quat()
    assert Mount().planar(Pose(0.0, np.zeros(3), quaternion))[2] == pytest.approx(0.7)
