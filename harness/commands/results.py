"""The commands that work from a campaign's folder: `report`, `mlflow` and `ui`."""

from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import DebtgateError

app = typer.Typer()


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A campaign's folder.")],
    figures: Annotated[bool, typer.Option(help="Draw the figures.")] = True,
) -> None:
    """Audit a campaign's logs; rebuild its tables and figures.

    Interrupted trials are salvaged first. Exits 1 if the audit fails.
    """
    from harness import results

    found = results.report(folder, figures=figures)
    print(found.text())
    if found.failures:
        raise DebtgateError(f"the audit failed: {found.failures[0]}")
