"""A connection to Bullet, and the bodies in it. Import pybullet from here, where it is silent."""

import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controllers.base.errors import InputError
from plants.bullet.ground import Ground
from plants.bullet.vehicle_spec import GRAVITY, VehicleSpec

__all__ = ["AXLES", "build_world", "connect", "disconnect", "pybullet", "silence_c_output"]

AXLES = (0, 1, 2, 3)


@contextmanager
def silence_c_output() -> Iterator[None]:
    """Discard what C code prints, which would otherwise land among a command's results."""
    _flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with Path(os.devnull).open("w") as sink:
            for stream in saved:
                os.dup2(sink.fileno(), stream)
        yield
    finally:
        _flush()
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)


with silence_c_output():
    import pybullet


def connect(window: bool = False) -> int:
    """A new client, with a window or without."""
    # Bullet ends the whole process if it cannot open its window.
    if window and sys.platform == "linux" and not _screen_answers():
        raise InputError("'view' needs a screen, and DISPLAY names none; try `debtgate video`")
    return int(pybullet.connect(pybullet.GUI if window else pybullet.DIRECT))


def _screen_answers() -> bool:
    try:
        x11 = ctypes.CDLL("libX11.so.6")
    except OSError:
        return False
    x11.XOpenDisplay.restype = ctypes.c_void_p
    if screen := x11.XOpenDisplay(None):
        x11.XCloseDisplay(ctypes.c_void_p(screen))
    return bool(screen)


def disconnect(client: int) -> None:
    if pybullet.isConnected(client):
        pybullet.disconnect(client)


def build_world(
    client: int, robot: VehicleSpec, ground: Ground, pose: tuple[float, float, float], dt: float
) -> int:
    """Replace the client's world by the ground and the robot at rest at (x, y, θ); its body id.

    Only a new world repeats bit for bit: a restored one remembers its contacts.
    """
    here = {"physicsClientId": client}
    pybullet.resetSimulation(**here)
    pybullet.setTimeStep(dt, **here)
    pybullet.setGravity(*(GRAVITY * part for part in ground.down), **here)
    shape = pybullet.createCollisionShape(pybullet.GEOM_PLANE, **here)
    plane = pybullet.createMultiBody(0, shape, **here)
    body = load_robot(client, robot, pose)
    # Bullet's friction depends on world heading and gives no lengthwise slip, so it is all off.
    pybullet.changeDynamics(plane, -1, lateralFriction=0, **here)
    pybullet.changeDynamics(body, -1, linearDamping=0, angularDamping=0, **here)
    contact = {"contactStiffness": robot.contact_stiffness, "contactDamping": robot.contact_damping}
    for axle in AXLES:
        pybullet.changeDynamics(body, axle, lateralFriction=0, **contact, **here)
    # Every joint begins with a motor that acts as a brake.
    pybullet.setJointMotorControlArray(
        body, AXLES, pybullet.VELOCITY_CONTROL, forces=(0,) * 4, **here
    )
    return body


def load_robot(client: int, robot: VehicleSpec, pose: tuple[float, float, float]) -> int:
    """Add the robot at (x, y, θ), and return its body id."""
    x, y, theta = pose
    with tempfile.TemporaryDirectory(prefix="debtgate-") as folder:
        path = Path(folder, "robot.urdf")
        path.write_text(robot.urdf())
        body: int = pybullet.loadURDF(
            str(path),
            (x, y, robot.ride_height),
            pybullet.getQuaternionFromEuler((0, 0, theta)),
            flags=pybullet.URDF_USE_INERTIA_FROM_FILE,
            physicsClientId=client,
        )
    return body
