"""The drive against other DDS participants in this process. test_rclpy.py has real ROS 2 nodes."""

import os
from contextlib import ExitStack, closing
from itertools import count

import pytest
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from controllers.base.config import parse_table
from controllers.base.errors import InputError
from hw.ros2 import dds
from hw.ros2.dds import Participant, Publisher, Subscription
from hw.ros2.drive import Ros2Drive, Ros2Poses
from hw.ros2.messages import Bool, Twist
from hw.ros2.options import DriveOptions
from tests.harness.rigs import wait_until
from tests.hw.ros2.samples import TWIST, odometry


@pytest.fixture
def opened(namespace):
    with ExitStack() as stack:
        yield lambda device: stack.enter_context(closing(device))


def feed(poses, device):
    """Publish until the device is content. Gives the last stamp."""
    stamps = (7 + k / 20 for k in count())

    def content():
        feed.stamp = next(stamps)
        poses.publish(odometry(feed.stamp))
        return not device.trouble()

    wait_until(content)
    return feed.stamp


def test_commands_carry_the_robots_own_time_and_end_with_zeros(opened):
    robot = opened(Participant(0))
    commands = Subscription(robot, "/a200/cmd_vel", "TwistStamped", "reliable")
    poses = Publisher(robot, "/platform/odom", "Odometry", "best_effort")
    options = {"namespace": "/a200/", "odom": "/platform/odom", "cmd_vel_type": "TwistStamped"}
    with closing(Ros2Drive(**options)) as drive:
        stamp = feed(poses, drive)
        assert drive.poses()[-1].time == pytest.approx(stamp)
        drive.write(0.25, -0.5)
        ((_, sent),) = commands.take()
    assert (sent.twist, sent.header.frame_id) == (TWIST, "base_link")
    assert sent.header.stamp == odometry(stamp).header.stamp
    ((_, last),) = commands.take()
    assert (last.twist.linear.x, last.twist.angular.z) == (0, 0)


def test_the_stop_topic_is_the_stop_button_and_must_have_a_publisher(opened):
    robot, drive = opened(Participant(0)), opened(Ros2Drive(odom="", stop="e_stop"))
    _ = Subscription(robot, "/cmd_vel", "Twist", "best_effort")
    wait_until(lambda: "nothing publishes /e_stop" in drive.trouble())
    stop = Publisher(robot, "/e_stop", "Bool", "reliable")
    wait_until(lambda: not drive.trouble())
    for pressed in (True, False):
        stop.publish(Bool(pressed))
        wait_until(lambda: drive.read().stop_button == pressed)  # noqa: B023
        assert drive.read().stop_button == pressed


def test_a_subscriber_that_leaves_is_trouble(opened):
    drive = opened(Ros2Drive(odom=""))
    with closing(Participant(0)) as robot:
        _ = Subscription(robot, "/cmd_vel", "Twist", "best_effort")
        wait_until(lambda: not drive.trouble())
    wait_until(lambda: "nothing subscribes to /cmd_vel" in drive.trouble())


@pytest.mark.parametrize(
    ("topic", "kind", "options", "trouble"),
    [
        ("/cmd_vel", "TwistStamped", {}, "is TwistStamped, not Twist; change 'cmd_vel_type'"),
        ("/a200/cmd_vel", "Twist", {}, "ROS domain 0; there is /a200/cmd_vel (Twist)"),
        ("/cmd_vel", "Twist", {"domain": 3}, "ROS domain 3, and no other topic is seen"),
        ("/cmd_vel", "Twist", {"cmd_vel_qos": "best_effort"}, "reliability; change 'cmd_vel_qos'"),
    ],
)
def test_a_mismatch_is_named(opened, topic, kind, options, trouble):
    _ = Subscription(opened(Participant(0)), topic, kind, "reliable")
    drive = opened(Ros2Drive(**options))
    wait_until(lambda: trouble in drive.trouble())


def test_a_subscriber_that_wants_old_commands_is_named(opened):
    robot, latched = opened(Participant(0)).entity, Qos(Policy.Durability.TransientLocal)
    _ = DataReader(robot, Topic(robot, "rt/cmd_vel", Twist), latched)
    drive = opened(Ros2Drive())
    wait_until(lambda: drive.trouble().endswith("in its QoS durability"))


def test_a_pose_source_stands_alone_in_the_domain_of_the_environment(opened, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", " 42")
    source = opened(Ros2Poses(odom="slam/odom"))
    assert source.trouble().startswith("nothing publishes /slam/odom in ROS domain 42")
    feed(Publisher(opened(Participant(42)), "/slam/odom", "Odometry", "reliable"), source)
    assert source.poses()[-1].position == (1, 2, 3)


def test_the_configuration_may_be_a_file_and_a_wrong_one_is_refused(opened, monkeypatch, tmp_path):
    file = tmp_path / "cyclone.xml"
    file.write_text(f"<CycloneDDS><Domain>{os.environ['CYCLONEDDS_URI']}</Domain></CycloneDDS>")
    monkeypatch.setenv("CYCLONEDDS_URI", file.as_uri())
    Ros2Poses().close()
    file.write_text(
        file.read_text().replace('Interface address="127.0.0.1"', 'Interface name="no"')
    )
    with pytest.raises(InputError, match="CYCLONEDDS_URI"):
        Ros2Poses()


def test_ros_confined_to_this_host_uses_only_loopback(opened, monkeypatch):
    monkeypatch.delenv("CYCLONEDDS_URI")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    assert '<NetworkInterface address="127.0.0.1"/>' in dds._configuration()
    assert "nothing publishes" in opened(Ros2Poses()).trouble()


@pytest.mark.parametrize("written", ["twiststamped", "geometry_msgs/msg/TwistStamped"])
def test_a_type_is_read_as_ros_tools_print_it(written):
    options = parse_table(DriveOptions, {"cmd_vel_type": written}, "options")
    assert options.cmd_vel_type == "TwistStamped"


@pytest.mark.parametrize(
    ("options", "domain", "cause"),
    [
        ({"cmd_vel": "cmd vel"}, "", "'cmd_vel': 'cmd vel' is not a ROS name"),
        ({"cmd_vel": "/"}, "", "'cmd_vel'"),
        ({"odom_type": "Imu"}, "", "'odom_type': should be 'Odometry'"),
        ({"domain": 233}, "", "'domain'"),
        ({"namspace": "a"}, "", "namespace"),
        ({}, "one", "ROS_DOMAIN_ID should be from 0 to 232; got 'one'"),
    ],
)
def test_a_wrong_option_is_named(namespace, monkeypatch, options, domain, cause):
    monkeypatch.setenv("ROS_DOMAIN_ID", domain)
    with pytest.raises(InputError, match=cause):
        Ros2Drive(**options)
