import math

import cv2
import numpy as np
import pytest

from controllers.base.errors import InputError
from controllers.model import move
from hw.pose.estimator import Estimator, EstimatorSettings
from hw.pose.poses import axis_rotation
from hw.stereo.calibration import load_calibration
from hw.stereo.odometry import StereoOdometry
from hw.stereo.rig import Calibration, Camera, Frame, Rectifier
from hw.stereo.sources import open_recording
from plants.emulator.stereo_views import FPS, StereoViews


@pytest.fixture(scope="module")
def views():
    return StereoViews(size=(320, 240))


def follow(views, v, omega, frames, spoil=lambda k, frame: frame, calibration=None):
    """The poses along an arc, and the distance and angle by which the last one is wrong."""
    odometry, poses = StereoOdometry(calibration or views.calibration), []
    truth = (0.0, 0.0, 0.0, v, omega)
    for k in range(frames):
        truth = move(truth, 0.0, 0.0, 1 / FPS if k else 0.0)
        poses.append(odometry.track(spoil(k, views.render(k / FPS, *truth[:3]))))
    *position, theta = views.mount.planar(poses[-1])
    return poses, math.dist(position, truth[:2]), abs(math.remainder(theta - truth[2], math.tau))


def blind(first, last):
    def spoil(k, frame):
        return Frame(frame.t, 0 * frame.left, 0 * frame.right) if first <= k <= last else frame

    return spoil


@pytest.mark.parametrize(
    ("v", "omega", "frames"), [(1.2, 0.0, 150), (0.0, 1.0, 200), (-0.5, -0.3, 60), (0.01, 0.0, 90)]
)
def test_drives_and_turns_on_the_spot_are_tracked(views, v, omega, frames):
    poses, distance, angle = follow(views, v, omega, frames)
    assert all(pose.tracking and pose.map_id == 0 for pose in poses)
    camera_path = math.hypot(v, omega * views.mount.x) * frames / FPS
    assert distance < 0.002 + 0.006 * camera_path
    assert angle < 0.006


def test_a_robot_at_rest_does_not_drift(views):
    odometry = StereoOdometry(views.calibration)
    poses = [odometry.track(views.render(k / FPS, 3.0, 4.0, 1.0)) for k in range(60)]
    assert odometry.key_frames == 1
    assert max(math.hypot(*pose.position) for pose in poses) < 0.002


def test_the_same_frames_give_the_same_poses(views):
    assert follow(views, 1.0, 0.2, 12) == follow(views, 1.0, 0.2, 12)


def test_a_thing_that_moves_through_the_view_is_rejected(views):
    thing = views.render(0.0, 5.0, 5.0, 2.0).left[-100:, :100]

    def spoil(k, frame):
        for image, column in ((frame.left, 30 + 3 * k), (frame.right, 10 + 3 * k)):
            image[120:220, column : column + 100] = thing
        return frame

    poses, distance, angle = follow(views, 0.6, 0.0, 60, spoil)
    assert all(pose.tracking for pose in poses)
    assert distance < 0.02
    assert angle < 0.005


def test_changes_of_exposure_are_tracked_through(views):
    def spoil(k, frame):
        left = cv2.convertScaleAbs(frame.left, alpha=0.5 if k > 15 else 1.0)
        return Frame(frame.t, left, cv2.convertScaleAbs(frame.right, alpha=0.7))

    poses, distance, _ = follow(views, 0.6, 0.1, 30, spoil)
    assert all(pose.tracking for pose in poses)
    assert distance < 0.01


def test_poses_are_those_of_the_unrectified_left_camera(views):
    matrix, tilt = views.calibration.matrix, axis_rotation(0, 0.08)[:3, :3]
    camera = Camera(matrix, rectified_from_raw=tilt)
    warp = matrix @ tilt.T @ np.linalg.inv(matrix)

    def spoil(k, frame):
        return Frame(frame.t, *(cv2.warpPerspective(im, warp, (320, 240)) for im in frame[1:]))

    calibration = Calibration(camera, camera, matrix, views.calibration.baseline)
    poses, *_ = follow(views, 1.0, 0.0, 31, spoil, calibration)
    level = views.mount.pose(0.0, 1.0, 0.0, 0.0).position
    assert poses[-1].position == pytest.approx(tilt.T @ level, abs=0.015)


def test_a_blink_is_reported_and_the_map_is_found_again(views):
    poses, distance, _ = follow(views, 0.8, 0.2, 30, blind(10, 14))
    assert [k for k, pose in enumerate(poses) if not pose.tracking] == [10, 11, 12, 13, 14]
    assert poses[-1].map_id == 0
    assert distance < 0.01


def test_a_carried_robot_is_lost_and_then_starts_a_new_map(views):
    def spoil(k, frame):
        return views.render(frame.t, 7.0, -4.0, 2.0) if k >= 10 else frame

    poses, *_ = follow(views, 0.8, 0.0, 30, spoil)
    estimator = Estimator(EstimatorSettings(mount=views.mount))
    statuses = [estimator.add_pose(pose) for pose in poses]
    assert list(dict.fromkeys(statuses)) == ["ok", "lost", "reset"]
    assert poses[-1].position == pytest.approx(poses[9].position, abs=0.002)


@pytest.mark.parametrize(
    "spoil",
    [
        blind(0, 9),
        lambda k, frame: Frame(frame.t, frame.right, frame.left),
        lambda k, frame: Frame(frame.t, frame.left, frame.left),
        lambda k, frame: Frame(
            frame.t, *np.random.default_rng(k).integers(256, size=(2, 240, 320), dtype=np.uint8)
        ),
    ],
    ids=["black", "swapped", "one camera twice", "noise"],
)
def test_images_with_no_depth_are_never_tracked(views, spoil):
    assert not any(pose.tracking for pose in follow(views, 0.5, 0.0, 4, spoil)[0])


def test_images_of_another_size_are_refused(views):
    with pytest.raises(InputError, match="is for 320x240 images, but these are 640x480"):
        StereoOdometry(views.calibration).track(StereoViews().render(0.0, 0.0, 0.0, 0.0))


@pytest.mark.parametrize("name", ["orbslam3_EuRoC.yaml", "orbslam3_old_EuRoC.yaml"])
def test_rectifying_aligns_the_rows_of_real_images(public_data, name):
    def row_error(left, right):
        corners = cv2.goodFeaturesToTrack(left, 300, 0.01, 10)
        matches, found, _ = cv2.calcOpticalFlowPyrLK(left, right, corners, None, maxLevel=4)
        return np.median(abs(matches - corners).reshape(-1, 2)[found.ravel() == 1, 1])

    folder = public_data / "stereo/euroc_still"
    _, left, right = next(iter(open_recording(folder / "left", folder / "right")))
    right = cv2.convertScaleAbs(right, alpha=left.mean() / right.mean())
    rectifier = Rectifier(load_calibration([public_data / "calibration" / name]), (752, 480))
    assert row_error(left, right) == pytest.approx(12.9, abs=1)
    assert row_error(rectifier.left(left), rectifier.right(right)) < 0.2
