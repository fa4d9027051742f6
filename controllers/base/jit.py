"""Compiling hot loops with numba, in strict IEEE 754 arithmetic and with a cache on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from controllers.base.code_cache import CodeCache

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use. Division by zero gives inf or NaN, and the GIL is released."""
    return _compile(function)


def inline(function: F) -> F:
    """Like `jit`, for a small function that must melt into its compiled callers."""
    return _compile(function, forceinline=True)


def jit_holding_gil(function: F) -> F:
    """Like `jit`, for code that calls a C library which is not thread-safe."""
    return _compile(function, nogil=False)


def bind(function: F, *example: object) -> F:
    """The machine code of a compiled function for arguments of exactly the example's types.

    This skips numba's type dispatch, which costs microseconds on large named tuples.
    """
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compile(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(error_model="numpy", **{"nogil": True, **options})(function)
    with suppress(RuntimeError, OSError):  # No folder can be written, so each process compiles.
        compiled._cache = CodeCache(compiled)
    return cast(F, compiled)
