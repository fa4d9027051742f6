"""A node and its controllers on one virtual clock, joined by a network that can misbehave.

Only `zmq.Context` and the modules' `time` are replaced. The node's loop has a thread, but it runs
only while a controller waits, and time passes only when the node sleeps. So nothing depends on how
busy the machine is, and every run is the same.
"""

import heapq
import threading
import time
from collections import deque
from itertools import count
from queue import SimpleQueue
from types import SimpleNamespace

import zmq

from hw.link import client, conformance, driving_session, probe
from hw.link.protocol import Command, State, decode_reply, decode_request
from hw.node import realtime

ADDRESS = "tcp://127.0.0.1:5555"
UNDER_WAY = 0.25  # m/s
_TICK = 0.001


class _Killed(BaseException):
    pass


class Network:
    """Also stands in for the `time` module and for a `zmq.Context`.

    When the vehicle is first under way, `strike()` is called in the controller's thread. From then
    on each command goes through `commands`, and each message from the node through `replies`. Both
    take the bytes, and give pairs of a delay and the bytes to deliver.
    """

    def __init__(self, monkeypatch):
        self.strike = self.commands = self.replies = None
        self.struck = None
        """The node's state when the trouble began."""
        self.sent = []
        """All that controllers have sent."""
        self.now, self.frozen, self.killed = 0.0, False, False
        self._node_socket, self._peers = None, []
        self._in_flight, self._order = [], count()
        self._thread, self._turns, self._returns = None, SimpleQueue(), SimpleQueue()
        monkeypatch.setattr(zmq, "Context", lambda: self)
        for module in (client, conformance, driving_session, probe, realtime):
            monkeypatch.setattr(module, "time", self)

    def __getattr__(self, name):
        return getattr(time, name)

    def start(self, loop):
        """Run a node's loop, which passes time by `sleep`."""

        def run():
            self._awaited, ending = self._turns.get(), None
            try:
                loop()
            except _Killed:
                pass
            except BaseException as error:
                ending = error
            self._thread = None
            self._returns.put(ending)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()

    def close(self):
        self.killed = True
        self.wait(60, lambda: self._thread is None)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        if threading.current_thread() is not self._thread:
            self.wait(seconds)
            return
        self._pass(seconds)
        while True:
            if self.killed:
                raise _Killed
            if self._awaited():
                self._returns.put(None)
                self._awaited = self._turns.get()
            if not self.frozen:
                return
            self._pass(_TICK)

    def wait(self, seconds, until=lambda: False):
        """Let the world run for at least a cycle, and at most this long."""
        deadline = self.now + seconds

        def over():
            return until() or self.now >= deadline

        if self._thread:
            self._turns.put(over)
            if error := self._returns.get():
                raise error
        else:
            self._pass(_TICK)
        while not over():
            self._pass(_TICK)
        if self.struck and self.strike:
            strike, self.strike = self.strike, None
            strike()

    def socket(self, kind):
        if kind == zmq.ROUTER:
            self._node_socket = _Router(self)
            return self._node_socket
        self._peers.append(_Dealer(self, b"%d" % len(self._peers)))
        return self._peers[-1]

    def term(self):
        pass

    def to_node(self, peer, frames):
        self.sent.append(frames[-1])
        spoil = self.struck and self.commands
        spoil = spoil if spoil and isinstance(decode_request(frames[-1]), Command) else None
        self._post(self._node_socket, [peer, *frames], spoil)

    def to_controller(self, peer, data):
        self._post(self._peers[int(peer)], [data], self.struck and self.replies)
        if not self.struck and (self.strike or self.commands or self.replies):
            state = decode_reply(data)
            if isinstance(state, State) and state.extras["true_v"] > UNDER_WAY:
                self.struck = state

    def _post(self, socket, frames, spoil):
        for delay, data in spoil(frames[-1]) if spoil else [(0.0, frames[-1])]:
            letter = self.now + delay, next(self._order), socket, [*frames[:-1], data]
            heapq.heappush(self._in_flight, letter)

    def _pass(self, seconds):
        self.now += seconds
        while self._in_flight and self._in_flight[0][0] <= self.now:
            *_, socket, frames = heapq.heappop(self._in_flight)
            socket.inbox.append(frames)


class _Dealer:
    def __init__(self, network, name):
        self.network, self.name, self.inbox = network, name, deque()

    def poll(self, milliseconds, event=zmq.POLLIN):
        if event == zmq.POLLIN and not self.inbox:
            self.network.wait(milliseconds / 1000, lambda: self.inbox)
        return event == zmq.POLLOUT or bool(self.inbox)

    def send(self, data, flags=0):
        self.send_multipart([data])

    def send_multipart(self, frames):
        self.network.to_node(self.name, frames)

    def recv_multipart(self):
        return self.inbox.popleft()

    connect = close = lambda *_: None


class _Frame(SimpleNamespace):
    def __len__(self):
        return len(self.bytes)


class _Router:
    def __init__(self, network):
        self.network, self.inbox = network, deque()

    def get(self, events):
        return zmq.POLLIN if self.inbox else 0

    def recv(self, copy):
        frames = self.inbox[0]
        return _Frame(bytes=frames.pop(0), more=bool(frames or self.inbox.popleft()))

    def send_multipart(self, frames):
        self.network.to_controller(*frames)

    def get_string(self, endpoint):
        return ADDRESS

    bind = close = lambda *_: None
