"""The commands that work on recordings: `stereo` and `poses`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

app = typer.Typer()

Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="For a recording that has no time stamps.")
]


@app.command()
def stereo(
    left: Annotated[Path, typer.Argument(metavar="LEFT_DIR", help="The left camera's images.")],
    right: Annotated[Path, typer.Argument(metavar="RIGHT_DIR", help="The right camera's images.")],
    calib: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="OpenCV, ROS, ORB-SLAM3 or KITTI. Repeat for a pair."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The TUM file to write.")],
    rate: Rate = None,
    unit: Annotated[
        Literal["m", "cm", "mm"] | None,
        typer.Option(case_sensitive=False, help="Of the calibration's lengths."),
    ] = None,
) -> None:
    """Run stereo odometry on recorded images.

    Writes the left camera's poses in camera axes (x right, y down, z forward).
    """
    from harness.pose_export import export_odometry

    print(export_odometry(left, right, calib, out, rate, unit))


@app.command()
def poses(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A TUM, KITTI or EuRoC trajectory.")],
    frame: Annotated[
        Literal["camera", "body"],
        typer.Option(
            case_sensitive=False,
            help="The poses' axes: x right, y down, z forward; or x forward, y left, z up.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The CSV file to write.")],
    rate: Rate = None,
    format: Annotated[
        Literal["tum", "kitti", "euroc"] | None,
        typer.Option(case_sensitive=False, help="Recognised from the file by default."),
    ] = None,
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="The sensor's mount, noise and jump limits."),
    ] = None,
) -> None:
    """Run a recorded SLAM trajectory through the live estimator.

    Writes t, x, y, theta, v, omega and status for each pose.
    """
    from harness.pose_export import export_states

    print(export_states(file, frame, out, rate, format, settings))
