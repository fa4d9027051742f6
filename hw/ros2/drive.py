"""A ROS 2 robot as the node's drive, and a ROS 2 topic as its poses."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress

from controllers.base.config import parse_table
from hw.drive import PoseSource, SpeedReading, TwistDrive
from hw.link.protocol import PoseReport
from hw.ros2.options import DriveOptions, PoseOptions
from hw.ros2.pose_topic import PoseTopic

try:
    from cyclonedds.core import DDSException

    from hw.ros2.dds import Participant, Publisher, Subscription
    from hw.ros2.messages import Header, Time, Twist, TwistStamped, Vector3
except ImportError as error:
    raise ImportError(f"ROS 2 needs an extra: pip install '.[ros2]' ({error})") from error


class Ros2Poses(PoseSource):
    """The poses of one topic. The arguments are the keys of `PoseOptions`."""

    def __init__(self, **options: object) -> None:
        self._connect(parse_table(PoseOptions, options, "ROS 2"))

    def poses(self) -> Iterable[PoseReport]:
        self._receive()
        return self._topic.take()

    def trouble(self) -> str:
        if self._subscription is None:
            return ""
        self._receive()
        now = time.monotonic()
        unmatched = self._topic.silent(now) and self._subscription.why_unmatched("odom")
        return unmatched or self._topic.trouble(now)

    def close(self) -> None:
        self._participant.close()

    def _connect(self, options: PoseOptions) -> None:
        self._participant = Participant(options.domain_id())
        self._topic = PoseTopic(options.whole_name(options.odom))
        self._subscription = None
        if options.odom:
            self._subscription = Subscription(
                self._participant, self._topic.name, options.odom_type, options.odom_qos
            )
        if options.odom and options.odom_type == "Odometry":
            logging.getLogger("debtgate").warning(
                "if %s comes from the wheels alone, it cannot see slip: the goal and the geofence "
                "drift with it",
                self._topic.name,
            )

    def _receive(self) -> None:
        for publisher, message in self._subscription.take() if self._subscription else ():
            self._topic.add(publisher, message, time.monotonic())


class Ros2Drive(TwistDrive, Ros2Poses):
    """Twists out and poses in. The arguments are the keys of `DriveOptions`.

    The twist is sent as it is, because the robot's own controller allows for skid. While parked it
    sends zeros.
    """

    def __init__(self, **options: object) -> None:
        chosen = self._options = parse_table(DriveOptions, options, "ROS 2")
        self._connect(chosen)
        topic = chosen.whole_name(chosen.cmd_vel)
        self._commands = Publisher(
            self._participant, topic, chosen.cmd_vel_type, chosen.cmd_vel_qos
        )
        self._stop, self._stopped = None, False
        if chosen.stop:
            topic = chosen.whole_name(chosen.stop)
            self._stop = Subscription(self._participant, topic, "Bool", "best_effort")

    def read(self) -> SpeedReading:
        heard = [message.data for _, message in self._stop.take()] if self._stop else []
        self._stopped = heard[-1] if heard else self._stopped
        return SpeedReading(stop_button=self._stopped or any(heard))

    def write(self, v: float, omega: float) -> None:
        twist = Twist(Vector3(v, 0.0, 0.0), Vector3(0.0, 0.0, omega))
        if self._options.cmd_vel_type == "Twist":
            self._commands.publish(twist)
        else:
            # The robot's timeout runs from this stamp, and its clock may be simulated. A stamp
            # of ours could lie in its future, and keep it driving after we are gone.
            header = Header(Time(*self._topic.stamp), self._options.frame_id)
            self._commands.publish(TwistStamped(header, twist))

    def trouble(self) -> str:
        deaf = self._stop.why_unmatched("stop") if self._stop else ""
        return self._commands.why_unmatched("cmd_vel") or Ros2Poses.trouble(self) or deaf

    def close(self) -> None:
        with suppress(DDSException):
            self.park()
            self._commands.flush()
        self._participant.close()
