"""A network that misbehaves once the robot is under way."""

import heapq
import threading
import time
from itertools import count

import zmq

from hw.link.protocol import Command, State, decode_reply, decode_request

UNDER_WAY = 0.25  # m/s


class Relay(threading.Thread):
    """Passes messages between controllers and a node.

    When the vehicle first moves, `strike()` is called. From then on each command goes through
    `commands`, and each message from the node through `replies`. Both take the bytes, and give
    pairs of a delay and the bytes to deliver.
    """

    def __init__(self, node, strike=None, commands=None, replies=None):
        super().__init__(daemon=True)
        self.node, self.strike, self.commands, self.replies = node, strike, commands, replies
        self.struck = self.sample = None
        """The node's state when the trouble began, and its newest while armed."""
        self.sent = []
        """All that controllers have sent."""
        self.context, self.ended = zmq.Context(), False
        self.context.linger = 0
        self.front = self.context.socket(zmq.ROUTER)
        self.front.bind("tcp://127.0.0.1:0")
        self.address = self.front.last_endpoint.decode()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.ended = True
        self.join()
        self.context.destroy()

    def run(self):
        poller, backs, peers, due, order = zmq.Poller(), {}, {}, [], count()
        poller.register(self.front, zmq.POLLIN)
        while not self.ended:
            for socket, _ in poller.poll(5):
                if socket is self.front:
                    peer, data = socket.recv_multipart()
                    self.sent.append(data)
                    if peer not in backs:
                        back = backs[peer] = self.context.socket(zmq.DEALER)
                        back.connect(self.node)
                        poller.register(back, zmq.POLLIN)
                        peers[back] = peer
                    spoil = isinstance(decode_request(data), Command) and self.commands
                    target, envelope = backs[peer], []
                else:
                    self.watch(decode_reply(data := socket.recv()))
                    spoil, target, envelope = self.replies, self.front, [peers[socket]]
                for delay, sent in spoil(data) if self.struck and spoil else [(0.0, data)]:
                    moment = time.monotonic() + delay
                    heapq.heappush(due, (moment, next(order), target, [*envelope, sent]))
            while due and due[0][0] <= time.monotonic():
                *_, target, frames = heapq.heappop(due)
                target.send_multipart(frames)

    def watch(self, reply):
        if isinstance(reply, State) and reply.phase == "armed":
            self.sample = reply
            if not self.struck and reply.extras["true_v"] > UNDER_WAY:
                self.struck = reply
                if self.strike:
                    self.strike()
