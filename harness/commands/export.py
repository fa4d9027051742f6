"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

from harness.commands.episode_options import Arm, Attempt, Folder, Plant, Seed, Variant

app = typer.Typer()


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Option(help="A new .mcap file.")],
    plant: Plant = None,
    variant: Variant = None,
    arm: Arm = None,
    seed: Seed = None,
    attempt: Attempt = None,
) -> None:
    """Write one logged episode as a ROS 2 bag."""
    from harness.results.bag import export_bag

    name = export_bag(
        folder, out, plant=plant, variant=variant, arm=arm, seed=seed, attempt=attempt
    )
    print(f"{out}: {name}")
