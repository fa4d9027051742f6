"""The wire protocol: each message is one ZeroMQ frame that holds one MessagePack map.

docs/protocol.md is the specification. Every time is in seconds on the node's clock, except in a
`PoseReport`. Unknown keys are ignored, so that a version can gain optional ones.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

import msgspec

VERSION = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
MAX_REQUEST = 4096
"""The most bytes in a message to the node."""
MAX_FRAME = 1 << 20
"""A longer frame, in either direction, ends the connection before it is read."""
SILENCE = 3
"""Periods without an accepted command after which the node brakes, and the longest expiry."""
MAX_POSE_AGE = 0.5
POSE_COLUMNS = ("arrived", "captured", "x", "y", "z", "qx", "qy", "qz", "qw", "tracking", "map_id")

Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Phase = Literal["stopped", "armed", "braking"]
Interval = tuple[float, float]


class Terms(msgspec.Struct, frozen=True):
    """What a controller needs, or what a node offers."""

    period: float
    a_v: Interval
    a_omega: Interval
    v: Interval
    omega: Interval
    references: bool = False
    """The velocity references are the controller's state, so they must never be held back."""


class Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type", tag=str.lower):
    """A reply repeats the `id` of its request. Other messages have 0."""

    id: Count = 0


class Hello(Message, frozen=True):
    """Propose a version and terms. Without terms, only ask what the node offers."""

    version: int
    terms: Terms | None = None


class Poll(Message, frozen=True):
    """Ask for a `State`."""


class Arm(Message, frozen=True):
    """Release the latch and take control."""

    session: Count
    expires: float


class Command(Message, frozen=True):
    """An acceleration to hold until the next one."""

    session: Count
    seq: Count
    expires: float
    a_v: float
    a_omega: float
    disturbance: Interval = (0.0, 0.0)
    """δ_v and δ_ω for an emulated vehicle's body. A real node ignores it."""


class Stop(Message, frozen=True):
    """Brake and latch. Any client may send it at any time."""

    reason: str = "stopped by the operator"


class Welcome(Message, frozen=True):
    """The node's version and the widest terms that it accepts."""

    version: int
    terms: Terms
    emulated: bool = False
    trace_columns: tuple[str, ...] = ()
    software: str = ""
    settings: str = ""
    """The node's name and version, and its settings as TOML, for the log."""
    geofence: tuple[tuple[float, float], ...] = ()


class Refused(Message, frozen=True):
    reason: str


class State(Message, frozen=True):
    """The node and the vehicle at `time`. The pose is in the map's frame."""

    time: float
    phase: Phase
    session: Count
    reason: str
    """Why it last braked."""
    blocked: str
    """Why it cannot be armed now, or empty."""
    seq: Count
    accepted: float
    """When command `seq` was accepted."""
    a_v: float
    a_omega: float
    motion: tuple[float, float, float, float, float]
    pose_age: float
    dropped: dict[str, int] = {}
    extras: dict[str, float] = {}
    trace: tuple[tuple[float, ...], ...] = ()
    poses: tuple[tuple[float, ...], ...] = ()
    """As they came since the last sample, each a row of `POSE_COLUMNS`."""


class PoseReport(Message, frozen=True, tag="pose"):
    """From a SLAM system: its sensor's pose, captured at `time` on its own clock, `age` ago."""

    time: Annotated[float, msgspec.Meta(ge=-1e11, le=1e11)]
    age: Annotated[float, msgspec.Meta(ge=0, le=1e6)]
    position: tuple[float, float, float] = (math.nan,) * 3
    quat_xyzw: tuple[float, float, float, float] = (math.nan,) * 4
    tracking: bool = True
    map_id: int = 0


Request = Hello | Poll | Arm | Command | Stop
Reply = Welcome | Refused | State

encode = msgspec.msgpack.encode


def _decoder(kind: Any) -> Callable[[bytes], Any]:
    """A decoder that takes nil for a key that is left out."""
    strictly = msgspec.msgpack.Decoder(kind).decode

    def decode(data: bytes) -> Any:
        try:
            return strictly(data)
        except msgspec.ValidationError:
            return strictly(encode(_without_nil(msgspec.msgpack.decode(data))))

    return decode


def _without_nil(value: object) -> object:
    if not isinstance(value, dict):
        return value
    return {key: _without_nil(item) for key, item in value.items() if item is not None}


decode_request: Callable[[bytes], Request] = _decoder(Request)
decode_reply: Callable[[bytes], Reply] = _decoder(Reply)
decode_pose: Callable[[bytes], PoseReport] = _decoder(PoseReport)

MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
"""What the decoders raise."""


def printable_text(text: str) -> str:
    """Text from the other side as one short line that cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:400]).strip()


def describe_drops(dropped: dict[str, int]) -> str:
    """Counts of dropped messages, in words."""
    return ", ".join(f"{count} {cause}" for cause, count in sorted(dropped.items())) or "none"
