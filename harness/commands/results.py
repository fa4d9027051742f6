"""The commands that work from a campaign's folder: `report`, `mlflow` and `ui`."""

from pathlib import Path
from typing import Annotated

import typer

from controllers.base.errors import DebtgateError
from harness.execution.collector import collecting_seldom

app = typer.Typer()

AllTables = Annotated[bool, typer.Option("--all", help="Print every table.")]


def raise_failures(failures: list[str]) -> None:
    if failures:
        raise DebtgateError(f"the audit failed: {failures[0]}")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A campaign's folder.")],
    figures: Annotated[bool, typer.Option(help="Draw the figures.")] = True,
    all_tables: AllTables = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes.")] = None,
) -> None:
    """Audit a campaign's logs; rebuild its tables and figures.

    Interrupted trials are salvaged first. Exits 1 if the audit fails.
    """
    with collecting_seldom():
        from harness import results

    found = results.report(
        folder,
        figures=figures,
        workers=workers,
        on_tables=lambda made: print(made.text(all_tables=all_tables), flush=True),
    )
    raise_failures(found.failures)


@app.command()
def mlflow(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DIR]...", help="Campaigns' folders, or folders of them [logs]."),
    ] = None,
) -> None:
    """Rebuild the MLflow store from campaigns' folders.

    What is there already is left alone, wherever the folder has moved.
    """
    from harness.mlflow_store import rebuild_store

    for folder, written in rebuild_store(folders or [Path("logs")]).items():
        print(f"{folder}: {written} runs written")


@app.command()
def ui(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 5000,
) -> None:
    """Serve MLflow's interface on 127.0.0.1."""
    from harness.mlflow_store.server import serve_ui

    serve_ui(port)
