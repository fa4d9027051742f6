"""Commands for the robot's side of the link."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from controllers.base.errors import DebtgateError, InputError

app = typer.Typer()
_robot = typer.Typer(rich_markup_mode=None)
app.add_typer(_robot, name="robot", subcommand_metavar="[COMMAND]")

_Address = Annotated[str, Argument(help="The node's address.")]
_Key = Annotated[Path | None, Option(metavar="FILE", help="This client's .key_secret file.")]
_NodeKey = Annotated[Path | None, Option(metavar="FILE", help="The node's .key file.")]
_LOOPBACK = "tcp://127.0.0.1:5555"


class _Source(StrEnum):
    SLAM = "slam"
    STEREO = "stereo"


@_robot.callback(invoke_without_command=True)
def robot(
    context: typer.Context,
    config: Annotated[Path | None, Option(metavar="FILE", help="The node's TOML file.")] = None,
    emulate: Annotated[
        str | None,
        Option(metavar="TERRAIN", help="Drive the PyBullet robot, not a vehicle."),
    ] = None,
    poses: Annotated[_Source | None, Option(help="The emulator's pose source.")] = None,
    listen: Annotated[str | None, Option(metavar="ADDRESS", help=f"Default: {_LOOPBACK}.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="The node's .key_secret.")] = None,
    allow: Annotated[
        list[Path] | None, Option(metavar="FILE", help="An allowed client's .key; repeatable.")
    ] = None,
) -> None:
    """Run the robot-side node. It does not replace a hardware emergency stop."""
    if context.invoked_subcommand:
        if any(value for value in (config, emulate, poses, listen, key, allow)):
            raise InputError(f"give options after '{context.invoked_subcommand}', not before it")
        return
    if config is None and emulate is None:
        raise InputError("give --config FILE for a vehicle, or --emulate TERRAIN")
    if poses and emulate is None:
        raise InputError("--poses is for --emulate; a vehicle's file has [slam] or [stereo]")

    from hw.link.addresses import normalise_address
    from hw.node.realtime import serve_node
    from hw.node.vehicle_file import NodeSettings, load_settings

    given: dict[str, Any] = {
        "listen": None if listen is None else normalise_address(listen),
        "key": key and str(key),
        "clients": tuple(map(str, allow)) if allow else None,
    }
    settings = load_settings(config) if config else NodeSettings()
    settings = settings.model_copy(update={k: v for k, v in given.items() if v is not None})
    if emulate is not None:
        from plants.emulator.node import standalone_node

        opened = standalone_node(settings, emulate, poses and str(poses))
    else:
        from hw.node.assembly import vehicle_node

        assert config is not None
        opened = vehicle_node(settings, config)
    with opened as node:
        print(node.link.address, flush=True)
        serve_node(node)


@_robot.command()
def commission(
    config: Annotated[Path, Option(metavar="FILE", help="The vehicle's TOML file.")],
    emulate: Annotated[
        str | None, Option(metavar="TERRAIN", help="Practise on the PyBullet robot.")
    ] = None,
) -> None:
    """Check a new vehicle's wheels, gyro, poses and lag at a crawl, and say what to change."""
    import tomli_w

    from harness.field.console import ask_operator
    from harness.sweeps import replace_dotted_keys
    from hw.node import commission as checks
    from hw.node.vehicle_file import load_settings

    settings = load_settings(config)
    if emulate is None:
        from hw.node.assembly import vehicle_crawl

        opened = vehicle_crawl(settings, config)
    else:
        from plants.emulator.node import emulated_crawl, standalone_world
        from plants.emulator.options import Scene

        opened = emulated_crawl(standalone_world(settings, emulate, None), Scene())
    question = (
        "The vehicle will crawl 1 m and turn, perhaps the wrong way, and heeds no geofence. Is it "
        "on firm, level ground with 2 m clear all round, and the emergency stop in your hand?"
    )
    if ask_operator(question) != "go":
        raise DebtgateError("not confirmed, so nothing has moved")
    with opened as crawl:
        findings = checks.commission(crawl)
    for passed, line in findings.lines:
        print(f"{'ok   ' if passed else 'WRONG'} {line}")
    print(f"\n{'Proposed for' if findings.passed else 'Change in'} {config}:\n")
    print(tomli_w.dumps(replace_dotted_keys({}, findings.changes)), end="")
    if not findings.passed:
        raise DebtgateError(f"{config}: the vehicle is not ready; change it and commission again")


@_robot.command()
def keys(names: Annotated[list[Path], Argument(help="For example: node laptop.")]) -> None:
    """Make NAME.key and NAME.key_secret for each name."""
    from hw.link.curve_keys import make_keys

    for name in names:
        print(*make_keys(name), sep="\n")


@_robot.command()
def stop(address: _Address = _LOOPBACK, key: _Key = None, node_key: _NodeKey = None) -> None:
    """Brake the robot, whoever controls it, and wait until it is at rest."""
    from hw.link.client import Client

    with Client(address, key, node_key) as client:
        client.halt("stopped by the operator")
    print("The robot is at rest.")


@_robot.command()
def status(address: _Address = _LOOPBACK, key: _Key = None, node_key: _NodeKey = None) -> None:
    """Show a node's phase, its pose and the messages that it has dropped."""
    from hw.link.client import Client
    from hw.link.protocol import Poll, State, describe_drops, printable_text

    with Client(address, key, node_key) as client:
        state = client.ask(Poll(), State)
    x, y, theta, v, omega = state.motion
    lines = (
        f"phase    {state.phase}" + (f" ({state.reason})" if state.reason else ""),
        f"ready    {f'no: {state.blocked}' if state.blocked else 'yes'}",
        f"pose     x {x:.2f}  y {y:.2f}  theta {theta:+.2f}  {1000 * state.pose_age:.0f} ms old",
        f"motion   v {v:+.2f}  omega {omega:+.2f}",
        f"dropped  {describe_drops(state.dropped)}",
    )
    print(*map(printable_text, lines), sep="\n")


@_robot.command()
def conform(
    address: _Address = _LOOPBACK,
    key: _Key = None,
    node_key: _NodeKey = None,
    allow_motion: Annotated[
        bool, Option("--allow-motion", help="Let the check drive a real vehicle a short way.")
    ] = False,
) -> None:
    """Check that a node, in any language, keeps the protocol."""
    from hw.link.client import Client
    from hw.link.conformance import check_node

    for line in check_node(lambda: Client(address, key, node_key), allow_motion=allow_motion):
        print(f"ok  {line}", flush=True)
