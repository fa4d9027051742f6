"""The command that fits a field specification to a vehicle's logs."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer()


@app.command()
def identify(
    folder: Annotated[Path, Argument(metavar="DIR", help="A campaign's folder.")],
    out: Annotated[Path, Option(metavar="SPEC.toml", help="A new file for the specification.")],
    spec: Annotated[
        str | None,
        Option(
            "--spec",
            metavar="SPEC",
            help="The specification that takes the bounds. By default the campaign's own if it "
            "has a [field] table, and otherwise 'field'.",
        ),
    ] = None,
    margin: Annotated[
        float, Option(help="The factor on the least bounds that cover the logs.")
    ] = 1.25,
) -> None:
    """Fit the [field] bounds on drift and jitter to a campaign's logs."""
    from harness.identify import identify

    print(identify(folder, spec, out, margin=margin).text())
    print(f"\nWrote {out}. It is not certified until 'debtgate build' has made a bundle of it.")
