"""Example scripts for the Python API."""
