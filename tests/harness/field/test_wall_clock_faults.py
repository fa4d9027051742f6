"""The faults that need real processes, sockets, signals and time.

The node's period is ten times the usual one, so only a stall of half a second could end a drive
before the fault does.
"""

import signal
import subprocess
import time

import pytest

from controllers.base.errors import DebtgateError
from harness.field.session import FieldOptions
from harness.results import report
from hw.link.client import Client, LinkError
from hw.link.curve_keys import make_keys
from hw.link.driving_session import DrivingSession
from hw.link.protocol import VERSION, Hello, Poll, State, Welcome
from tests.harness.rigs import python, record, wait_until
from tests.hw.rigs import debtgate_robot

PATIENCE = 60  # s
NODE = """
from hw.node.realtime import serve_node
from tests.hw.rigs import bench_node

with bench_node(period=0.5) as node:
    print(node.link.address, flush=True)
    serve_node(node)
"""


@pytest.fixture
def node(tmp_path):
    with python("-c", NODE, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.address = process.stdout.readline().strip()
        yield process


@pytest.fixture
def moving(node):
    """A session whose vehicle is under way."""
    with Client(node.address, patience=PATIENCE) as client:
        session = DrivingSession(client, client.ask(Hello(VERSION), Welcome).terms, PATIENCE)
        session.ready(PATIENCE)
        assert session.step(0.4, 0.0).state.extras["v_ref"] > 0
        yield session


def once_at_rest(node):
    with Client(node.address, patience=PATIENCE) as client:
        wait_until(lambda: client.ask(Poll(), State).phase == "stopped")
        return client.ask(Poll(), State)


def test_the_node_brakes_when_its_controller_vanishes(node, moving):
    moving.client.socket.close(linger=0)
    state = once_at_rest(node)
    assert (state.reason, state.extras["v_ref"]) == ("no command for 3 periods", 0)
    assert state.time > state.accepted + 1.5


def test_a_frozen_node_wakes_up_latched(node, moving):
    node.send_signal(signal.SIGSTOP)
    time.sleep(2.5)
    node.send_signal(signal.SIGCONT)
    with pytest.raises(LinkError, match="the node stalled"):
        while True:
            moving.step(0.4, 0.0)
    assert once_at_rest(node).seq == 1


def test_after_ctrl_c_the_node_brakes_before_it_exits(node, moving):
    node.send_signal(signal.SIGINT)
    states = [moving.client.receive(PATIENCE)]
    while states[-1].phase != "stopped":
        states.append(moving.client.receive(PATIENCE))
    assert (states[-2].phase, states[-1].reason) == ("braking", "the node is shutting down")
    assert node.wait(PATIENCE) == 0


def test_a_wrong_key_fails_the_preflight_and_the_right_one_passes(tmp_path):
    keys = {name: make_keys(tmp_path / name) for name in ("node", "laptop", "stranger")}
    words = "--key", keys["node"][1], "--allow", keys["laptop"][0]
    asked = []

    def run(name):
        options = {"key": str(keys[name][1]), "node_key": str(keys["node"][0])}
        campaign = {
            "arms": ["gated"],
            "seeds": 1,
            "trial": {"goal": {"frame": "robot", "x": 6.0, "y": 0.0}},
            "plants": [{"plant": "robot", "options": {"address": node.address, **options}}],
        }
        field = FieldOptions(confirm=lambda question: asked.append(question) or "quit")
        record(campaign, tmp_path / "out" / name, field=field)

    with debtgate_robot("--emulate", "asphalt", *words, cwd=tmp_path) as node:
        with pytest.raises(DebtgateError, match=r"pre-flight failed: .*do the keys match"):
            run("stranger")
        with Client(node.address, keys["laptop"][1], keys["node"][0], PATIENCE) as client:
            wait_until(lambda: not client.ask(Poll(), State).blocked)
            state = client.ask(Poll(), State)
        assert (state.seq, state.dropped["wrong_key"] > 0) == (0, True)
        run("laptop")
    assert asked == ["Check again?", "The robot will move. Is the area clear?"]
    assert report(tmp_path / "out/stranger", figures=False).episodes.empty
