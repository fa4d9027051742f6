"""The `options` of the ROS 2 drive and pose source. docs/ros2.md explains each key."""

import os
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from controllers.base.config import Table
from controllers.base.errors import InputError

_LAST_DOMAIN = 232  # Above this, DDS runs out of port numbers.
_NAME = re.compile(r"(/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*)?/?", re.ASCII)
TYPES = {
    "Twist": "geometry_msgs/msg/Twist",
    "TwistStamped": "geometry_msgs/msg/TwistStamped",
    "Odometry": "nav_msgs/msg/Odometry",
    "PoseStamped": "geometry_msgs/msg/PoseStamped",
    "PoseWithCovarianceStamped": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "Bool": "std_msgs/msg/Bool",
}


def _ros_name(name: str) -> str:
    if not _NAME.fullmatch(name := name.strip()):
        raise ValueError(f"{name!r} is not a ROS name such as 'odom' or '/robot/platform/odom'")
    return name.rstrip("/")


def _short_type(written: object) -> object:
    """`Twist` for "twist", "geometry_msgs/Twist" or "geometry_msgs/msg/Twist"."""
    last = str(written).strip().rpartition("/")[2].lower()
    return next((name for name in TYPES if name.lower() == last), written)


Name = Annotated[str, Field(max_length=200), AfterValidator(_ros_name)]
Topic = Annotated[Name, Field(min_length=1)]
Reliability = Literal["reliable", "best_effort"]
CommandType = Annotated[Literal["Twist", "TwistStamped"], BeforeValidator(_short_type)]
PoseType = Annotated[
    Literal["Odometry", "PoseStamped", "PoseWithCovarianceStamped"], BeforeValidator(_short_type)
]


class GraphOptions(Table):
    """Where the robot's topics are."""

    namespace: Name = ""
    domain: Annotated[int, Field(ge=0, le=_LAST_DOMAIN)] | None = None
    """By default `ROS_DOMAIN_ID`, or 0."""

    def domain_id(self) -> int:
        if self.domain is not None:
            return self.domain
        text = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
        if not (text.isdecimal() and int(text) <= _LAST_DOMAIN):
            raise InputError(f"ROS_DOMAIN_ID should be from 0 to {_LAST_DOMAIN}; got {text!r}")
        return int(text)

    def whole_name(self, topic: str) -> str:
        """A topic's name from the root. One that begins with / is outside the namespace."""
        if topic.startswith("/"):
            return topic
        return "/" + f"{self.namespace}/{topic}".lstrip("/")


class PoseOptions(GraphOptions):
    odom: Topic = "odom"
    odom_type: PoseType = "Odometry"
    odom_qos: Reliability = "best_effort"
    """A best-effort reader matches every writer."""


class DriveOptions(PoseOptions):
    odom: Name = "odom"
    """Empty if the poses come from elsewhere."""
    cmd_vel: Topic = "cmd_vel"
    cmd_vel_type: CommandType = "Twist"
    cmd_vel_qos: Reliability = "reliable"
    """A reliable writer matches every volatile reader."""
    frame_id: Annotated[str, Field(max_length=200)] = "base_link"
    """Of a `TwistStamped`."""
    stop: Name = ""
    """A topic of `Bool`s that are true while the robot's emergency stop or lock is on."""
