"""A vehicle that speaks ROS 2, reached over DDS with no ROS installed."""
