"""Judges logs, and draws nothing."""
