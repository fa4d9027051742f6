"""Copying results into MLflow."""

from harness.results import Results


def publish(results: Results) -> None:
    """Not written yet."""
