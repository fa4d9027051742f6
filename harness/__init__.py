"""Commands, campaigns, the runner, logs, tables and reports. Scripts use `import debtgate`."""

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


_refuse_shadows()
