"""Checks on the arguments of public functions, which refuse a wrong kind as an `InputError`."""

import os
from pathlib import Path

from controllers.base.errors import InputError
from controllers.base.textfiles import user_path


def path_argument(name: str, value: object) -> Path:
    """The path in a string or a path-like object, with a leading ~ expanded."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise InputError(f"{name}: should be a path; got {value!r:.60}")
    return user_path(text)
