"""Machine code on disk, used only if it is whole and was compiled from the code now in memory.

numba's own cache looks at a function's file as it is on disk, and so misses a changed callee, a
constant from another module, and an edit made since the import. It also trusts what it reads.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _MixedCodeError(Exception):
    """A function was compiled, and something that it uses has been replaced since."""


class CodeCache(FunctionCache):  # type: ignore[misc]
    """A file for each signature of a function: a checksum of fingerprint and code, then the code.

    Whatever is wrong with a file, the function is compiled again.
    """

    def __init__(self, compiled: Dispatcher) -> None:
        function = compiled.py_func
        super().__init__(function)
        self.name = function.__qualname__
        self.source = _hash(Path(function.__code__.co_filename).read_bytes())
        """Its module as imported, which may also have taught numba operators and types."""
        self.compiled_as: str | None = None
        """Its fingerprint when it was first compiled, from which time its globals are frozen."""
        self._compiled = compiled
        self._fingerprints: dict[object, bytes] = {}

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code, or None. numba calls this before each compilation."""
        # Unless it hashes text, stored code needs only the runtime. The compiler is slow to load.
        rtsys.initialize(context)
        self._fingerprints.pop(signature, None)
        fingerprint = _Fingerprinter()
        try:
            self.compiled_as = fingerprint(self._compiled)
            whole = _hash([self.compiled_as, *map(fingerprint, _classes_in(signature))])
        except _MixedCodeError:
            self.compiled_as = "mixed"
            return None
        self._fingerprints[signature] = whole.encode()
        # Symbols are named after this, and those of a reloaded module must not meet the old ones.
        self._compiled.py_func.__qualname__ = f"{self.name}_{whole[:10]}"
        with suppress(Exception):
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(signature, code):
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store what was just compiled. A cache that cannot be written only costs time."""
        if signature not in self._fingerprints or not self._impl.check_cachable(result):
            return
        code, file = dumps(self._impl.reduce(result)), self._file(signature, result.codegen)
        draft = file.with_suffix(f".{uuid.uuid4().hex[:16]}")
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._checksum(signature, code) + code)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, signature: Any, codegen: Any) -> Path:
        platform = codegen.magic_tuple(), sys.version, numba.__version__, np.__version__
        module = Path(self._compiled.py_func.__code__.co_filename).stem
        name = self.name.replace("<", "").replace(">", "")
        return Path(self.cache_path, f"{module}.{name}-{_hash((signature, platform))[:16]}.nbc")

    def _checksum(self, signature: Any, code: bytes) -> bytes:
        return hashlib.sha256(self._fingerprints[signature] + code).digest()


class _Fingerprinter:
    """Hashes a value with all that the compiler would reach from it: code, constants, classes."""

    def __init__(self) -> None:
        self._known: dict[int, str] = {}

    def __call__(self, value: object) -> str:
        if not isinstance(value, Dispatcher | FunctionType | type):
            return _hash(self._data(value))
        if id(value) not in self._known:
            self._known[id(value)] = "recursion"
            self._known[id(value)] = self._definition(value)
        return self._known[id(value)]

    def _definition(self, value: Any) -> str:
        if isinstance(value, Dispatcher):
            cache, options = vars(value)["_cache"], sorted(value.targetoptions.items())
            found = _hash((self(value.py_func), options, getattr(cache, "source", None)))
            if getattr(cache, "compiled_as", None) not in (None, found):
                raise _MixedCodeError
            return found
        name = value.__module__, value.__name__
        if _is_library(value.__module__):
            return _hash(name)
        if isinstance(value, type):
            fields = getattr(value, "_fields", ()), *getattr(value, "_field_defaults", {}).items()
            members = getattr(value, "__members__", {}).items()
            operators = [
                f for key, f in vars(value).items() if key.startswith("__") and callable(f)
            ]
            return self((name, fields, tuple(members), tuple(operators)))
        names = sorted(set(_names_in(value.__code__)))
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        own = self((name, value.__code__, value.__defaults__, cells))
        return _hash((own, self._looked_up(value.__globals__, names)))

    def _looked_up(self, space: dict[str, object], names: list[str], *above: object) -> object:
        """What these names mean in a namespace, and in the modules that they name there."""
        return [
            self._looked_up(vars(value), names, value, *above)
            if isinstance(value := space[name], ModuleType)
            and not (_is_library(value.__name__) or value in above)
            else (name, self(value))
            for name in names
            if name in space
        ]

    def _data(self, value: object) -> object:
        match value:
            case CodeType():
                arguments = value.co_varnames, value.co_argcount
                return value.co_code, value.co_names, arguments, self(value.co_consts)
            case _Intrinsic():
                return self(vars(value)["_defn"])
            case tuple():
                return self(type(value)), [self(item) for item in value]
            case frozenset():
                return sorted(map(self, value))
            case np.ndarray() | np.generic():
                return value.dtype, value.shape, value.tobytes()
            case int() | float() | complex() | str() | bytes() | slice() | np.dtype():
                return value
        # Only constants can be compiled in, so the rest is a library's, or a namesake of a field.
        return type(value).__name__, getattr(value, "__name__", getattr(value, "_value_", None))


def _classes_in(types: Any) -> Iterator[type]:
    """The named tuples among numba's types, whose own names leave out their fields."""
    for kind in types:
        if hasattr(kind, "instance_class"):
            yield kind.instance_class
        yield from _classes_in(getattr(kind, "types", ()))
        yield from _classes_in(getattr(kind, "field_dict", {}).values())


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
