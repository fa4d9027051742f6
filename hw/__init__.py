"""The robot side: wire protocol, node, wheel tracking, stereo and pose estimation."""
