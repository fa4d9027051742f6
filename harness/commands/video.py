"""The `video` command."""

from pathlib import Path
from typing import Annotated

import typer

from harness.commands.episode_options import Arm, Attempt, Folder, Plant, Seed, Variant

app = typer.Typer()


@app.command()
def video(
    folder: Folder,
    out: Annotated[Path, typer.Option(help="A new .gif, .mp4 or .webm file.")],
    plant: Plant = None,
    variant: Variant = None,
    arm: Arm = None,
    seed: Seed = None,
    attempt: Attempt = None,
    speed: Annotated[float, typer.Option(help="Logged seconds in a second of film.")] = 2.0,
) -> None:
    """Film one logged episode. No screen is needed."""
    from harness.results.video import video

    name = video(
        folder, out, plant=plant, variant=variant, arm=arm, seed=seed, attempt=attempt, speed=speed
    )
    print(f"{out}: {name}")
