"""Faults in a moving trial: the PyBullet robot, behind the real node, on a virtual clock.

Each must end with the vehicle truly at rest and a log that can be reported and replayed.
"""

import io
import math
import resource
import shutil
import signal
import sys
from itertools import count

import pytest

from controllers.base.errors import DebtgateError
from harness.field import preflight
from hw.link.client import Client, RefusedError
from hw.link.protocol import (
    VERSION,
    Arm,
    Command,
    Hello,
    Poll,
    State,
    Stop,
    Welcome,
    decode_request,
)
from plants.emulator.options import TRUTH
from tests.harness.field.virtual_trials import (
    await_the_journal,
    campaign,
    drive,
    logged,
    node_on_network,
)
from tests.harness.rigs import saved
from tests.hw.network import ADDRESS

SILENCE = "no command for 3 periods"
BRAKED = f"^the node braked: {SILENCE}$"
LOST = "the link is lost.*the stop is not confirmed, so check the robot"


@pytest.fixture
def network(monkeypatch):
    with node_on_network(monkeypatch) as network:
        yield network


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run_command(cli, out, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("go\n"))
    file = saved(tmp_path / "trial.toml", campaign())
    return lambda: cli("run", file, "--out", out, "--no-mlflow")


def at_rest(network):
    """The node's state, once it has stopped by itself and the simulated body has stayed put.

    The body rocks on its tyres after a stop, so its speed at one instant would not show that.
    """
    network.commands = network.replies = None
    with Client(ADDRESS) as client:
        deadline = network.now + 5
        while (before := client.ask(Poll(), State)).phase != "stopped":
            assert network.now < deadline
            network.sleep(0.1)
        network.sleep(0.5)
        state = client.ask(Poll(), State)
    poses = ([seen.extras[name] for name in TRUTH[:3]] for seen in (before, state))
    assert math.dist(*poses) < 0.01
    return state


@pytest.mark.parametrize(
    ("commands", "dropped"),
    [
        (lambda data: [], {}),
        (lambda data: [(0.11, data)], {"unauthorised": 3}),
        (lambda data: [(0.0, data[:-3])], {"malformed": 3}),
        (lambda data: [(0.0, data + bytes(5000))], {"oversized": 3}),
    ],
    ids=["dropped", "delayed", "garbled", "oversized"],
)
def test_spoilt_commands_are_never_executed_and_the_node_brakes(network, out, commands, dropped):
    network.commands = commands
    drive(out)
    state, trace = at_rest(network), logged(out, "fault", BRAKED).trace
    assert (state.seq, state.dropped) == (network.struck.seq, dropped)
    armed_for = trace.query("armed == 1").node_time.max() - network.struck.accepted
    assert 0.148 < armed_for < 0.15
    assert trace.v_ref.iloc[-1] == 0


def test_repeated_and_reordered_messages_are_passed_over(network, out):
    network.commands = network.replies = lambda data: [(0.0, data), (0.0, data), (0.07, data)]
    drive(out, horizon=1.5)
    state, trial = at_rest(network), logged(out, "timeout", "horizon")
    assert state.dropped["out_of_order"] == 2 * (state.seq - network.struck.seq) - 1
    assert trial.rows.node_time.diff()[2:].tolist() == pytest.approx([0.05] * 29)
    assert trial.trace.node_time.is_unique


def test_a_lost_command_is_logged_as_a_missed_deadline_and_the_trial_goes_on(network, out):
    numbers = count(1)
    network.commands = lambda data: [(0.0, data)] if next(numbers) % 5 else []
    drive(out, horizon=1.5)
    at_rest(network)
    rows = logged(out, "timeout", "horizon").rows[1:]
    lost = list(range(network.struck.seq + 5, 31, 5))
    assert len(lost) >= 2
    assert rows.k[rows.round_trip.isna()].tolist() == lost
    assert rows.k[rows.missed_deadline == 1].tolist() == lost


def test_a_backlog_that_arrives_after_a_reconnect_moves_nothing(network, out):
    network.commands = lambda data: []
    drive(out)
    before = at_rest(network)
    backlog = [data for data in network.sent if not isinstance(decode_request(data), Stop)]
    with Client(ADDRESS) as client:
        for data in backlog:
            client.socket.send(data)
            assert client.ask(Poll(), State).phase == "stopped"
    state = at_rest(network)
    assert state.accepted == before.accepted
    assert state.dropped["unauthorised"] == before.seq + 3


