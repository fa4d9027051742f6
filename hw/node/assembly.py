"""Putting a real vehicle's node together from its file."""

import importlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import zmq

from controllers.base.config import dump_table
from controllers.base.errors import DebtgateError, InputError
from controllers.base.user_modules import import_file
from hw.drive import AnyDrive, Device, Drive, PoseSource, SpeedDrive, TwistDrive
from hw.link.addresses import is_loopback
from hw.link.listener import Listener
from hw.link.protocol import Request, decode_pose, decode_request
from hw.node.corrections import SIDES
from hw.node.crawl import Crawl
from hw.node.feeds import HelperFeed, HelperProcess, PoseFeed, SlamFeed, SourceFeed
from hw.node.node import Node
from hw.node.realtime import wall_clock_ticks
from hw.node.setup import LONGEST_TORQUE_LAG, NodeSetup, speed_chassis
from hw.node.vehicle_file import (
    DeviceTable,
    NodeSettings,
    SlamSettings,
    StereoSettings,
    absolute_path,
)
from hw.wheel_control import Chassis

if TYPE_CHECKING:
    from hw.stereo.rig import Frame

M = TypeVar("M")

_USUAL_TORQUE_LAG = 0.01  # s: a field bus, and encoders at 100 Hz
_USUAL_WHEELBASE = 0.7  # of the track
_USUAL_RATE = 50.0  # Hz


def open_link(settings: NodeSettings) -> Listener[Request]:
    """The socket that controllers connect to."""
    return _listener(zmq.ROUTER, settings.listen, decode_request, settings)


@contextmanager
def vehicle_node(settings: NodeSettings, path: Path) -> Iterator[Node]:
    """The node that the file at `path` describes. Leaving closes the drive first."""
    with closing(open_link(settings)) as link, open_vehicle(settings, path) as vehicle:
        yield Node(*vehicle, link)


@contextmanager
def vehicle_crawl(settings: NodeSettings, path: Path) -> Iterator[Crawl]:
    """The file's vehicle for commissioning. It holds the node's address, so no node can run."""
    with closing(open_link(settings)), open_vehicle(settings, path) as vehicle:
        yield Crawl(*vehicle, wall_clock_ticks)


@contextmanager
def open_vehicle(
    settings: NodeSettings, path: Path
) -> Iterator[tuple[NodeSetup, AnyDrive, PoseFeed]]:
    """The drive and the poses that the file at `path` describes, and what the node is told."""
    if settings.drive is None or settings.chassis is None:
        missing = "drive" if settings.drive is None else "chassis"
        raise InputError(f"{path}: missing key '{missing}'; or pass --emulate TERRAIN")
    kind = _find_class(settings.drive, path, "drive", (Drive, SpeedDrive, TwistDrive))
    setup = _node_setup(settings, kind, path)
    named = settings.slam or settings.stereo or settings.poses
    with ExitStack() as stack:
        feed = None if issubclass(kind, PoseSource) and not named else _feed(settings, path, stack)
        drive = stack.enter_context(closing(_start(kind, settings.drive, path, "drive")))
        yield setup, drive, feed or SourceFeed(drive)


def _node_setup(settings: NodeSettings, kind: type[AnyDrive], path: Path) -> NodeSetup:
    assert settings.drive and settings.chassis
    table, gains, fixes, rate = settings.chassis, settings.gains, settings.corrections, None
    if issubclass(kind, Drive):
        if refusal := _unfit_for_torques(settings):
            raise InputError(f"{path}: {refusal}")
        chassis = Chassis(**table.model_dump())
        if fixes.lag is None and "wheel_p" not in gains.model_fields_set:
            fixes = fixes.model_copy(update={"lag": _USUAL_TORQUE_LAG})
    else:
        if set(fixes.reversed_motors + fixes.reversed_encoders) - set(SIDES):
            raise InputError(f"{path}: 'corrections': a speed drive has only 'left' and 'right'")
        wheelbase = table.wheelbase or _USUAL_WHEELBASE * table.track
        limits = table.max_speed, table.max_yaw_rate, table.braking
        chassis, gains = speed_chassis(table.track, wheelbase, *limits), gains.for_speed_drive()
        rate = settings.drive.rate or _USUAL_RATE
    offer = settings.limits.offer(settings.period, chassis)
    used = settings.model_copy(update={"gains": gains, "corrections": fixes, "emulator": None})
    return NodeSetup(
        chassis,
        offer,
        settings.estimation,
        gains,
        settings.geofence,
        corrections=fixes,
        rate=rate,
        settings=dump_table(used),
    )


