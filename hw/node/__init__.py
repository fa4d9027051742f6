"""The process on the vehicle."""
