"""Readers of recorded poses: text tables, message dumps and ROS bags."""
