"""A worked example of a drive: a motor controller, such as a PLC, that speaks UDP.

    to it    <B4f   enable, then four torques [N·m]; it answers each such datagram
    from it  <B5f   stop button, four wheel speeds [rad/s], yaw rate [rad/s]

The controller must apply the brakes when enable is 0, and when no datagram has come for 50 ms.
"""

import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress

from hw.drive import Drive, Reading

TORQUES = struct.Struct("<B4f")
SENSORS = struct.Struct("<B5f")
BRAKE = TORQUES.pack(0, 0, 0, 0, 0)


class UdpDrive(Drive):
    """The keys under `drive.options` in the node's file are this class's arguments."""

    def __init__(self, host: str, port: int, timeout: float = 0.05) -> None:
        self._timeout = timeout
        self._unanswered: float | None = None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.connect((host, port))
        self._socket.settimeout(2.0)
        self._socket.send(BRAKE)
        self._take()
        self._socket.setblocking(False)

    def read(self) -> Reading:
        with suppress(BlockingIOError):
            while True:
                self._take()
        if self._unanswered is not None and time.monotonic() - self._unanswered > self._timeout:
            raise TimeoutError(f"the motor controller was silent for {self._timeout:g} s")
        return self._reading

    def write(self, torques: Sequence[float]) -> None:
        self._send(TORQUES.pack(1, *torques))

    def park(self) -> None:
        self._send(BRAKE)

    def close(self) -> None:
        with self._socket, suppress(OSError):
            self._socket.send(BRAKE)

    def _send(self, datagram: bytes) -> None:
        self._socket.send(datagram)
        self._unanswered = self._unanswered or time.monotonic()

    def _take(self) -> None:
        button, *wheel_speeds, gyro = SENSORS.unpack(self._socket.recv(64))
        self._reading = Reading(wheel_speeds, gyro, bool(button))
        self._unanswered = None
