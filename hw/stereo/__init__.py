"""Stereo visual odometry with OpenCV: calibration, image sources and tracking."""
