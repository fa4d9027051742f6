"""The specification, the two controllers, the supervisor and its certificate."""
