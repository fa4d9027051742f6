"""Run a learned controller on a heavy robot under a certified supervisor.

This is all of `harness.api`, loaded on first use. docs/api.md is the manual.
"""

import sys
from importlib import import_module, util
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.api import *  # noqa: F403


def _import_harness() -> None:
    """Import our `harness`, which makes sure of the packages below it."""
    found, ours = util.find_spec("harness"), Path(__file__).resolve().parents[1] / "harness"
    if found and found.origin and Path(found.origin).resolve().parent != ours:
        raise ImportError(f"{found.origin} hides debtgate's own package 'harness'; rename yours")
    import_module("harness")


try:
    _import_harness()
except ImportError as _error:
    if Path(sys.argv[0]).stem != "debtgate" and sys.orig_argv[1:3] != ["-m", "debtgate"]:
        raise
    print(f"error: {_error}", file=sys.stderr)  # The command gives one line, and no traceback.
    sys.exit(2)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("harness").installed_version()
        api = import_module("harness.api")
        if name not in (*api.__all__, "__all__"):
            raise AttributeError(f"module 'debtgate' has no attribute {name!r}")
        return getattr(api, name)

    def __dir__() -> list[str]:
        return [*import_module("harness.api").__all__, "__version__"]
