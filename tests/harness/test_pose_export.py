import math
import re
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest

from harness import api
from hw.pose.poses import Mount
from hw.pose.trajectories import read_trajectory, tum_lines
from plants.emulator.stereo_views import StereoViews

CAMERA = Mount(frame="camera")
STEREO = "stereo", "left", "right", "--calib", "calib.txt", "--rate", 10


def circle(mount, times, v=0.6, omega=0.3):
    angles = [(t, omega * t) for t in times]
    r = v / omega
    return [mount.pose(t, r * math.sin(a), r * (1 - math.cos(a)), a) for t, a in angles]


@pytest.fixture
def states(cli):
    def run(source, frame="camera", *options):
        if not isinstance(source, Path):
            Path("run.txt").write_text("".join(tum_lines(source)))
            source = "run.txt"
        result = cli("poses", source, "--frame", frame, "--out", "new/states.csv", *options)
        assert result.status == 0, result.err
        table = pd.read_csv("new/states.csv")
        table.index += 1
        table.attrs = {"out": result.out, "err": result.err}
        return table

    return run


def flagged(table):
    return table.status[table.status != "ok"].to_dict()


def path_length(table):
    return float(re.search(r"path (\S+) m", table.attrs["out"])[1])


@pytest.mark.parametrize("frame", ["camera", "body"])
@pytest.mark.parametrize(("rate", "v"), [(20, 0.6), (10, 15.0), (1, 0.6)])
def test_a_circle_gives_its_speed_and_yaw_rate(states, frame, rate, v):
    table = states(circle(Mount(frame=frame), np.arange(15 * rate) / rate, v), frame)
    assert list(table) == ["t", "x", "y", "theta", "v", "omega", "status"]
    assert (flagged(table), table.attrs["err"]) == ({}, "")
    assert np.allclose(table[["v", "omega"]].iloc[5:], [v, 0.3], rtol=0.02)
    assert np.allclose(table.y, v / 0.3 * (1 - np.cos(0.3 * table.t)), atol=0.01)
    assert np.allclose(np.unwrap(table.theta), 0.3 * table.t, atol=0.003)


def test_jumps_gaps_and_duplicates_are_marked_and_are_not_travel(states):
    times = np.r_[0:40, 39, 41:100, 200:240] / 20
    poses = circle(CAMERA, times)
    poses[60:] = [pose._replace(position=np.add(pose.position, [5, 0, 0])) for pose in poses[60:]]
    table = states(poses)
    assert flagged(table) == {41: "duplicate", 61: "jump", 101: "gap"}
    assert "jump: 1, at line 61" in table.attrs["out"]
    assert table.v.max() < 0.62
    assert path_length(table) == pytest.approx(0.6 * (4.9 + 1.95), abs=0.06)


def test_settings_place_the_camera(states, cli):
    Path("rig.toml").write_text("[mount]\nx = 1.5\npitch = 0.3")
    spin = circle(Mount(frame="camera", x=1.5, pitch=0.3), np.arange(60) / 20, v=0.0)
    assert abs(states(spin, "camera", "--settings", "rig.toml")[["x", "y", "v"]]).max().max() < 1e-4
    for text, cause in (("max_gaps = 1", "'max_gap'?"), ("mount.frame = 'body'", "contradicts")):
        Path("rig.toml").write_text(text)
        result = cli("poses", "run.txt", "--frame=camera", "--out=o.csv", "--settings=rig.toml")
        assert result.status == 2
        assert cause in result.err


def test_the_wrong_frame_is_pointed_out(states):
    poses = circle(Mount(frame="camera", map="level"), np.arange(20) / 20)
    assert "tilted by about 90°" in states(poses, "body").attrs["err"]


@pytest.fixture
def images(cli):
    """Twelve pairs of a drive at 1 m/s, in the working folder."""
    views = StereoViews(size=(320, 240))
    for k in range(12):
        for side, image in zip(("left", "right"), views.render(k, k / 10, 0, 0)[1:], strict=True):
            Path(side).mkdir(exist_ok=True)
            cv2.imwrite(f"{side}/{k}.png", image)
    matrix, baseline = views.calibration.matrix, views.calibration.baseline
    rows = [(matrix @ np.c_[np.eye(3), [-x, 0, 0]]).ravel() for x in (0, baseline)]
    np.savetxt("calib.txt", rows)
    return views


def test_stereo_writes_tum_and_leaves_out_lost_frames(cli, images):
    cv2.imwrite("left/5.png", np.zeros((240, 320), np.uint8))
    result = cli(*STEREO, "--out", "run.txt")
    assert result.status == 0
    assert "11 of 12 frames tracked" in result.out
    assert "lost in 1 frame(s), first at left/5.png" in result.err
    rows = np.loadtxt("run.txt", delimiter=" ")
    assert rows[0].tolist() == [0, 0, 0, 0, 0, 0, 0, 1]
    assert rows[:, 0].tolist() == [k / 10 for k in range(12) if k != 5]
    assert rows[-1, 1:4] == pytest.approx(images.mount.pose(0, 1.1, 0, 0).position, abs=0.01)


def test_stereo_is_told_the_size_of_a_square(cli, images):
    np.savetxt("calib.txt", np.loadtxt("calib.txt") * np.tile([1, 1, 1, 40], 3))
    assert cli(*STEREO, "--out", "run.txt").status == 2
    assert "path 1.1" in cli(*STEREO, "--out", "run.txt", "--square", 0.025).out.replace(
        "1.09", "1.1"
    )


