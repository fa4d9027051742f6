"""Commands, campaigns, the runner, logs, tables and reports. Scripts use `import debtgate`."""

import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path


def installed_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("debtgate")
    except metadata.PackageNotFoundError:
        return "not installed"


def _refuse_shadows() -> None:
    """Our packages have common names, and Python looks in a script's own folder first."""
    root = Path(__file__).resolve().parents[1]
    for name in ("plants", "hw", "controllers"):
        found = find_spec(name)
        if found and found.origin and Path(found.origin).resolve().parent != root / name:
            raise ImportError(
                f"{found.origin} hides debtgate's own package {name!r}; rename yours, or move it "
                "off Python's path and name your plant or drive by its file, as FILE.py:Class"
            )


def _spare_address_space() -> None:
    """Arrow's own allocator reserves a gigabyte, which counts against a limit by `ulimit -v`."""
    with suppress(ImportError):  # Windows has no such limit.
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


_refuse_shadows()
_spare_address_space()