@pytest.mark.parametrize(
    ("replies", "reason"),
    [
        (lambda data: [], LOST),
        (lambda data: [(0.0, data[:-3])], f"{LOST}.*malformed"),
        (lambda data: [(0.3, data)], BRAKED),
    ],
    ids=["dropped", "garbled", "delayed"],
)
def test_a_controller_that_cannot_see_the_present_cannot_move_the_robot(
    network, out, replies, reason
):
    network.replies = replies
    drive(out)
    state = at_rest(network)
    logged(out, "fault", reason)
    assert (state.seq, state.reason) == (network.struck.seq + 1, SILENCE)


def test_a_second_controller_cannot_arm_or_command_but_can_stop(network, out):
    refusals = []

    def intrude():
        with Client(ADDRESS) as other:
            other.ask(Hello(VERSION, other.ask(Hello(VERSION), Welcome).terms), Welcome)
            state = other.ask(Poll(), State)
            with pytest.raises(RefusedError) as refusal:
                other.ask(Arm(state.session, state.time + 0.15), State)
            refusals.append(str(refusal.value))
            other.send(Command(state.session, 10**6, state.time + 0.15, -0.5, 0.5))
            other.ask(Stop("a bystander"), State)

    network.strike = intrude
    drive(out)
    state = at_rest(network)
    logged(out, "fault", "^the node braked: a bystander$")
    assert refusals == ["the node refused: a controller is already in charge"]
    assert state.seq == network.struck.seq


def test_a_frozen_node_wakes_up_latched(network, out):
    network.strike = lambda: setattr(network, "frozen", True)
    drive(out)
    network.frozen = False
    state = at_rest(network)
    logged(out, "fault", LOST)
    assert state.reason.startswith("the node stalled")
    assert state.seq == network.struck.seq


def test_a_frozen_controller_that_wakes_up_moves_nothing(network, out):
    stood = []
    network.strike = lambda: stood.append(at_rest(network))
    drive(out)
    state = at_rest(network)
    logged(out, "fault", BRAKED)
    assert state.seq == stood[0].seq == network.struck.seq
    assert state.extras["true_x"] == pytest.approx(stood[0].extras["true_x"], abs=0.01)


def test_the_operator_hears_that_the_stop_of_a_killed_node_is_not_confirmed(network, out):
    network.strike = network.close
    drive(out)
    logged(out, "fault", LOST)


def test_a_node_that_is_shut_down_stops_first_and_says_so(network, out):
    network.strike = network.shutdown.set
    drive(out)
    trace = logged(out, "fault", "the node is shutting down$").trace
    assert trace.iloc[-1].filter(like="wheel_speed").abs().max() < 0.1


def test_ctrl_c_stops_the_robot_and_keeps_the_log_to_rest(network, out, run_command):
    network.strike = lambda: signal.raise_signal(signal.SIGINT)
    result = run_command()
    at_rest(network)
    trial = logged(out, "interrupted", "Ctrl-C")
    assert result.status == 130
    assert "the same command goes on" in result.err
    assert (trial.trace.armed.iloc[-1], trial.trace.v_ref.iloc[-1]) == (0, 0)
    timings = trial.rows[["pose_age", "round_trip", "decision_time", "missed_deadline"]]
    assert (timings[1:] >= 0).all(axis=None)


def test_a_full_disk_stops_the_robot(network, out, monkeypatch):
    def fill():
        monkeypatch.setattr(preflight, "free_space", lambda folder: 0)
        await_the_journal()

    network.strike = fill
    with pytest.raises(DebtgateError, match="the disk is full; the robot was stopped and the log"):
        drive(out)
    assert at_rest(network).reason == "the controller ended the episode"
    logged(out, "interrupted", "the disk is full")


def test_report_recovers_what_a_killed_controller_had_journalled(network, out, tmp_path, cli):
    """A copy of the folder holds what kill -9 would have left at that instant."""

    def copy():
        await_the_journal()
        shutil.copytree(out, tmp_path / "left")
        network.commands = lambda data: []

    network.strike = copy
    drive(out)
    assert cli("report", tmp_path / "left", "--no-figures").status == 0
    trial = logged(tmp_path / "left", "interrupted", "the process ended")
    assert trial.rows.node_time.max() == pytest.approx(network.struck.time - 0.05)
    assert trial.trace.node_time.max() == pytest.approx(network.struck.time - 0.051)


def test_writes_that_the_system_refuses_stop_the_robot_and_leave_the_journal(
    network, out, cli, run_command, monkeypatch
):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would cut a .pyc short.

    def refuse():
        await_the_journal()
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        network.strike = await_the_journal  # By the next wait there is a row to write.

    network.strike = refuse
    try:
        result = run_command()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert at_rest(network).reason == "the controller ended the episode"
    assert result.status == 1
    assert "the robot was stopped. Once that is mended, 'debtgate report'" in result.err
    assert cli("report", out, "--no-figures").status == 0
    logged(out, "interrupted", "the log cannot be written: .*File too large")
