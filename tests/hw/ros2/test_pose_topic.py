import pytest
from rosbags.typesys import Stores, get_typestore

from hw.ros2 import messages as m
from hw.ros2.options import TYPES
from hw.ros2.pose_topic import PoseTopic
from tests.hw.ros2.samples import TWIST, odometry


def fed(rate=20.0, count=10):
    topic = PoseTopic("/odom")
    for k in range(count):
        topic.add(1, odometry(100 + k / rate), now=k / rate)
    return topic, (count - 1) / rate


def test_each_message_has_the_bytes_of_its_real_definition():
    store, whole = get_typestore(Stores.ROS2_HUMBLE), odometry(12.25)
    stamped = m.TwistStamped(whole.header, TWIST), m.PoseStamped(whole.header, whole.pose.pose)
    samples = TWIST, whole, m.PoseWithCovarianceStamped(whole.header, whole.pose), *stamped
    samples += (m.Bool(True),)
    assert {type(sample).__name__ for sample in samples} == set(TYPES)
    for sample in samples:
        name, data = TYPES[type(sample).__name__], sample.serialize(use_version_2=False)
        assert store.serialize_cdr(store.deserialize_cdr(data, name), name) == data
    read = store.deserialize_cdr(whole.serialize(use_version_2=False), TYPES["Odometry"])
    assert (read.pose.pose.position.y, read.pose.pose.orientation.w) == (2.0, 0.8)
    assert (read.twist.twist.linear.x, read.twist.twist.angular.z) == (0.25, -0.5)


def test_poses_keep_their_stamps_and_are_given_once():
    topic, now = fed(rate=5.0)
    last = topic.take()[-1]
    assert (last.time, last.position, last.quat_xyzw) == (101.8, (1, 2, 3), (0, 0, 0.6, 0.8))
    assert (topic.trouble(now), topic.take()) == ("", [])


@pytest.mark.parametrize(
    ("feeding", "later", "trouble"),
    [
        ({"rate": 2.0}, 0.0, "comes at about 2 Hz; the node needs 5 Hz"),
        ({"rate": float("inf")}, 0.0, "stamps of /odom do not advance"),
        ({"count": 3}, 0.0, "has only just begun"),
        ({"count": 1}, 0.6, "is silent; the node needs 5 Hz or more, also at rest"),
        ({}, 0.6, "is silent"),
    ],
)
def test_a_topic_that_cannot_steer_a_vehicle_says_why(feeding, later, trouble):
    topic, now = fed(**feeding)
    assert trouble in topic.trouble(now + later)


@pytest.mark.parametrize(
    ("publisher", "stamp", "frames", "trouble"),
    [
        (1, 100.5, ("map", "base_link"), "from odom > base_link to map > base_link"),
        (1, 100.5, ("odom", "camera"), "to odom > camera"),
        (2, 100.5, ("odom", "base_link"), "it was restarted, or there are two"),
        (1, 0.5, ("odom", "base_link"), "the clock of /odom went back"),
    ],
)
def test_another_frame_publisher_or_clock_is_another_map(publisher, stamp, frames, trouble):
    topic, now = fed()
    before = topic.take()[-1]
    topic.add(publisher, odometry(stamp, *frames), now)
    assert trouble in topic.trouble(now)
    for k in range(1, 6):
        topic.add(publisher, odometry(stamp + k / 20, *frames), now)
    assert ({pose.map_id for pose in topic.take()}, topic.trouble(now)) == ({before.map_id + 1}, "")
