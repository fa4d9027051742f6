"""Putting a real vehicle's node together from its file."""

import importlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import zmq

from controllers.base.errors import DebtgateError, InputError
from hw.drive import Drive
from hw.link.addresses import is_loopback
from hw.link.listener import Listener
from hw.link.protocol import Request, decode_pose, decode_request
from hw.node.feeds import HelperFeed, HelperProcess, PoseFeed, SlamFeed
from hw.node.node import Node, NodeSetup
from hw.node.vehicle_file import (
    DriveTable,
    NodeSettings,
    SlamSettings,
    StereoSettings,
    absolute_path,
)
from hw.wheel_control import Chassis

if TYPE_CHECKING:
    from hw.stereo.rig import Frame

M = TypeVar("M")


def open_link(settings: NodeSettings) -> Listener[Request]:
    """The socket that controllers connect to."""
    return _listener(zmq.ROUTER, settings.listen, decode_request, settings)


@contextmanager
def vehicle_node(settings: NodeSettings, path: Path) -> Iterator[Node]:
    """The node that the file at `path` describes. Leaving closes the drive first."""
    if settings.drive is None or settings.chassis is None:
        missing = "drive" if settings.drive is None else "chassis"
        raise InputError(f"{path}: missing key '{missing}'; or pass --emulate TERRAIN")
    chassis = Chassis(**settings.chassis.model_dump())
    offer = settings.limits.offer(settings.period, chassis)
    setup = NodeSetup(chassis, offer, settings.estimation, settings.gains, settings.geofence)
    with ExitStack() as stack:
        link = stack.enter_context(closing(open_link(settings)))
        feed = stack.enter_context(closing(_feed(settings, path.parent)))
        drive = stack.enter_context(closing(_drive(settings.drive, path)))
        yield Node(setup, drive, feed, link)


def _listener(
    kind: int, address: str, decode: Callable[[bytes], M], settings: NodeSettings
) -> Listener[M]:
    key = Path(settings.key) if settings.key else None
    return Listener(kind, address, decode, key, [Path(name) for name in settings.clients])


def _feed(settings: NodeSettings, folder: Path) -> PoseFeed:
    if settings.stereo:
        return HelperFeed(HelperProcess(_odometry, settings.stereo, folder))
    address = (settings.slam or SlamSettings()).listen
    if is_loopback(address):
        return SlamFeed(Listener(zmq.SUB, address, decode_pose))
    return SlamFeed(_listener(zmq.SUB, address, decode_pose, settings))


def _drive(table: DriveTable, path: Path) -> Drive:
    module, name = table.use.split(":")
    sys.path.append(str(path.parent.resolve()))
    try:
        kind = getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(f"{path}: 'drive.use': cannot import {table.use!r}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Drive)):
        raise InputError(f"{path}: 'drive.use': {table.use!r} is not a subclass of hw.drive.Drive")
    try:
        return kind(**table.options)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: 'drive.options': {error}") from None
    except Exception as error:
        raise DebtgateError(f"{name} cannot start: {type(error).__name__}: {error}") from None


def _odometry(pipe: Connection, stereo: StereoSettings, folder: Path) -> None:
    """The vision process."""
    from hw.stereo.calibration import load_calibration
    from hw.stereo.odometry import StereoOdometry
    from hw.stereo.sources import camera_frames, open_recording

    calibration = load_calibration(
        [absolute_path(folder, n) for n in stereo.calibration], stereo.unit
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
