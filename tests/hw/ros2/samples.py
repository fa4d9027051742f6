from hw.ros2 import messages as m

TWIST = m.Twist(m.Vector3(0.25, 0.0, 0.0), m.Vector3(0.0, 0.0, -0.5))


def odometry(stamp, frame="odom", child="base_link"):
    header = m.Header(m.Time(*divmod(round(stamp * 1e9), 10**9)), frame)
    pose = m.Pose(m.Point(1.0, 2.0, 3.0), m.Quaternion(0.0, 0.0, 0.6, 0.8))
    spread = [0.0] * 36
    return m.Odometry(
        header, child, m.PoseWithCovariance(pose, spread), m.TwistWithCovariance(TWIST, spread)
    )
