"""Finding the specifications, campaigns and bundles installed under experiments/."""

import os
from pathlib import Path
from typing import Literal

from controllers.base.errors import InputError, suggest_choice
from controllers.base.textfiles import user_path

EXPERIMENTS = Path(__file__).resolve().parents[2] / "experiments"


def locate_shipped(
    kind: Literal["spec", "campaign", "bundle"], name: str | Path, base: Path = Path()
) -> Path:
    """`name` as a path from `base` if one of the right sort exists, else the shipped one."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"{kind}: should be a path, a shipped name or a loaded one; got {name!r:.60}"
        )
    path = user_path(name, base)
    shipped = {entry.stem: entry for entry in sorted((EXPERIMENTS / f"{kind}s").iterdir())}
    found = shipped.get(str(name).strip().lower())
    try:
        if path.exists() and (found is None or path.is_dir() == found.is_dir()):
            return path
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if found is None:
        raise InputError(
            f"{path}: no such {kind}, on disk or shipped; {suggest_choice(str(name), shipped)}"
        )
    return found
