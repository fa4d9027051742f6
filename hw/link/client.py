"""The controller's end of the link."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

import zmq
from msgspec.structs import replace

from controllers.base.errors import DebtgateError, InputError
from hw.link.addresses import is_loopback, normalise_address
from hw.link.curve_keys import key_pair, public_key
from hw.link.protocol import (
    MALFORMED,
    MAX_FRAME,
    Message,
    Poll,
    Refused,
    Reply,
    State,
    Stop,
    decode_reply,
    encode,
    printable_text,
)

R = TypeVar("R", bound=Message)

_RESEND = 0.05
_STOPPING = 15.0
_LINGER_MS = 100


class LinkError(DebtgateError):
    """The node did not answer in time, or not as the protocol says."""


class RefusedError(LinkError):
    """The node said no."""


class Client:
    """One connection to a node, which has `patience` seconds to answer each request."""

    def __init__(
        self,
        address: str,
        key: Path | None = None,
        node_key: Path | None = None,
        patience: float = 3.0,
    ) -> None:
        self.address, self.patience = normalise_address(address), patience
        require_keys(self.address, key, node_key)
        keys = (*key_pair(key), public_key(node_key)) if key and node_key else None
        self.overhear: Callable[[Reply], None] = lambda reply: None
        """Called with every message that arrives, whether or not it is the one waited for."""
        self.alive: Callable[[], bool] = lambda: True
        """Whether the node may yet answer, if there is a way to know."""
        self.malformed = 0
        self._id, self._heard = 0, False
        self._context = zmq.Context()
        socket = self.socket = self._context.socket(zmq.DEALER)
        # Without IMMEDIATE, all that was sent during an outage would be delivered after it.
        socket.immediate, socket.linger, socket.maxmsgsize = True, _LINGER_MS, MAX_FRAME
        socket.ipv6 = "[" in self.address
        if keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot connect to {address}: {cause}") from None

    def send(self, message: Message) -> None:
        """Send at once, or not at all."""
        with suppress(zmq.Again):
            self.socket.send(encode(message), zmq.DONTWAIT)

    def receive(self, seconds: float) -> Reply | None:
        """The next well-formed message, if one comes in this time."""
        deadline = time.monotonic() + seconds
        while True:
            left = deadline - time.monotonic()
            if self.socket.poll(round(1000 * min(max(left, 0.0), 0.25))):
                try:
                    reply: Reply = decode_reply(b"".join(self.socket.recv_multipart()))
                except MALFORMED:
                    self.malformed += 1
                else:
                    self._heard = True
                    self.overhear(reply)
                    return reply
            elif not self.alive():
                raise LinkError("the node's process has ended")
            if left <= 0:
                return None

    def ask(self, request: Message, kind: type[R]) -> R:
        """Send a request, again and again if need be, until its reply comes."""
        self._id += 1
        request = replace(request, id=self._id)
        deadline, pause = time.monotonic() + self.patience, _RESEND
        while (left := deadline - time.monotonic()) > 0:
            if self.socket.poll(round(1000 * _RESEND), zmq.POLLOUT):
                self.send(request)
                pause = min(2 * pause, self.patience / 4)
            resend = time.monotonic() + min(pause / 2, left)
            while (left := resend - time.monotonic()) > 0 and (reply := self.receive(left)):
                if reply.id == request.id and isinstance(reply, kind):
                    return reply
                if reply.id == request.id and isinstance(reply, Refused):
                    raise RefusedError(f"the node refused: {printable_text(reply.reason)}")
        raise LinkError(f"no answer from {self.address} in {self.patience:g} s{self._advice()}")

    def halt(self, reason: str) -> State:
        """Stop the vehicle, and wait until the node says that it is at rest."""
        state = self.ask(Stop(reason), State)
        deadline = time.monotonic() + max(_STOPPING, self.patience)
        while state.phase == "braking":
            if time.monotonic() > deadline:
                raise LinkError(f"the vehicle is still moving {_STOPPING:g} s after a stop")
            self.receive(_RESEND)
            state = self.ask(Poll(), State)
        if state.phase == "armed":
            raise LinkError("the node is armed after a stop")
        return state

    def close(self) -> None:
        self.socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _advice(self) -> str:
        if self.malformed:
            return f"; {self.malformed} of its messages were malformed"
        return "" if self._heard else "; is `debtgate robot` running there, and do the keys match?"


def require_keys(address: str, key: object, node_key: object) -> None:
    """Refuse half a set of keys, and none at all for an address that is not loopback."""
    if (key is None) != (node_key is None):
        raise InputError("CURVE needs both this client's secret key and the node's public key")
    if key is None and not is_loopback(address):
        raise InputError(
            f"{address} is not loopback, so it needs this client's secret key and the node's "
            "public key; make keys with `debtgate robot keys`"
        )
