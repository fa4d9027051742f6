"""The command that turns a data sheet into a specification."""

import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

app = typer.Typer()


@app.command()
def design(
    reach: Annotated[float, Option("--range", metavar="M", help="The farthest from the goal.")],
    speed: Annotated[float, Option(metavar="M/S", help="The top speed.")],
    yaw_rate: Annotated[float, Option(metavar="RAD/S", help="The top yaw rate.")],
    accel: Annotated[float, Option(metavar="M/S²", help="The most it speeds up or brakes.")],
    turn_accel: Annotated[float, Option(metavar="RAD/S²", help="The top yaw acceleration.")],
    goal: Annotated[float, Option(metavar="M", help="The goal's radius.")],
    out: Annotated[Path, Option(metavar="SPEC.toml", help="A new file for the specification.")],
    period: Annotated[
        float | None, Option(metavar="S", help="The sample period. Default: 0.05, or --field's.")
    ] = None,
    disturbance: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The bound on both residual accelerations, in m/s² and rad/s². Default: a tenth "
            "of the lower acceleration up to 0.05, or --field's.",
        ),
    ] = None,
    field: Annotated[
        str | None,
        Option(metavar="SPEC", help="Take the [field] table of this file, which identify wrote."),
    ] = None,
) -> None:
    """Search for a robot's gains and grids, and write a specification."""
    from controllers.design.search import USEFUL
    from harness import designing

    found = designing.design(
        range=reach, speed=speed, yaw_rate=yaw_rate, accel=accel, turn_accel=turn_accel, goal=goal,
        period=period, disturbance=disturbance, field=field, out=out,
    )  # fmt: skip
    spec, share = found.spec, found.handoff_coverage
    print(f"designed: {out}\nA handoff to G-RAC is safe on {share:.1%} of the domain.")
    if share < USEFUL:
        print("That leaves a policy little room. A lower --speed or a larger --goal may give more.")
    print(
        f"The robot has arrived within {spec.goal.d:g} m, at up to {spec.goal.v:g} m/s and "
        f"{spec.goal.omega:g} rad/s. It may reverse at up to {-spec.domain.v[0]:g} m/s.\n"
        f"Assumed: a period of {spec.model.sample_period:g} s, and residual accelerations within "
        f"{spec.model.disturbance_v:g} m/s² and rad/s²."
    )
    if spec.grac.d_cap or spec.grac.e_cap:
        print("G-RAC needed caps on the distance or bearing it acts on, which the paper has not.")
    print(f"Nothing is certified until: debtgate build {shlex.quote(str(out))} --out BUNDLE")
