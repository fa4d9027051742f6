"""Importing a user's module by its file, which works whatever the file is called."""

import hashlib
import sys
from functools import cache
from importlib import invalidate_caches, util
from pathlib import Path
from types import ModuleType


def extend_path(*folders: Path) -> None:
    """Add folders at the end of Python's path, where they hide nothing."""
    places = dict.fromkeys(str(folder.resolve()) for folder in folders)
    sys.path.extend(place for place in places if place not in sys.path)
    invalidate_caches()


@cache
def import_file(source: Path) -> ModuleType:
    """Run a .py file, given by its absolute path, once. It may import the modules beside it."""
    name = f"_user_{hashlib.sha256(bytes(source)).hexdigest()[:12]}"
    spec = util.spec_from_file_location(name, source)
    assert spec is not None and spec.loader is not None
    extend_path(source.parent)
    module = sys.modules[name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
