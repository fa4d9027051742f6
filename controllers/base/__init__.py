"""Errors, files, compiling and threads. Nothing here knows of robots."""
