import numpy as np
import pytest

from controllers.base.errors import InputError
from hw.stereo import features
from hw.stereo.odometry import StereoOdometry
from plants.emulator.stereo_views import StereoViews


@pytest.fixture(scope="module")
def views():
    return StereoViews()


@pytest.mark.parametrize("place", [(0, 0, 0), (12, -12, 2.4), (-15.36, 0.01, -3.14), (900, 40, 1)])
def test_anywhere_the_ground_is_level_and_a_step_is_seen(views, place):
    frame = views.render(0.0, *place)
    mask = features.corner_mask(np.full_like(frame.left, 255))
    corners = features.detect_corners(frame.left, mask)
    _, points = features.triangulate(frame.left, frame.right, corners, views.calibration)
    near = points[points[:, 2] < 6]
    heights = near @ views.mount.body_from_sensor()[2, :3] + views.mount.z
    assert len(near) > 100
    assert np.median(abs(heights)) < 0.015

    odometry, (x, y, theta) = StereoOdometry(views.calibration), place
    odometry.track(frame)
    moved = views.render(0.1, x + 0.1 * np.cos(theta), y + 0.1 * np.sin(theta), theta - 0.03)
    assert views.mount.planar(odometry.track(moved)) == pytest.approx((0.1, 0, -0.03), abs=0.002)


def test_a_frame_depends_on_seed_time_and_pose_alone(views):
    first = views.render(1.0, 2.0, 3.0, 0.5)
    later = views.render(2.0, 2.0, 3.0, 0.5)
    assert np.array_equal(first.left, StereoViews().render(1.0, 2.0, 3.0, 0.5).left)
    assert np.std(first.left - later.left.astype(float)) == pytest.approx(2.8, abs=0.3)
    assert np.std(first.left - StereoViews(1).render(1.0, 2.0, 3.0, 0.5).left.astype(float)) > 20


@pytest.mark.parametrize("size", [(0, 0), (640, 100), (100_000, 100_000)])
def test_useless_sizes_are_refused(size):
    with pytest.raises(InputError, match="views cannot be"):
        StereoViews(size=size)
