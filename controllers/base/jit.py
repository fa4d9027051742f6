"""Compiling hot loops with numba, in strict IEEE 754 arithmetic and with a cache on disk."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(rb"^from ((?:controllers|hw|plants|harness)[\w.]*) import", re.MULTILINE)


def jit(function: F) -> F:
    """Compile on first use. Division by zero gives inf or NaN, and the GIL is released."""
    return _compile(function)


def inline(function: F) -> F:
    """Like `jit`, for a small function that must melt into its compiled callers."""
    return _compile(function, forceinline=True)


def bind(function: F, *example: object) -> F:
    """The machine code of a compiled function for arguments of exactly the example's types.

    This skips numba's type dispatch, which costs microseconds on large named tuples.
    """
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compile(function: F, **options: bool) -> F:
    # numba checks only the function's own file before it reuses cached code, and so would miss
    # a change to a callee. It names the cache file after __qualname__.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of the project modules that it imports names from."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = (name.decode() for name in _OWN_IMPORT.findall(source))
    below = "".join(_fingerprint(name) for name in imported if name in sys.modules)
    return hashlib.sha256(source + below.encode()).hexdigest()[:10]
