"""A Husky-sized robot as a real rclpy node, run by the Python of a ROS 2 distribution.

It takes commands and gives poses, and speaks nothing else. Like `diff_drive_controller`, it stops
half a second after a command's stamp. It prints a line of JSON for each command.
"""

import argparse
import json
import math
import time

import rclpy
from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

RATE, LAG, TIMEOUT = 50, 0.15, 0.5


class Robot:
    def __init__(self, options):
        self.options = options
        self.node = node = rclpy.create_node("robot", namespace=options.namespace)
        qos = qos_profile_sensor_data if options.best_effort else 10
        self.pose_type = getattr(geometry, options.odom_type, Odometry)
        self.poses = node.create_publisher(self.pose_type, "odom", qos)
        node.create_subscription(getattr(geometry, options.cmd_vel_type), "cmd_vel", self.obey, qos)
        node.create_timer(1 / RATE, self.move)
        self.x, self.y, self.theta, self.v, self.omega = 2.0, -1.0, 0.5, 0.0, 0.0
        self.began = time.monotonic()
        self.moved, self.commanded, self.command = self.now(), -math.inf, (0.0, 0.0)

    def now(self):
        """A clock like a simulator's, far from the machine's."""
        return 100 + time.monotonic() - self.began

    def obey(self, message):
        twist, age = getattr(message, "twist", message), 0.0
        if hasattr(message, "header") and message.header.stamp.sec:
            age = self.now() - (message.header.stamp.sec + message.header.stamp.nanosec / 1e9)
        self.command, self.commanded = (twist.linear.x, twist.angular.z), self.now() - age
        seen = {"command": self.command, "age": age, "pose": (self.x, self.y, self.theta)}
        offered = self.node.get_publishers_info_by_topic(f"{self.options.namespace}/cmd_vel")
        taken = self.node.get_subscriptions_info_by_topic(f"{self.options.namespace}/cmd_vel")
        seen["hashes"] = [str(endpoint.topic_type_hash) for endpoint in (*offered, *taken)]
        print(json.dumps(seen), flush=True)

    def move(self):
        now = self.now()
        step, self.moved = now - self.moved, now
        v, omega = self.command if now - self.commanded < TIMEOUT else (0.0, 0.0)
        share = 1 - math.exp(-step / LAG)
        self.v += share * (v - self.v)
        self.omega += share * (omega - self.omega)
        self.x += step * self.v * math.cos(self.theta)
        self.y += step * self.v * math.sin(self.theta)
        self.theta += step * self.omega

        message = self.pose_type()
        message.header.frame_id = "odom"
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(now * 1e9), 10**9)
        pose = getattr(message.pose, "pose", message.pose)
        pose.position.x, pose.position.y = self.x, self.y
        pose.orientation.z, pose.orientation.w = math.sin(self.theta / 2), math.cos(self.theta / 2)
        self.poses.publish(message)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--namespace", default="")
    parser.add_argument("--cmd-vel-type", default="Twist")
    parser.add_argument("--odom-type", default="Odometry")
    parser.add_argument("--best-effort", action="store_true")
    rclpy.init(args=[])
    rclpy.spin(Robot(parser.parse_args()).node)
