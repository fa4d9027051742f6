"""The `video` command."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def video(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A campaign's folder.")],
    out: Annotated[Path, typer.Option(help="A new .gif, .mp4 or .webm file.")],
    plant: Annotated[str | None, typer.Option(help="By default bullet, if it was run.")] = None,
    variant: Annotated[str | None, typer.Option(help="By default the first.")] = None,
    arm: Annotated[str | None, typer.Option(help="By default gated, if it was run.")] = None,
    seed: Annotated[int | None, typer.Option(help="By default the first.")] = None,
    attempt: Annotated[int | None, typer.Option(help="Of a retried field trial, from 0.")] = None,
    speed: Annotated[float, typer.Option(help="Logged seconds in a second of film.")] = 2.0,
) -> None:
    """Film one logged episode. No screen is needed."""
    from harness.results.video import video

    name = video(
        folder, out, plant=plant, variant=variant, arm=arm, seed=seed, attempt=attempt, speed=speed
    )
    print(f"{out}: {name}")
