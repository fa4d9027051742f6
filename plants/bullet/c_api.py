"""Physics steps taken from compiled code, through the C API that pybullet itself calls.

A step needs eight calls. Made from Python they cost nearly as much again as the physics, mostly
in building tuples and in fetching one state three times. These are the same commands in the same
order, so they give the same bits. Where `client_slot` finds no way in, `Vehicle` uses Python's.
"""

import ctypes
import mmap
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit_holding_gil
from hw.wheel_control import Records, Wheels
from plants.bullet.dynamics import (
    Loads,
    loads_after_control_cycle,
    loads_under_torques,
    store_state,
)
from plants.bullet.world import pybullet

_API_VERSION = 202010061  # Bullet raises it whenever its commands or structures change.
_WORLD_FRAME, _TORQUE_CONTROL = pybullet.WORLD_FRAME, pybullet.TORQUE_CONTROL
_FIRST_AXLE = 6  # Among the body's velocities, after the base's own.

_CONTACT = np.dtype(  # b3ContactPointData
    {"names": ["link", "load"], "formats": ["i4", "f8"], "offsets": [12, 104], "itemsize": 176}
)
_ELF_SECTION = np.dtype(
    [
        ("name", "<u4"),
        ("type", "<u4"),
        ("", "V16"),
        ("start", "<u8"),
        ("size", "<u8"),
        ("link", "<u4"),
        ("", "V20"),
    ]
)
_ELF_SYMBOL = np.dtype([("name", "<u4"), ("kind", "<u4"), ("address", "<u8"), ("size", "<u8")])
_ELF_SYMBOL_TABLE = 2

_POINTER, _INT, _REAL = numba.intp, numba.intc, numba.float64
_FUNCTIONS: list[str] = []


def _declare(name: str, result: Any, *arguments: Any) -> Any:
    _FUNCTIONS.append(name)
    return numba.types.ExternalFunction(name, result(*arguments))


_submit = _declare("b3SubmitClientCommandAndWaitStatus", _POINTER, _POINTER, _POINTER)
_force_command = _declare("b3ApplyExternalForceCommandInit", _POINTER, _POINTER)
_add_force = _declare(
    "b3ApplyExternalForce", numba.void, _POINTER, _INT, _INT, _POINTER, _POINTER, _INT
)
_add_torque = _declare("b3ApplyExternalTorque", numba.void, _POINTER, _INT, _INT, _POINTER, _INT)
_motor_command = _declare("b3JointControlCommandInit2", _POINTER, _POINTER, _INT, _INT)
_set_motor = _declare("b3JointControlSetDesiredForceTorque", _INT, _POINTER, _INT, _REAL)
_step_command = _declare("b3InitStepSimulationCommand", _POINTER, _POINTER)
_contact_command = _declare("b3InitRequestContactPointInformation", _POINTER, _POINTER)
_filter_contacts = _declare("b3SetContactFilterBodyA", numba.void, _POINTER, _INT)
_read_contacts = _declare("b3GetContactPointInformation", numba.void, _POINTER, _POINTER)
_state_command = _declare("b3RequestActualStateCommandInit", _POINTER, _POINTER, _INT)
_read_state = _declare("b3GetStatusActualState", _INT, *[_POINTER] * 8)


def client_slot(client: int) -> int | None:
    """The address at which pybullet keeps a client's C handle, if this build of it can tell."""
    table = _client_table()
    return None if table is None else table + client * ctypes.sizeof(ctypes.c_void_p)


@cache
def _client_table() -> int | None:
    """pybullet exports the C API but not its table of handles, which only its symbols locate."""
    if numba.config.DISABLE_JIT or pybullet.getAPIVersion() != _API_VERSION:
        return None
    try:
        library = ctypes.CDLL(pybullet.__file__)
        loaded = {name: ctypes.c_void_p.from_buffer(library[name]).value for name in _FUNCTIONS}
        table, known = _elf_addresses(Path(pybullet.__file__), "sPhysicsClients1", _FUNCTIONS[0])
    except (OSError, AttributeError, ValueError):  # Another platform's build, or a stripped one.
        return None
    for name, address in loaded.items():
        llvmlite.binding.add_symbol(name, address)
    return int(loaded[_FUNCTIONS[0]] or 0) - known + table


