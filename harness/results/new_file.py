"""Writing an output that appears whole or not at all, and replaces nothing."""

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from controllers.base.errors import InputError, suggest_choice


@contextmanager
def drafting(out: Path, kind: str, suffixes: Collection[str]) -> Iterator[Path]:
    """Give a path in a hidden folder, whose file becomes `out` if the block succeeds.

    `kind` names what is written, such as "film", and `suffixes` are those allowed, in lower case.
    """
    if out.suffix.lower() not in suffixes:
        raise InputError(f"{out}: unknown kind of {kind}; {suggest_choice(out.suffix, suffixes)}")
    if os.path.lexists(out):
        raise InputError(f"{out}: already exists; remove it or choose another name")
    if not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist")
    with tempfile.TemporaryDirectory(prefix=".debtgate-", dir=out.parent) as scratch:
        draft = Path(scratch, kind + out.suffix.lower())
        yield draft
        draft.replace(out)
