import numpy as np
import pytest

from controllers.base.errors import InputError
from hw.pose.poses import Mount
from hw.pose.trajectories import read_trajectory, tum_lines

EPOCH = 1_700_000_000
MOUNT = Mount(roll=0.2, pitch=0.1, z=0.5)
POSES = [MOUNT.pose(EPOCH + k / 20, 0.03 * k, -0.01 * k, 3 + 0.04 * k) for k in range(8)]
TUM = "".join(tum_lines(POSES))
EUROC = (
    "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
)


def table(order, separator=",", scale=1, tail=""):
    rows = [(pose.t * scale, *pose.position, *pose.quat_xyzw) for pose in POSES]
    return "".join(separator.join(f"{row[i]:.9f}" for i in order) + tail + "\n" for row in rows)


W_FIRST = [0, 1, 2, 3, 7, 4, 5, 6]
DIALECTS = {
    "tum": TUM,
    "comments": f"# ground truth\n# timestamp tx ty tz qx qy qz qw\n\n{TUM}\n# end",
    "prose": f"# columns are: time x y z qx qy qz qw\n{TUM}",
    "pandas": ",t,x,y,z,qw,qx,qy,qz\n" + table([1, *W_FIRST]),
    "tabs and CRLF": TUM.replace(" ", " \t").replace("\n", " \r\n"),
    "nanoseconds": table(range(8), " ", 1e9),
    "euroc": f"{EUROC}\n{table(W_FIRST, scale=1e9)}",
    "euroc with no header": table(W_FIRST, scale=1e9),
    "euroc with velocities and biases": table(W_FIRST, ", ", 1e9, ",0" * 9),
    "tum with commas": table(range(8)),
    "named columns": "QW,qx,qy,qz,Time (s),x,y,z,note\n"
    + table([7, 4, 5, 6, 0, 1, 2, 3], tail=",dry"),
    "spreadsheet": "Run 3;;\n;;;\n" + TUM.replace(" ", ";").replace(".", ",") + ";;;\n",
    "decimal commas": TUM.replace(".", ","),
    "quoted": '"' + TUM.replace(".", ",").replace(" ", '","').replace("\n", '"\n"')[:-1],
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "run.txt").write_bytes(text.encode(encoding))
        return read_trajectory(tmp_path / "run.txt", **options)

    return read


def assert_same(poses, times):
    assert [pose.t for pose in poses] == pytest.approx(times, abs=1e-6, rel=0)
    assert np.allclose([p.matrix() for p in poses], [p.matrix() for p in POSES], atol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_poses(read, dialect, encoding):
    assert_same(read(DIALECTS[dialect], encoding).poses, [pose.t for pose in POSES])


def test_kitti_rows_need_a_rate(read):
    text = "\n".join(" ".join(map(str, pose.matrix()[:3].ravel())) for pose in POSES)
    assert_same(read(text, rate=10).poses, np.arange(8) / 10)
    with pytest.raises(InputError, match="no time stamps; give the rate"):
        read(text)
    for rate in (0, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="--rate must be"):
            read(text, rate=rate)


def test_a_stated_format_overrides_the_guess(read):
    assert_same(read(table(W_FIRST), format="euroc").poses, [pose.t for pose in POSES])


def test_nanoseconds_may_start_at_zero(read):
    poses = read("0 0 0 0 0 0 0 1\n50000000 0 0 0 0 0 0 1\n").poses
    assert [pose.t for pose in poses] == [0, 0.05]


def test_lines_are_those_of_the_file(read):
    assert read(DIALECTS["comments"]).places.tolist() == list(range(4, 12))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no poses"),
        ("# only a comment\n", "holds no poses"),
        ("PK\3\4\0\0 an archive", "not a text file"),
        (TUM[:-40], "line 8: has 5 values, but line 1 has 8"),
        (TUM + "1 0 0 nan 0 0 0 1", "line 9: 'nan' is not a finite number"),
        ("1 0 0 O 0 0 0 1\n" + TUM, "line 1: 'O' is not a finite number"),
        ("1 nan nan nan nan nan nan nan\n" + TUM, "line 1: 'nan' is not a finite number"),
        ("#VALUE!,0,0,0,0,0,0,1\n" + TUM, "line 1: '#VALUE!' is not a finite number"),
        ("1,0,,0,0,0,0,1", "line 1: '' is not a finite number"),
        ("1 0 0 0 0 0 0 0", "line 1: not a pose"),
        ("1 1e200 0 0 0 0 0 1", "line 1: not a pose"),
        ("1 0 0 0 0 1 0 0 0 0 -1 0", "line 1: not a pose"),
        ("1 2 3 4 5", "line 1: has 5 columns"),
        ("t,x,y,yaw\n0,1,5,0,0", "line 2: has 5 values, but the header has 4"),
        ("t,x,y,yaw\n0,0,0,0\n1,5,1,5,0,0", "line 3: has 6 values, but the header has 4"),
        ("t,x,y,yaw\n0,0,0,0\n1,0,,0", "line 3: '' is not a finite number"),
        ("t,x [px],y,yaw\n0,0,0,0", "column 'x .px.': the unit 'px' cannot be converted"),
        ('t,x,y,yaw\n0,950,0,0\n1,"1,050",0,0', "line 3: '1,050' may have thousands or decimals"),
        ("t,x,y,yaw\n05/03/2024 10:15:00,0,0,0", "line 2: .* a date must begin with its year"),
        ("sec,nsec,x,y,yaw\n1,0,0,0,0\n1,?,0,0,0", "line 3: '.' is not a finite number"),
        ("t,lat,lon,name\n0,61.4,23.8,a", "the header's names were not recognised"),
        ("FIELDS x y z\nDATA ascii\n0 0 0", "is a point cloud with no orientations"),
        ("VERSION 0.7\nDATA binary\n\0", "not a text file but a binary point cloud; poses are"),
    ],
)
def test_damage_is_named(read, text, cause):
    with pytest.raises(InputError, match=rf"run\.txt: {cause}"):
        read(text, rate=10)


@pytest.mark.parametrize("scale", [1e3, 1e6])
def test_dates_tell_their_unit(read, scale):
    assert_same(read(table(range(8), " ", scale)).poses, [pose.t for pose in POSES])


def test_euroc_truth_has_w_first(public_data):
    first = read_trajectory(public_data / "trajectories/MH01_GT.txt").poses[0]
    assert first.t == pytest.approx(1403636580.863556, abs=1e-6, rel=0)
    assert first.quat_xyzw == pytest.approx((0.691215, 0.474367, -0.307420, 0.450212), abs=1e-6)