def test_the_api_takes_paths_as_text(images):
    Path("rig.toml").write_text("mount.x = 1.5")
    assert "12 of 12 frames" in api.export_odometry("left", "right", ["calib.txt"], "run.txt", 10)
    api.export_odometry("left", "right", "calib.txt", "same.txt", 10)
    assert Path("same.txt").read_text() == Path("run.txt").read_text()
    api.export_states("run.txt", "camera", "run.csv", settings_file="rig.toml")
    assert len(pd.read_csv("run.csv")) == 12


def test_a_failed_run_leaves_the_old_output(cli, images):
    Path("run.txt").write_text("earlier work")
    swapped = cli("stereo", "right", "left", *STEREO[3:], "--out", "run.txt")
    Path("right/7.png").write_bytes(b"torn")
    damaged = cli(*STEREO, "--out", "run.txt")
    assert (swapped.status, damaged.status) == (2, 2)
    assert "swapped" in swapped.err
    assert damaged.err == "error: right/7.png: is damaged, or not an image\n"
    assert Path("run.txt").read_text() == "earlier work"


def test_no_output_replaces_an_input(cli, images):
    Path("run.txt").write_text("".join(tum_lines(circle(CAMERA, [0, 0.1]))))
    Path("link.txt").symlink_to("run.txt")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    poses = "poses", "run.txt", "--frame", "camera"
    for command, outs in (
        (STEREO, ["calib.txt", "left/../right/3.png", "left", "calib.txt/below"]),
        (poses, ["run.txt", "link.txt", "absent/../run.txt", "."]),
    ):
        assert [cli(*command, "--out", out).status for out in outs] == [2, 2, 2, 2]
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@pytest.mark.parametrize(
    "calibration", ["stereo/kitti06/calib.txt", "calibration/orbslam3_KITTI04-12.yaml"]
)
def test_kitti_ends_within_one_and_a_half_percent(cli, states, public_data, calibration):
    folder = public_data / "stereo/kitti06"
    options = "--calib", public_data / calibration, "--rate", 10, "--out", "kitti.txt"
    result = cli("stereo", folder / "image_l", folder / "image_r", *options)
    assert result.status == 0
    assert ("is for 1241x376 images, but these are 1226x370" in result.err) == (
        "orb" in calibration
    )
    poses, truth = (read_trajectory(p, 10).poses for p in ("kitti.txt", folder / "poses.txt"))
    assert len(poses) == 51
    assert math.dist(poses[-1].position, truth[-1].position) < 0.015 * 59.86
    ours, true = states(Path("kitti.txt")), states(folder / "poses.txt", "camera", "--rate", 10)
    assert flagged(ours) == {}
    assert abs(math.degrees(true.theta[51])) == pytest.approx(1.0, abs=0.1)
    # Over the first second the truth turns evenly, and the images show otherwise.
    assert np.ptp(np.degrees(ours.theta - true.theta).loc[13:]) < 0.25


@pytest.mark.parametrize("calibration", ["orbslam3_EuRoC.yaml", "orbslam3_old_EuRoC.yaml"])
def test_a_real_camera_at_rest_stays_within_a_centimetre(cli, public_data, calibration):
    folder, file = public_data / "stereo/euroc_still", public_data / "calibration" / calibration
    assert cli("stereo", folder / "left", folder / "right", "--calib", file, "--out=o").status == 0
    rows = np.loadtxt("o")
    assert rows[:, 0] - 1403715274.312143 == pytest.approx(np.arange(10) / 20, abs=1e-5)
    assert np.linalg.norm(rows[:, 1:4], axis=1).max() < 0.01


@pytest.fixture
def public(states, public_data):
    def run(name, *options):
        table = states(public_data / f"trajectories/{name}.txt", *options)
        warnings = table.attrs["err"].splitlines()
        # That drone's poses are of an IMU which lies on its side.
        assert ["tilted" in line for line in warnings] == [True] * (name == "V102")
        return table

    return run


def test_a_wheeled_robot_with_one_jump_agrees_with_its_lidar(public):
    table = public("4th_floor_orb_slam3")
    assert (len(table), flagged(table)) == (2616, {2425: "jump"})
    assert path_length(table) == pytest.approx(66, rel=0.03)
    assert path_length(public("4th_floor_lego_loam")) == pytest.approx(66, rel=0.03)
    assert abs(table.v).max() < 1


def test_a_wheeled_robot_with_many_jumps(public):
    table = public("1st_floor_orb_slam3")
    smaller = [99, 106, 113, 359]  # Each is 0.17 m or more in 50 ms, at about 0.6 m/s.
    assert flagged(table) == dict.fromkeys([142, 184, 325, *smaller], "jump")
    assert abs(table.v).max() < 1.2


def test_nanosecond_stamps_and_key_frames(public):
    table = public("f_dataset-MH01_stereo")
    assert (len(table), flagged(table)) == (3682, {})
    assert table.t.diff().median() == pytest.approx(0.05, abs=1e-5)
    table = public("kf_dataset-MH01_stereo")
    assert (len(table), table.status[48]) == (155, "gap")
    assert table.t[48] - table.t[47] == pytest.approx(24.4, abs=1e-3)


def test_duplicates_and_sign_flips_of_a_drone(public):
    table = public("V102", "body")
    assert flagged(table) == {787: "jump"} | dict.fromkeys([433, 684, 736, 788], "duplicate")
    assert abs(table.omega).max() < 3.5


def test_a_car_needs_a_rate_and_does_not_jump(public, cli, public_data):
    table = public("kitti10_gt", "camera", "--rate", 10)
    assert (len(table), flagged(table)) == (1201, {})
    assert table.v.sum() / 10 == pytest.approx(919.5, rel=0.01)
    result = cli("poses", public_data / "trajectories/kitti10_gt.txt", "--frame=camera", "--out=o")
    assert result.status == 2
    assert "--rate" in result.err