def _unfit_for_torques(settings: NodeSettings) -> str:
    assert settings.drive and settings.chassis
    if missing := [name for name, value in settings.chassis if value is None]:
        return f"missing key 'chassis.{missing[0]}', which a drive that takes torques needs"
    if settings.drive.rate or settings.corrections.dead_band:
        key = "drive.rate" if settings.drive.rate else "corrections.dead_band"
        return f"'{key}' is for a drive that takes speeds"
    if (settings.corrections.lag or 0.0) > LONGEST_TORQUE_LAG:
        return (
            f"'corrections.lag': a wheel loop needs at most {LONGEST_TORQUE_LAG:g} s; make the "
            "drive and its encoders quicker, or drive it by speeds"
        )
    return ""


def _listener(
    kind: int, address: str, decode: Callable[[bytes], M], settings: NodeSettings
) -> Listener[M]:
    key = Path(settings.key) if settings.key else None
    return Listener(kind, address, decode, key, [Path(name) for name in settings.clients])


def _feed(settings: NodeSettings, path: Path, stack: ExitStack) -> PoseFeed:
    if table := settings.poses:
        kind = _find_class(table, path, "poses", (PoseSource,))
        return SourceFeed(stack.enter_context(closing(_start(kind, table, path, "poses"))))
    feed: PoseFeed
    address = (settings.slam or SlamSettings()).listen
    if settings.stereo:
        feed = HelperFeed(HelperProcess(_odometry, settings.stereo, path.parent))
    elif is_loopback(address):
        feed = SlamFeed(Listener(zmq.SUB, address, decode_pose))
    else:
        feed = SlamFeed(_listener(zmq.SUB, address, decode_pose, settings))
    return stack.enter_context(closing(feed))


def _find_class(
    table: DeviceTable, path: Path, key: str, bases: tuple[type[Device], ...]
) -> type[Any]:
    """The class that `use` names. A module or a file is looked for beside the vehicle's file."""
    module, _, name = table.use.rpartition(":")
    source = absolute_path(path.parent, module) if module.endswith(".py") else None
    sys.path.append(str(path.parent.resolve()))
    try:
        kind = getattr(import_file(source) if source else importlib.import_module(module), name)
    except DebtgateError:
        raise
    except Exception as error:
        raise InputError(f"{path}: '{key}.use': cannot import {table.use!r}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, bases)):
        wanted = " or ".join(base.__name__ for base in bases)
        raise InputError(
            f"{path}: '{key}.use': {table.use!r} is not a subclass of hw.drive.{wanted}"
        )
    return kind


def _start(kind: type[M], table: DeviceTable, path: Path, key: str) -> M:
    try:
        return kind(**table.options)
    except (InputError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: '{key}.options': {error}") from None
    except Exception as error:
        cause = error if isinstance(error, DebtgateError) else f"{type(error).__name__}: {error}"
        raise DebtgateError(f"{kind.__name__} cannot start: {cause}") from None


def _odometry(pipe: Connection, stereo: StereoSettings, folder: Path) -> None:
    """The vision process."""
    from hw.stereo.calibration import load_calibration
    from hw.stereo.odometry import StereoOdometry
    from hw.stereo.sources import camera_frames, open_recording

    calibration = load_calibration(
        [absolute_path(folder, n) for n in stereo.calibration], stereo.unit, stereo.baseline
    )
    odometry = StereoOdometry(calibration)
    left, right = (_located(folder, side) for side in (stereo.left, stereo.right))
    assert left is not None
    if isinstance(left, str) and Path(left).is_dir():
        if not isinstance(right, str):
            raise InputError("'stereo.right': recorded images need a right folder too")
        frames = _in_real_time(open_recording(left, right, stereo.rate))
    else:
        frames = camera_frames(left, right, calibration.size)
    for frame in frames:
        pipe.send(odometry.track(frame))  # The first one says that all is ready.
    raise DebtgateError("the recording has ended")


def _located(folder: Path, side: int | str | None) -> int | str | None:
    """A file or folder as its path. An index, a URL or a pipeline stays as it is."""
    exists = isinstance(side, str) and absolute_path(folder, side).exists()
    return str(absolute_path(folder, str(side))) if exists else side


def _in_real_time(frames: Iterable["Frame"]) -> Iterator["Frame"]:
    offset = None
    for frame in frames:
        offset = time.monotonic() - frame.t if offset is None else offset
        time.sleep(max(frame.t + offset - time.monotonic(), 0.0))
        yield frame._replace(t=frame.t + offset)
