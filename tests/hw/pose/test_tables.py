"""Text files as people's tools write them give the right states, or a warning with the cause."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hw.pose.poses import Mount, Pose
from hw.pose.trajectories import read_trajectory, tum_lines
from tests.hw.pose.arc import BODY, EPOCH, LAST_STATE, arc, assert_is_the_arc, play

P, Q, WQ = "{x},{y},{z}", "{i},{j},{k},{w}", "{w},{i},{j},{k}"
TUM = f"{{t}},{P},{Q}".replace(",", " ")


def ros(pose, position="position", rotation="orientation"):
    return ",".join(
        [*(f"{pose}{position}.{a}" for a in "xyz"), *(f"{pose}{rotation}.{a}" for a in "xyzw")]
    )


def text(header, row, poses=None):
    lines = []
    for n, pose in enumerate(poses or arc()):
        (x, y, z), ns = pose.position, round(pose.t * 1e9)
        yaw, matrix = BODY.planar(pose)[2], " ".join(map(str, pose.matrix()[:3].ravel()))
        fields = dict(zip("xyzijkw", (x, y, z, *pose.quat_xyzw), strict=True))
        fields |= {"n": n, "t": pose.t, "ms": ns // 10**6, "ns": ns, "unix": EPOCH * 10**9 + ns}
        fields |= {"sec": EPOCH + ns // 10**9, "nsec": ns % 10**9, "matrix": matrix, "yaw": yaw}
        fields |= {"deg": math.degrees(yaw), "compass": 90 - math.degrees(yaw)}
        lines.append(row.format(**fields, xmm=1000 * x, ymm=1000 * y))
    return "\n".join([header, *lines, ""])


@pytest.fixture
def run(cli):
    def run(content, *options, frame="body"):
        Path("run.txt").write_text(content, encoding="utf-8")
        return play(cli, "run.txt", "--frame", frame, *options)

    return run


DUMP = (
    "header:\n  stamp:\n    sec: {sec}\n    nanosec: {nsec}\n  frame_id: 'map'\npose:\n"
    "  position:\n    x: {x}\n    y: {y}\n    z: {z}\n  orientation:\n    x: {i}\n    y: {j}\n"
    "    z: {k}\n    w: {w}\n  covariance:\n  - 0.0\n  - 0.0\n---"
)
CLEAR = {
    "split": (f"header.stamp.sec,header.stamp.nanosec,{ros('')}", f"{{sec}},{{nsec}},{P},{Q}"),
    "sec and nsec": ("#sec,nsec,x,y,z,qx,qy,qz,qw", f"{{sec}},{{nsec}},{P},{Q}"),
    "two whole stamps": ("time_s,time_ns,x,y,yaw", "{t},{unix},{x},{y},{yaw}"),
    "transform": (
        f"%time,field.header.stamp,field.child_frame_id,{ros('field.', 'translation', 'rotation')}",
        f"{{n}},{{unix}},rover,{P},{Q}",
    ),
    "date and stamp": (
        f"time,.header.stamp.secs,.header.stamp.nsecs,{ros('.pose.')}",
        f"2024/03/05/10:15:00.0{{n:02}},{{sec}},{{nsec}},{P},{Q}",
    ),
    "dates": ("Time,X,Y,Yaw", "2024-03-05 10:15:{t:06.3f}+02:00,{x},{y},{yaw}"),
    "nested names": (
        "rosbagTimestamp,stamp,secs,nsecs,position,x,y,z,orientation,x,y,z,w,linear,x,y,z",
        f"{{n}},,{{sec}},{{nsec}},,{P},,{Q},,9,9,9",
    ),
    "repeated names": ("t,x,y,z,x,y,z,w", f"{{t}},{P},{Q}"),
    "repeated names, w first": ("t,x,y,z,w,x,y,z", f"{{t}},{P},{WQ}"),
    "with a twist and a covariance": (
        f"stamp,twist.linear.x,twist.linear.y,{ros('pose.pose.')},pose.covariance",
        f'{{t}},9,9,{P},{Q},"[0. 0., 1.]"',
    ),
    "plotjuggler": (
        "__time,/odom/header/stamp/nanosec,/odom/header/stamp/sec,/imu/x,/odom/pose/position/x,"
        "/odom/pose/position/y,/odom/pose/orientation/yaw",
        "{n},,,7,,,\n{n},{nsec},{sec},,{x},{y},{yaw}",
    ),
    "label": ("# columns: timestamp tx ty tz qx qy qz qw sx sy", f"{TUM} 0 0"),
    "prose": ("# We log time x y z qw qx qy qz", f"{{t}},{P},{WQ}".replace(",", " ")),
    "lists of axes": ("# time, position (x, y, z), q (w, x, y, z)", f"{{t}},{P},{WQ}"),
    "camel case": ("timeMs\tposX\tposY\tnote\theadingDeg", "{ms}\t{xmm:.3f}e-3\t{y}\t\t{deg}"),
    "units": ("t [ms] x [mm] y (mm) θ [°]", "{ms} {xmm} {ymm} {deg}"),
    "unit suffixes": ("t_ms;x_mm;y_mm;v_x;yaw_rate;yaw_deg", "{ms};{xmm};{ymm};9;9;{deg}"),
    "a row of units": ("t,x,y,yaw\nms,mm,mm,deg", "{ms},{xmm},{ymm},{deg}"),
    "a # in a cell": ("t,note,x,y,yaw", "{t},lap #{n}; dry,{x},{y},{yaw}\n# a, b"),
    "tv_sec": ("tv_sec,tv_nsec,px,py,pz,ow,ox,oy,oz", f"{{sec}},{{nsec}},{P},{WQ}"),
    "east and north": ("east [mm],north [mm],yaw,elapsed_ms", "{xmm},{ymm},{yaw},{ms}"),
    "topic echo --csv": ("", f"{{sec}},{{nsec}},odom,base_link,{P},{Q},0.0,0.0"),
    "vins": ("", f"{{unix}},{P},{WQ},0.5,0,0,"),
    "stamped kitti": ("", "{t} {matrix}"),
    "4x4": ("", "{t} {matrix} 0 0 0 1"),
    "pandas with no names": ("0 1 2 3 4 5 6 7", TUM),
    "topic echo": ("", DUMP),
    "point cloud": (
        "# .PCD v0.7\nFIELDS x y z intensity roll pitch yaw time\nSIZE 4 4 4 4 4 4 4 8\n"
        "VIEWPOINT 0 0 0 1 0 0 0\nDATA ascii",
        "{x} {y} {z} {n} 0 0 {yaw} {t}",
    ),
}  # fmt: skip
DOUBTFUL = {
    "taking the quaternion as w x y z": ("", f"{{ns}},{P},{WQ},"),
    "taking the quaternion as x y z w": ("", f"{{sec}} {{nsec}} {TUM[4:]}"),
    "taking them as milliseconds": ("", f"{{ms}} {TUM[4:]}"),
    "taking 'q[0]' as the quaternion's w": (
        "t,position[0],position[1],position[2],q[0],q[1],q[2],q[3]", f"{{t}},{P},{WQ}",
    ),
    "the header's names were not recognised": ("t a b c d e f g", TUM),
    "taking the first column, 'Zeit'": ("Zeit,x,y,yaw", "{t},{x},{y},{yaw}"),
    "'yaw' names no unit and passes 2π": ("t,x,y,yaw", "{t},{x},{y},{deg}"),
    "as a compass": ("t,x,y,heading [deg]", "{t},{x},{y},{compass}"),
    "too large for their stated unit": ("t [s],x,y,yaw", "{unix},{x},{y},{yaw}"),
    "do not run; using '%time'": (f"%time,header.stamp,{ros('')}", f"{{unix}},0,{P},{Q}"),
    "taking that of 'pose1.position.x'": (
        f"%time,{ros('pose0.')},{ros('pose1.')},{ros('pose2.')}",
        f"{{ns}},0,0,0,0,0,0,1,{P},{Q},4,{{n}},0,0,0,0,1",
    ),
    "2 sources alternate, in the frames 'odom', 'map'": (
        "t,frame_id,x,y,yaw", "{t},odom,{x},{y},{yaw}\n{t}1,map,{y},{x},0",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CLEAR)
def test_a_file_that_explains_itself_is_read_without_a_word(run, name):
    assert_is_the_arc(run(text(*CLEAR[name])))


@pytest.mark.parametrize("warning", DOUBTFUL)
def test_what_is_assumed_is_said(run, warning):
    assert_is_the_arc(run(text(*DOUBTFUL[warning])), warning)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("", "{n} {matrix}", "--rate 10"),
        ("", f"{{n}} {TUM[4:]}", "--rate 10"),
        ("frame_id,x,y,yaw", "{n},{x},{y},{yaw}", "--rate 10"),
        ("t,x,y,yaw", "0,{x},{y},{yaw}", "--rate 10"),
        ("t,x,y,yaw", "{ms},{xmm},{ymm},{yaw}", "--unit mm --time-unit ms"),
        ("t,a1_x,a1_y,a1_yaw,gt_x,gt_y,gt_yaw", "{t},{n},0,0,{x},{y},{yaw}", "--topic gt"),
        ("t,frame_id,x,y,yaw", "{t},map,{n},0,0\n{t},odom,{x},{y},{yaw}", "--topic odom"),
    ],
)
def test_an_option_says_what_the_file_does_not(run, header, row, options):
    assert_is_the_arc(run(text(header, row), *options.split()))


def test_angles_turn_about_z_then_y_then_x(tmp_path):
    (tmp_path / "a").write_text("t,x,y,roll,pitch,yaw\n0,0,0,0.3,-0.7,2.1")
    expected = Rotation.from_euler("ZYX", [2.1, -0.7, 0.3]).as_matrix()
    assert np.allclose(read_trajectory(tmp_path / "a").poses[0].matrix()[:3, :3], expected)


@pytest.mark.parametrize(
    ("frame", "axes"),
    [("camera", "-y -z x"), ("opengl", "-y z -x"), ("loam", "y z x"), ("ned", "x -y -z")],
)
def test_each_convention_of_axes_has_a_name(run, frame, axes):
    def turned(vector):
        return [vector["xyz".index(a[-1])] * (-1 if "-" in a else 1) for a in axes.split()]

    poses = [Pose(p.t, turned(p.position), (*turned(p.quat_xyzw), p.quat_xyzw[3])) for p in arc()]
    assert_is_the_arc(run("".join(tum_lines(poses)), frame=frame))


@pytest.mark.parametrize(
    ("written", "given", "fault"),
    [
        ("camera", "body", "nearly all travel is vertical"),
        ("body", "camera", "nearly all travel is sideways"),
        ("opengl", "camera", "only ever reverses"),
    ],
)
def test_the_wrong_axes_are_pointed_out_with_the_right_ones(run, written, given, fault):
    warning = run(text("", TUM, arc(Mount(frame=written))), frame=given).err
    assert fault in warning
    assert f"--frame {written}" in warning


def stamped(stamp, poses=None):
    return text("", TUM, [p._replace(t=stamp(n, p.t)) for n, p in enumerate(poses or arc())])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (text("", f"{{t}},{P},{WQ}".replace(",", " ")), "forward with --format euroc"),
        (stamped(lambda n, t: 52_000 + 5 * n, arc(rate=200, seconds=0.3)), "5 s apart"),
        (stamped(lambda n, t: n), "if they count frames give --rate"),
        (stamped(lambda n, t: t / 1000), "0.0001 s apart"),
        (stamped(lambda n, t: int(t)), "27 of 31 poses repeat the stamp"),
        (stamped(lambda n, t: n // 2 / 5 + n % 2 / 1000), "in bursts"),
        (stamped(lambda n, t: n // 5 / 2 + n % 5 / 10_000), "in bursts"),
        (text("t,x,y,yaw", "{t},{xmm},{ymm},{yaw}"), "moves at 500 m/s"),
        (text("t,x,y,yaw", "{t},{x},{y},{deg}", arc(seconds=0.5)), "may be in degrees"),
    ],
    ids=range(9),
)
def test_what_no_ground_robot_does_is_pointed_out(run, content, warning):
    assert warning in run(content).err


def test_a_pause_in_the_recording_is_no_burst(run):
    done = run(text("", TUM, [pose for n, pose in enumerate(arc(seconds=9)) if n % 15 < 5]))
    assert (done.err, done.statuses.count("gap")) == ("", 6)


@pytest.mark.parametrize(
    ("stamp", "summary", "warning"),
    [
        (
            lambda n, t: EPOCH + t if n else 0,
            "30 poses, 2.9 s",
            "a stamp of 0, the first at line 2",
        ),
        (lambda n, t: 100 + t if n > 2 else 0, "28 poses, 2.7 s", "3 pose(s) with a stamp of 0"),
        (lambda n, t: t + EPOCH * (n > 9), "31 poses, 2.9 s", "the clock changes at line 12"),
        (lambda n, t: t + EPOCH * (n < 9), "31 poses, 2.9 s", "the clock changes at line 11"),
    ],
)
def test_a_change_of_clock_is_no_duration(run, stamp, summary, warning):
    done = run(stamped(stamp))
    assert summary in done.out
    assert warning in done.err
    assert done.states[-1] == pytest.approx(LAST_STATE, abs=0.002)


def test_rows_out_of_order_are_sorted(run):
    assert_is_the_arc(run(text("", TUM, arc()[::-1])), "sorting them")


@pytest.mark.parametrize(
    ("offset", "every"), [((0, 0.5, 0), 1), ((0.15, 0, 0), 1), ((40, 3, 0), 3)]
)
def test_of_two_sources_one_is_taken(run, offset, every):
    others = [p._replace(position=np.add(p.position, offset)) for p in arc(rate=20)[1 :: 2 * every]]
    assert_is_the_arc(run(text("", TUM, sorted(arc() + others))), "two sources alternate")


def test_leaps_among_three_sources_are_not_speed(run):
    poses = [p._replace(position=np.add(p.position, (0, n % 3, 0))) for n, p in enumerate(arc())]
    done = run(text("", TUM, poses))
    assert "several sources may alternate" in done.err
    assert abs(done.states[:, 3]).max() < 1


def test_a_new_frame_is_a_jump(run):
    rows = text("t,frame_id,x,y,yaw", "{t},odom,{x},{y},{yaw}")
    done = run(rows.replace("odom", "map", 10))
    assert "the frame changes at line 12" in done.err
    assert done.statuses.index("jump") == 10


def test_a_text_file_needs_its_axes_and_running_stamps(cli):
    Path("run.txt").write_text(text("", TUM))
    assert "say which axes its poses have: --frame" in cli("poses", "run.txt").err
    Path("run.txt").write_text(stamped(lambda n, t: 0))
    assert "its stamps are all equal" in cli("poses", "run.txt", "--frame", "body").err
