"""The node's sockets: who may connect, and reading that neither blocks nor runs long."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Generic, TypeVar

import zmq

from controllers.base.errors import InputError
from hw.link.addresses import is_loopback, normalise_address
from hw.link.curve_keys import key_pair, public_key
from hw.link.protocol import MALFORMED, MAX_FRAME, MAX_REQUEST, Message, encode

M = TypeVar("M")

_FRAMES_PER_CYCLE = 16
_QUEUE = 64
_LINGER_MS = 100
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Listener(Generic[M]):
    """A bound ROUTER or SUB socket. With a `key`, only the `clients` can connect, over CURVE."""

    def __init__(
        self,
        kind: int,
        address: str,
        decode: Callable[[bytes], M],
        key: Path | None = None,
        clients: Sequence[Path] = (),
    ) -> None:
        address = normalise_address(address)
        if (key is None) != (not clients):
            raise InputError(f"{address}: CURVE needs both the node's key and the allowed clients")
        if key is None and not is_loopback(address):
            raise InputError(
                f"{address} is not loopback, so it needs the node's key and a list of allowed "
                "clients; make keys with `debtgate robot keys`"
            )
        self.dropped: Counter[str] = Counter(oversized=0, malformed=0, wrong_key=0)
        self._decode, self._routed = decode, kind == zmq.ROUTER
        self._allowed = set(map(public_key, clients))
        secret = key and key_pair(key)[1]
        self._peer: bytes | None = None
        self._discarding = False
        self._context = zmq.Context()
        self._stop_authenticator = self._authenticate() if secret else None
        socket = self._socket = self._context.socket(kind)
        socket.linger, socket.maxmsgsize, socket.hwm = _LINGER_MS, MAX_FRAME, _QUEUE
        socket.ipv6 = "[" in address
        if secret:
            socket.curve_secretkey, socket.curve_server = secret, True
        if kind == zmq.SUB:
            socket.subscribe(b"")
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot listen on {address}: {cause}") from None
        self.address = socket.get_string(zmq.LAST_ENDPOINT)

    def receive(self) -> Iterator[tuple[bytes, M]]:
        """A few of the waiting messages, each with its sender. Bad ones are dropped and counted."""
        for _ in range(_FRAMES_PER_CYCLE):
            if not int(self._socket.get(_EVENTS)) & _READABLE:
                return
            frame = self._socket.recv(copy=False)
            if self._routed and self._peer is None:
                self._peer = frame.bytes
            elif frame.more:
                self._discarding = True
            else:
                peer, self._peer = self._peer or b"", None
                if (message := self._parse(frame)) is not None:
                    yield peer, message

    def wait(self, seconds: float) -> None:
        """Sleep until a message is waiting, or for this long."""
        self._socket.poll(round(1000 * seconds))

    def send(self, peer: bytes, message: Message) -> None:
        """A ROUTER never blocks: it drops what a lost or slow peer cannot take."""
        self._socket.send_multipart((peer, encode(message)))

    def close(self) -> None:
        self._socket.close()
        if self._stop_authenticator is not None:
            self._stop_authenticator()
        self._context.term()

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether a client's key is allowed. The authenticator's thread asks, by this name."""
        self.dropped["wrong_key"] += key not in self._allowed
        return key in self._allowed

    def _authenticate(self) -> Callable[[], None]:
        # Without an authenticator, CURVE admits anyone who knows the node's public key.
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self._context)
        authenticator.configure_curve_callback(credentials_provider=self)
        authenticator.start()
        return authenticator.stop

    def _parse(self, frame: zmq.Frame) -> M | None:
        several, self._discarding = self._discarding, False
        if len(frame) > MAX_REQUEST:
            self.dropped["oversized"] += 1
            return None
        try:
            if not several:
                return self._decode(frame.bytes)
        except MALFORMED:
            pass
        self.dropped["malformed"] += 1
        return None
