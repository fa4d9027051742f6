"""Commands that run campaigns and check their logs and plants."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from controllers.base.errors import InputError
from harness.commands.results import AllTables, raise_failures
from harness.execution.collector import collecting_seldom

app = typer.Typer()


def _changes(help: str) -> Any:
    return Option("--set", metavar="KEY=VALUE", help=help)


@app.command()
def run(
    campaign: Annotated[str, Argument(help="A TOML file, or a shipped name such as 'ablation'.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: logs/NAME.")] = None,
    seeds: Annotated[int | None, Option(metavar="N", help="Run seeds 0 to N-1.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on Dask.")] = None,
    mlflow: Annotated[bool, Option(help="Publish the results to MLflow.")] = True,
    all_tables: AllTables = False,
    changes: Annotated[list[str] | None, _changes("Replace a key for every plant.")] = None,
    wall_clock: Annotated[
        bool, Option("--wall-clock", help="Run an emulated robot in real time.")
    ] = False,
    allow_uncertified: Annotated[
        bool,
        Option("--allow-uncertified", help="Let an arm with no guarantee drive a real vehicle."),
    ] = False,
    retry: Annotated[
        bool, Option("--retry", help="Run again the field trials that ended in a fault.")
    ] = False,
    operator: Annotated[str | None, Option(help="Log this operator for today's trials.")] = None,
    notes: Annotated[str | None, Option(help="Log these notes for today's trials.")] = None,
) -> None:
    """Run or resume a campaign, and print its results."""
    with collecting_seldom():
        from harness import campaigns
        from harness.field.session import FieldOptions

    results = campaigns.run(
        campaign,
        out,
        seeds=seeds,
        workers=workers,
        scheduler=scheduler,
        changes=_assignments(changes),
        wall_clock=wall_clock,
        field=FieldOptions(allow_uncertified, retry, operator, notes),
        mlflow=mlflow,
        on_tables=lambda found: print(found.text(all_tables=all_tables), flush=True),
    )
    raise_failures(results.failures)


@app.command()
def replay(folder: Annotated[Path, Argument(metavar="DIR", help="A campaign's folder.")]) -> None:
    """Feed logged states to the supervisor, and name the first decision that differs."""
    from harness.audit.replay import replay

    episodes, samples = replay(folder)
    print(f"All {samples:,} decisions in {episodes:,} episodes match the log.")


@app.command()
def check_plant(
    plant: Annotated[str, Argument(help="A built-in plant, module:Class or FILE.py:Class.")],
    options: Annotated[list[str] | None, _changes("Set one of the plant's options.")] = None,
    bundle: Annotated[str, Option(help="Whose period and limits to use.")] = "reference",
    allow_motion: Annotated[
        bool, Option("--allow-motion", help="Let the suite drive a real vehicle.")
    ] = False,
) -> None:
    """Check that a plant keeps the Plant contract."""
    from harness.sweeps import replace_dotted_keys
    from plants.contract_checks import check_plant

    table = replace_dotted_keys({}, _assignments(options))
    for line in check_plant(plant, table, bundle, allow_motion=allow_motion):
        print(f"ok  {line}")


def _assignments(words: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE pairs. A value is TOML, or else plain text."""
    values = {}
    for word in words or ():
        key, equals, text = (part.strip() for part in word.partition("="))
        if not (key and equals):
            raise InputError(f"--set: expected KEY=VALUE; got {word!r}")
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            values[key] = text
    return values
