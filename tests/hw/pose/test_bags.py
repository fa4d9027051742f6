import re
import shutil
import sqlite3
import sys
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from harness import api
from hw.pose.poses import Mount, Pose, on_ground
from tests.hw.pose.arc import EPOCH, LAST_STATE, arc, assert_is_the_arc, play

ODOMETRY, TF = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
STAMPED, TRANSFORM = "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/TransformStamped"
COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
STILL = [Pose(pose.t, (0.3, 0, 0), (0, 0, 0, 1)) for pose in arc()]


@cache
def types(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF not in store.fielddefs:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def message(store, kind, pose, frames, stamp):
    """A message of any type, with each field filled by its name and type."""

    def fill(kind, field):
        values = {"frame_id": frames[0], "child_frame_id": frames[1], "data": "", "seq": 0}
        values |= {"sec": stamp // 10**9, "nanosec": stamp % 10**9, "covariance": np.zeros(36)}
        turns = field in ("orientation", "rotation")
        values |= dict(zip("xyzw", pose.quat_xyzw if turns else pose.position, strict=False))
        values["transforms"] = [fill(TRANSFORM, "")] if kind == TF else None
        fields = store.fielddefs[kind][1]
        return store.types[kind](*(values[n] if n in values else fill(d[1], n) for n, d in fields))

    return fill(kind, "")


def stream(topic, kind, poses=None, frames=("odom", "base_link"), stamp=lambda t: EPOCH + t):
    """Messages that are received in bursts, so that only their headers have the true times."""
    return [
        (round((EPOCH + p.t) * 1e9) + 10**7 * (9 - n % 3 * 4), topic, kind, p, frames, stamp(p.t))
        for n, p in enumerate(poses or arc())
    ]


def write(name, *streams, storage="mcap", compress=None):
    ros1 = name.endswith(".bag")
    store, connections = types(ros1), {}
    if ros1:
        writer = rosbag1.Writer(name)
    else:
        writer = rosbag2.Writer(
            name, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
    if compress and ros1:
        writer.set_compression(writer.CompressionFormat[compress])
    elif compress:
        writer.set_compression(rosbag2.CompressionMode[compress], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for receipt, topic, kind, pose, frames, t in sorted(m for s in streams for m in s):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            encode = store.serialize_ros1 if ros1 else store.serialize_cdr
            data = encode(message(store, kind, pose, frames, round(t * 1e6) * 1000), kind)
            writer.write(connections[topic], receipt, data)
    return Path(name)


def only_file(bag):
    (file,) = (path for path in bag.iterdir() if path.name != "metadata.yaml")
    return file


def refusal(cli, *words):
    done = cli("poses", *words)
    assert (done.status, done.out) == (2, "")
    return done.err


@pytest.mark.parametrize("name", ["run", "run.bag"])
@pytest.mark.parametrize("kind", [ODOMETRY, STAMPED, COVARIANCE, TRANSFORM, TF])
def test_every_type_of_pose_is_read_by_its_header_stamps(cli, name, kind):
    done = play(cli, write(name, stream("/a", kind), stream("/b", "std_msgs/msg/String")))
    assert_is_the_arc(done)
    assert ", from /a" in done.out


@pytest.mark.parametrize("compress", [None, "FILE", "MESSAGE", "STORAGE"])
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_folders_and_lone_files_of_every_storage(cli, storage, compress):
    compress = None if (storage, compress) == ("sqlite3", "STORAGE") else compress
    bag = write("run", stream("/odom", ODOMETRY), storage=storage, compress=compress)
    shutil.copy(only_file(bag), lone := f"what? #1{only_file(bag).suffix}")
    for path in bag, bag / "metadata.yaml", lone:
        assert_is_the_arc(play(cli, path))


@pytest.mark.parametrize("compress", ["BZ2", "LZ4"])
def test_compressed_ros_1_bags(cli, compress):
    assert_is_the_arc(play(cli, write("run.bag", stream("/odom", ODOMETRY), compress=compress)))


def test_a_bag_with_no_message_definitions(cli):
    file = only_file(write("run", stream("/odom", ODOMETRY), storage="sqlite3"))
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert_is_the_arc(play(cli, "run"))


def test_a_split_bag_with_no_metadata_is_read_in_order(cli):
    Path("run").mkdir()
    for n, poses in (9, arc()[:12]), (10, arc()[12:]):
        only_file(write(f"part{n}", stream("/odom", ODOMETRY, poses))).rename(f"run/run_{n}.mcap")
    assert_is_the_arc(play(cli, "run"), "has no metadata.yaml")
    Path("run/metadata.yaml").write_text(
        "relative_file_paths: [run_9.mcap, run_10.mcap, run_11.mcap]"
    )
    assert_is_the_arc(play(cli, "run"), "run_11.mcap is missing")


def test_an_unfinished_mcap_gives_its_whole_chunks_and_is_left_alone(cli):
    file = only_file(write("run", stream("/odom", ODOMETRY)))
    file.write_bytes(cut := file.read_bytes()[:-300])
    assert_is_the_arc(play(cli, "run"), "is unfinished or cut short")
    assert file.read_bytes() == cut


def test_an_unclosed_database_gives_the_messages_in_its_journal(cli):
    file = only_file(write("run", stream("/odom", ODOMETRY), storage="sqlite3"))
    with closing(sqlite3.connect(file)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; PRAGMA journal_mode=WAL")
        with database:
            database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree("run", "cut")
    assert_is_the_arc(play(cli, "cut"), "was not closed")


@pytest.mark.parametrize(
    ("name", "storage", "spoil", "cause"),
    [
        ("run.bag", "", lambda data: data[:-900], "damaged or unfinished .* `rosbag reindex`"),
        ("run", "sqlite3", lambda data: data[:9000], "damaged or unfinished .* .recover"),
        ("run", "mcap", lambda data: data[:60] + bytes(9000) + data[9060:], "the bag is damaged"),
        ("run", "mcap", lambda data: data[:-28] + b"\xff" * 8 + data[-20:], "`mcap recover`"),
        ("run", "mcap", lambda data: data[:200], "(?s)cut short.*holds no poses"),
        ("run", "mcap", lambda data: b"", "ROS 2 bag that holds no poses: it has no messages"),
        ("run", "mcap", lambda data: b"hello", "is damaged or not a bag"),
    ],
)
def test_damage_is_named_with_its_remedy(cli, name, storage, spoil, cause):
    bag = write(name, stream("/odom", ODOMETRY), storage=storage)
    file = bag if bag.is_file() else only_file(bag)
    file.write_bytes(spoil(file.read_bytes()))
    assert re.search(cause, refusal(cli, bag))


@pytest.mark.parametrize(("name", "storage"), [("a", "mcap"), ("a", "sqlite3"), ("a.bag", "")])
def test_an_empty_bag_holds_no_poses(cli, name, storage):
    assert "bag that holds no poses" in refusal(cli, write(name, storage=storage))


def test_topics_are_listed_when_there_is_no_one_choice(cli):
    assert "no bag in it" in refusal(cli, ".")
    write("words", stream("/chat", "std_msgs/msg/String"))
    assert "holds no poses: its topics are /chat (String, 31)" in refusal(cli, "words")
    odometry, goal = stream("/odom", ODOMETRY), stream("/goal", STAMPED, STILL[:1])
    assert_is_the_arc(play(cli, write("one", odometry, goal, stream("/tf", TF, STILL))))
    write("two", odometry, stream("/slam", STAMPED, STILL))
    for options in (), ("--topic", "/gps"):
        assert "/odom (Odometry, 31), /slam (PoseStamped, 31)" in refusal(cli, "two", *options)
    assert_is_the_arc(play(cli, "two", "--topic", "odom"))


def test_the_one_transform_that_moves_is_taken(cli):
    spinning = [Mount(x=0.3).pose(p.t, 0, 0, 0)._replace(quat_xyzw=p.quat_xyzw) for p in arc()]
    write("run", stream("/tf", TF), stream("/tf", TF, spinning, ("base_link", "wheel")))
    done = play(cli, "run")
    assert_is_the_arc(done)
    assert "from /tf:odom:base_link" in done.out


def test_named_frames_are_chained_through_the_tree(cli):
    def drift(t):
        return on_ground(1 + t / 10, -2, 0.7)

    lidar = Mount(x=0.4, yaw=0.5).body_from_sensor()
    inverse = np.linalg.inv
    in_odom = [
        Pose.from_matrix(p.t, inverse(drift(p.t)) @ p.matrix() @ inverse(lidar)) for p in arc()
    ]
    write(
        "run",
        stream("/tf", TF, in_odom),
        stream("/tf", TF, [Pose.from_matrix(t, drift(t)) for t in (0, 1.5, 3)], ("/map", "/odom")),
        stream("/tf_static", TF, [Pose.from_matrix(0, lidar)], ("base_link", "lidar"), lambda t: 0),
    )
    assert "2 transforms move; name two frames" in refusal(cli, "run")
    assert "no transforms join 'map' to 'gps'" in refusal(cli, "run", "--topic", "/tf:map:gps")
    assert_is_the_arc(play(cli, "run", "--topic", "/tf:map:lidar"))
    x, y, theta = play(cli, "run", "--topic", "/tf:lidar:map").states[-1, :3]
    assert (x, y, theta) == pytest.approx((-LAST_STATE[0], LAST_STATE[1], -0.6), abs=0.01)


def test_of_two_publishers_on_one_topic_one_is_taken(cli):
    others = [pose._replace(t=pose.t + 0.05) for pose in arc(Mount(y=2.0))]
    write("run", stream("/odom", ODOMETRY, others, ("map", "base_link")), stream("/odom", ODOMETRY))
    assert_is_the_arc(play(cli, "run"), "2 sources alternate")
    assert play(cli, "run", "--topic", "/odom:map").states[0, 1] == 2.0


def test_an_exported_episode_reads_back(cli):
    api.run({"arms": ["gated"], "seeds": 1}, "logs/one", figures=False, mlflow=False)
    assert cli("export", "logs/one", "--out", "run.mcap").status == 0
    logged = api.read_steps("logs/one")[["x", "y"]].to_numpy()
    for options in (), ("--topic", "/tf"):
        done = play(cli, "run.mcap", *options)
        assert done.states[:, :2] == pytest.approx(logged, abs=0.005)
        assert (done.err, set(done.statuses)) == ("", {"ok"})


def test_an_optical_frame_has_camera_axes(cli):
    poses = arc(Mount(frame="camera", map="level"))
    assert_is_the_arc(
        play(cli, write("run", stream("/vo", ODOMETRY, poses, ("map", "cam_optical"))))
    )


def test_headers_with_no_stamps_fall_back_on_receipt(cli):
    done = play(cli, write("run", stream("/odom", ODOMETRY, stamp=lambda t: 0)))
    assert "do not run; using the times of receipt" in done.err
    assert "31 poses, 3.0 s" in done.out


def test_a_lost_trackers_messages_are_left_out(cli):
    lost = stream("/odom", ODOMETRY, [Pose(1.05, (np.nan, 0, 0), (0, 0, 0, 0))])
    assert_is_the_arc(
        play(cli, write("run", stream("/odom", ODOMETRY), lost)), "left out 1 message"
    )


def test_no_output_replaces_a_part_of_the_bag(cli):
    bag = write("run", stream("/odom", ODOMETRY))
    for out in only_file(bag), bag / "metadata.yaml":
        assert "is an input" in refusal(cli, bag, "--out", out)


def test_the_missing_extra_is_named(cli, monkeypatch):
    write("run", stream("/odom", ODOMETRY))
    monkeypatch.setitem(sys.modules, "rosbags", None)
    assert "needs the extra `ros2`" in refusal(cli, "run")