def _elf_addresses(path: Path, *names: str) -> list[int]:
    """Where symbols lie in a 64-bit ELF file. Raises `ValueError` unless each is there once."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:6] != b"\x7fELF\x02\x01":
            raise ValueError("not a 64-bit little-endian ELF file")
        first, count = (int.from_bytes(part, "little") for part in (data[40:48], data[60:62]))
        sections = np.frombuffer(data[first : first + count * _ELF_SECTION.itemsize], _ELF_SECTION)
        (table,) = sections[sections["type"] == _ELF_SYMBOL_TABLE]
        entries, texts = (
            data[part["start"] : part["start"] + part["size"]]
            for part in (table, sections[table["link"]])
        )
    symbols = np.frombuffer(entries, _ELF_SYMBOL)
    places = (texts.index(f"\0{name}\0".encode()) + 1 for name in names)
    return [symbols["address"][symbols["name"] == place].item() for place in places]


@jit_holding_gil
def step_under_torques(
    slot: int, body: int, cars: Records, patches: Records, grounds: Records,
    torques: Wheels, steps: int,
) -> None:  # fmt: skip
    """Take steps with the motors' torques [N·m] held."""
    for _ in range(steps):
        _step(slot, body, cars, loads_under_torques(cars, patches, grounds, torques))


@jit_holding_gil
def step_under_control(
    slot: int, body: int, cars: Records, patches: Records, grounds: Records,
    loop: Records, sensed: Floats, steps: int,
) -> None:  # fmt: skip
    """Take steps with a cycle of the wheel controller before each."""
    for _ in range(steps):
        _step(slot, body, cars, loads_after_control_cycle(cars, patches, grounds, loop, sensed))


@inline
def _step(slot: int, body: int, cars: Records, loads: Loads) -> None:
    client = numba.carray(_as_pointer(slot), 1, np.intp)[0]
    if not client:
        raise RuntimeError("not connected to Bullet")
    force, point, torque, axles = loads
    wrench, answers = cars[0].wrench, cars[0].answers
    wrench[0], wrench[1], wrench[2] = force, point, torque
    command = _force_command(client)
    _add_force(command, body, -1, _address(wrench[0]), _address(wrench[1]), _WORLD_FRAME)
    _submit(client, command)
    command = _force_command(client)  # A second load in one command would garble the first.
    _add_torque(command, body, -1, _address(wrench[2]), _WORLD_FRAME)
    _submit(client, command)
    command = _motor_command(client, body, _TORQUE_CONTROL)
    for wheel in range(4):
        _set_motor(command, _FIRST_AXLE + wheel, axles[wheel])
    _submit(client, command)
    _submit(client, _step_command(client))

    command = _contact_command(client)
    _filter_contacts(command, body)
    _submit(client, command)
    _read_contacts(client, _address(answers))  # A count of 32 bits, and a pointer.
    pressed = cars[0].loads
    pressed[:] = 0.0
    for contact in numba.carray(_as_pointer(answers[1]), np.int32(answers[0]), _CONTACT):
        pressed[contact.link] += contact.load

    status = _submit(client, _state_command(client, body))
    if not _read_state(status, 0, 0, 0, 0, _address(answers), _address(answers[1:]), 0):
        raise RuntimeError("Bullet has lost the robot")
    q = numba.carray(_as_pointer(answers[0]), 7, np.float64)
    u = numba.carray(_as_pointer(answers[1]), _FIRST_AXLE + 4, np.float64)
    normal = pressed[0], pressed[1], pressed[2], pressed[3]
    store_state(cars, (q[:3], q[3:]), (u[:3], u[3:6]), (u[6], u[7], u[8], u[9]), normal)


@inline
def _address(array: Any) -> int:
    return np.intp(array.ctypes.data)  # type: ignore[return-value]


@intrinsic  # type: ignore[untyped-decorator]
def _as_pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), generate
