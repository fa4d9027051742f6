"""Finding a plant by name: a built-in one, or a user's as `module:Class` or `FILE.py:Class`."""

import hashlib
import inspect
import re
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from controllers.base.config import Table, parse_table
from controllers.base.errors import InputError, suggest_choice
from controllers.base.textfiles import user_path
from controllers.base.user_modules import extend_path, import_file
from controllers.spec import Spec
from plants.contract import Plant

BUILT_IN = {
    "analytic": "plants.analytic:AnalyticPlant",
    "bullet": "plants.bullet.plant:BulletPlant",
    "robot": "plants.robot:RobotPlant",
}
_OUR_PACKAGES = ("controllers", "harness", "hw", "plants")


def canonical_name(name: str) -> str:
    """The name as logs give it. Only an import path is sensitive to letter case."""
    return name.strip() if ":" in name else name.strip().lower()


def locate_file(name: str, folder: Path) -> Path | None:
    """Where a plant named as `FILE.py:Class` is: from `folder`, or else from the working folder."""
    file = name.strip().rpartition(":")[0]
    if not file.endswith(".py"):
        return None
    places = [user_path(file, place).resolve() for place in (folder, Path())]
    return next((place for place in places if place.is_file()), places[0])


def find_plant(name: str, folder: Path = Path(), file: str | None = None) -> type[Plant]:
    """A plant's class.

    Args:
        name: A built-in name, `module:Class` or `FILE.py:Class`.
        folder: Where to look for the user's module or file, before the working folder.
        file: Where `FILE.py` was found before. It is used if it is still there.
    """
    name = canonical_name(name)
    module, _, attribute = BUILT_IN.get(name, name).rpartition(":")
    source = Path(file) if file and Path(file).is_file() else locate_file(name, folder)
    if not (attribute.isidentifier() and (source or re.fullmatch(r"\w+(\.\w+)*", module))):
        raise InputError(
            f"{name!r} is neither a plant nor 'module:Class' nor 'FILE.py:Class'; "
            f"{suggest_choice(name, BUILT_IN)}"
        )
    if name not in BUILT_IN and source is None:
        extend_path(folder, Path())
    try:
        kind = getattr(import_file(source) if source else import_module(module), attribute)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if source is None and module.partition(".")[0] in _OUR_PACKAGES and name not in BUILT_IN:
            cause = (
                f"debtgate has a package named {module.partition('.')[0]!r} too; name yours by "
                f"its file, as '{module.replace('.', '/')}.py:{attribute}'"
            )
        raise InputError(f"cannot import {name!r}: {cause}") from error
    if not (isinstance(kind, type) and issubclass(kind, Plant)):
        raise InputError(f"{name!r} is not a subclass of debtgate.Plant")
    if inspect.isabstract(kind):
        raise InputError(f"{name!r} lacks {' and '.join(sorted(kind.__abstractmethods__))}")
    return kind


@cache
def source_digest(kind: type[Plant]) -> str:
    """A hash of the file that defines a plant; empty if there is none, as in a notebook."""
    try:
        source = Path(inspect.getfile(kind)).read_bytes()
    except (OSError, TypeError):
        return ""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def build_plant(
    kind: type[Plant], spec: Spec, options: Mapping[str, Any], folder: Path, source: str, key: str
) -> Plant:
    """A plant with its options resolved. Errors name `source` and the options' `key` in it."""
    table: Table = parse_table(kind.Options, options, source, key)
    try:
        return kind(spec, kind.resolve(table, folder))
    except InputError as error:
        raise InputError(f"{source}: '{key}': {error}") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{source}: '{key}': {kind.__name__} raised {cause}") from error
