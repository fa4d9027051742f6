"""The arguments by which a command chooses one logged episode."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Folder = Annotated[Path, Argument(metavar="DIR", help="A campaign's folder.")]
Plant = Annotated[str | None, Option(help="By default bullet, if it was run.")]
Variant = Annotated[str | None, Option(help="By default the first.")]
Arm = Annotated[str | None, Option(help="By default gated, if it was run.")]
Seed = Annotated[int | None, Option(help="By default the first.")]
Attempt = Annotated[int | None, Option(help="Of a retried field trial, from 0.")]
