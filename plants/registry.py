"""Finding a plant by name: a built-in one, or a user's as `module:Class`."""

import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from controllers.base.config import Table, parse_table
from controllers.base.errors import InputError, suggest_choice
from controllers.spec import Spec
from plants.contract import Plant

BUILT_IN = {
    "analytic": "plants.analytic:AnalyticPlant",
    "bullet": "plants.bullet.plant:BulletPlant",
    "robot": "plants.robot:RobotPlant",
}


def canonical_name(name: str) -> str:
    """The name as logs give it. Only an import path is sensitive to letter case."""
    return name.strip() if ":" in name else name.strip().lower()


def find_plant(name: str, folder: Path = Path()) -> type[Plant]:
    """A plant's class. A user's module may be installed, in `folder` or in the working folder."""
    name = canonical_name(name)
    path = re.fullmatch(r"(\w+(?:\.\w+)*):(\w+)", BUILT_IN.get(name, name))
    if path is None:
        raise InputError(
            f"{name!r} is neither a plant nor 'module:Class'; {suggest_choice(name, BUILT_IN)}"
        )
    if name not in BUILT_IN:
        places = dict.fromkeys(str(place.resolve()) for place in (folder, Path()))
        sys.path.extend(place for place in places if place not in sys.path)
        importlib.invalidate_caches()
    try:
        kind = getattr(importlib.import_module(path[1]), path[2])
    except Exception as error:
        raise InputError(f"cannot import {name!r}: {type(error).__name__}: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Plant)):
        raise InputError(f"{name!r} is not a subclass of harness.api.Plant")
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
