"""The commands that work on recordings: `stereo` and `poses`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

app = typer.Typer()

Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="For a recording that has no time stamps.")
]
TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns"] | None,
    typer.Option(case_sensitive=False, help="Of the stamps. Recognised from them by default."),
]


@app.command()
def stereo(
    left: Annotated[Path, typer.Argument(metavar="LEFT_DIR", help="The left camera's images.")],
    right: Annotated[Path, typer.Argument(metavar="RIGHT_DIR", help="The right camera's images.")],
    calib: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE",
            help="OpenCV, ROS, Kalibr, EuRoC, ZED, ORB-SLAM3 or KITTI. Repeat for a pair.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The TUM file to write.")],
    rate: Rate = None,
    unit: Annotated[
        Literal["m", "cm", "mm"] | None,
        typer.Option(case_sensitive=False, help="Of the calibration's lengths."),
    ] = None,
    square: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="A chessboard square's side, if lengths count those."),
    ] = None,
    baseline: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The true distance between the cameras."),
    ] = None,
    time_unit: TimeUnit = None,
) -> None:
    """Run stereo odometry on recorded images.

    Writes the left camera's poses in camera axes (x right, y down, z forward).
    """
    from harness.pose_export import export_odometry

    print(
        export_odometry(
            left,
            right,
            calib,
            out,
            rate,
            unit,
            baseline=baseline,
            square=square,
            time_unit=time_unit,
        )
    )


@app.command()
def poses(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="TUM, KITTI, EuRoC, CSV with a header, or a ROS bag."),
    ],
    frame: Annotated[
        Literal["camera", "body", "opengl", "loam", "ned"] | None,
        typer.Option(
            case_sensitive=False,
            help="Where x, y and z point. camera: right, down, forward. body: forward, left, up. "
            "opengl: right, up, back. loam: left, up, forward. ned: forward, right, down. "
            "A bag needs none.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="The CSV file to write, if any.")
    ] = None,
    topic: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One of several, such as /odom or /tf:map:base_link."),
    ] = None,
    rate: Rate = None,
    format: Annotated[
        Literal["tum", "kitti", "euroc"] | None,
        typer.Option(case_sensitive=False, help="Recognised from the file by default."),
    ] = None,
    unit: Annotated[
        Literal["m", "cm", "mm"] | None,
        typer.Option(case_sensitive=False, help="Of the positions, if the header gives none."),
    ] = None,
    time_unit: TimeUnit = None,
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="The sensor's mount, noise and jump limits."),
    ] = None,
) -> None:
    """Run recorded poses through the live estimator.

    Writes t, x, y, theta, v, omega and status for each pose.
    """
    from harness.pose_export import export_states

    reading = {"topic": topic, "unit": unit, "time_unit": time_unit}
    print(export_states(file, frame, out, rate, format, settings, **reading))
