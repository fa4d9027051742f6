"""Faults in a moving trial: the PyBullet robot, behind the real node, in another process.

Each must end with the vehicle truly at rest and a log that can be reported and replayed.
"""

import math
import re
import resource
import signal
import subprocess
from itertools import count
from types import SimpleNamespace

import pandas as pd
import pytest

from controllers.base.errors import DebtgateError
from controllers.certificate import receipts
from harness.audit.replay import replay
from harness.field import preflight
from harness.field.session import FieldOptions
from harness.logfiles.folder import CampaignFolder
from harness.results import Results
from hw.link.client import Client, RefusedError
from hw.link.curve_keys import make_keys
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
from tests.harness.field.relay import UNDER_WAY, Relay
from tests.harness.rigs import debtgate_run, record, saved, steps, wait_until
from tests.hw.rigs import debtgate_robot

SILENCE = "the node braked: no command for 3 periods"
UNCONFIRMED = "the stop is not confirmed, so check the robot"
STALL = "no command for|stalled|link is lost|has expired|pose is older|no pose for|fault has come"
TRIES = 8


@pytest.fixture(autouse=True)
def checked(bundle, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    receipts.record_passed_check(bundle)


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with debtgate_robot("--emulate", "asphalt", cwd=tmp_path_factory.mktemp("node")) as process:
        yield process


def campaign(horizon=60.0, **options):
    trial = {"goal": {"frame": "robot", "x": 6.0, "y": 0.0}}
    plants = [{"plant": "robot", "options": options}]
    return {"arms": ["gated"], "seeds": 1, "horizon": horizon, "trial": trial, "plants": plants}


def in_this_process(address, out, horizon=60.0):
    answers = ["go"] * TRIES
    field = FieldOptions(confirm=lambda _: answers.pop())
    record(campaign(horizon, address=address), out, field=field)


def briefly(address, out):
    in_this_process(address, out, horizon=1.5)


def at_rest(address, *keys):
    """The node's state, once it has stopped by itself and the simulated body has stayed put.

    The body rocks on its tyres after a stop, so its speed at one instant would not show that.
    """
    with Client(address, *keys, patience=60) as client:
        wait_until(lambda: client.ask(Poll(), State).phase == "stopped")
        before = client.ask(Poll(), State)
        wait_until(lambda: client.ask(Poll(), State).time > before.time + 0.5)
        state = client.ask(Poll(), State)
    poses = ([seen.extras[name] for name in TRUTH[:3]] for seen in (before, state))
    assert math.dist(*poses) < 0.01
    return state


def readable(out):
    """The one trial in a folder, whose log passes the audit and replays."""
    results, rows = Results(CampaignFolder(out)), steps(out)
    assert results.failures == []
    assert rows.k.tolist() == list(range(len(rows)))
    assert replay(out).episodes == 1
    return results.episodes.iloc[0], rows


@pytest.fixture
def suffer(node, tmp_path):
    """Run a trial through a `Relay`, and check how it ended.

    The link is on the wall clock, so a stall of the test machine rightly brakes the robot. A trial
    that ends so, and not as expected, is run again.
    """

    def run(outcome, reason, drive=in_this_process, **trouble):
        for attempt in range(TRIES):
            with Client(node.address, patience=60) as client:
                out, before = tmp_path / f"try-{attempt}", client.ask(Poll(), State).dropped
            with Relay(node.address, **trouble) as relay:
                run.relay = relay
                drive(relay.address, out)
                state = at_rest(node.address)
            ending, rows = readable(out)
            if relay.struck and ending.outcome == outcome and re.search(reason, ending.reason):
                dropped = {name: n - before.get(name, 0) for name, n in state.dropped.items()}
                trace = pd.read_parquet(out / "traces")
                assert trace.seq.is_monotonic_increasing
                return SimpleNamespace(
                    rows=rows, trace=trace, state=state, dropped=dropped, struck=relay.struck
                )
            assert re.search(STALL, ending.reason), ending.reason
        raise AssertionError(f"{TRIES} trials did not end as expected; the last: {ending.reason}")

    return run


@pytest.mark.parametrize(
    ("commands", "counted"),
    [
        (lambda data: [], None),
        (lambda data: [(0.11, data)], "expired"),
        (lambda data: [(0.0, data[:-3])], "malformed"),
        (lambda data: [(0.0, data + bytes(5000))], "oversized"),
    ],
    ids=["dropped", "delayed", "garbled", "oversized"],
)
def test_spoilt_commands_are_never_executed_and_the_node_brakes(suffer, commands, counted):
    trial = suffer("fault", f"^{SILENCE}$", commands=commands)
    assert trial.state.seq == trial.struck.seq
    assert trial.trace.query("armed == 1").node_time.max() < trial.struck.accepted + 0.15
    assert trial.trace.v_ref.iloc[-1] == 0
    if counted == "expired":  # One that comes after the stop belongs to no session.
        assert trial.dropped.get("expired", 0) + trial.dropped.get("unauthorised", 0) > 0
    elif counted:
        assert trial.dropped[counted] > 0


def test_repeated_and_reordered_messages_are_passed_over(suffer):
    def echo(data):
        return [(0.0, data), (0.0, data), (0.07, data)]

    trial = suffer("timeout", "horizon", briefly, commands=echo, replies=echo)
    assert trial.dropped["out_of_order"] > 5
    assert (trial.rows.node_time.diff()[1:] > 0.04).all()
    assert trial.trace.node_time.is_unique


def test_a_lost_command_is_logged_as_a_missed_deadline_and_the_trial_goes_on(suffer):
    numbers = count(1)

    def lossy(data):
        return [(0.0, data)] if next(numbers) % 5 else []

    trial = suffer("timeout", "horizon", briefly, commands=lossy)
    lost = trial.rows[1:].query("round_trip.isna()")
    assert len(lost) >= 2
    assert (lost.missed_deadline == 1).all() and trial.rows.missed_deadline[1:].min() == 0


def test_a_backlog_that_arrives_after_a_reconnect_moves_nothing(suffer, node):
    trial = suffer("fault", SILENCE, commands=lambda data: [])
    with Client(node.address, patience=60) as client:
        client.ask(Poll(), State)
        for data in suffer.relay.sent:
            if not isinstance(decode_request(data), Stop):
                client.socket.send(data)
                assert client.ask(Poll(), State).phase != "armed"
    state = at_rest(node.address)
    assert state.accepted == trial.state.accepted
    assert state.dropped["unauthorised"] > trial.state.dropped.get("unauthorised", 0)


@pytest.mark.parametrize(
    ("replies", "reason"),
    [
        (lambda data: [], f"the link is lost.*{UNCONFIRMED}"),
        (lambda data: [(0.0, data[:-3])], f"the link is lost.*{UNCONFIRMED}.*malformed"),
        (lambda data: [(0.3, data)], SILENCE),
    ],
    ids=["dropped", "garbled", "delayed"],
)
def test_a_controller_that_cannot_see_the_present_cannot_move_the_robot(suffer, replies, reason):
    trial = suffer("fault", reason, replies=replies)
    assert trial.state.seq == trial.struck.seq
    assert trial.state.reason in SILENCE


def test_a_second_controller_cannot_arm_or_command_but_can_stop(suffer, node):
    refusals = []

    def intrude():
        with Client(node.address, patience=60) as other:
            terms = other.ask(Hello(VERSION), Welcome).terms
            other.ask(Hello(VERSION, terms), Welcome)
            state = other.ask(Poll(), State)
            if state.phase == "armed":
                try:
                    other.ask(Arm(state.session, state.time + 0.15), State)
                except RefusedError as error:
                    refusals.append(str(error))
                other.send(Command(state.session, 10**6, state.time + 0.15, -0.5, 0.5))
            other.ask(Stop("a bystander"), State)

    trial = suffer("fault", "the node braked: a bystander", strike=intrude)
    assert "already in charge" in refusals[-1]
    assert trial.dropped["unauthorised"] > 0
    assert trial.state.seq < 10**6


def test_a_frozen_node_wakes_up_latched(suffer, node):
    def drive(address, out):
        try:
            in_this_process(address, out)
        finally:
            node.send_signal(signal.SIGCONT)

    def freeze():
        node.send_signal(signal.SIGSTOP)

    trial = suffer("fault", f"the link is lost.*{UNCONFIRMED}", drive, strike=freeze)
    assert "the node stalled" in trial.state.reason
    assert trial.state.seq <= trial.struck.seq + 1


def test_a_full_disk_stops_the_robot(suffer, monkeypatch):
    free = []
    monkeypatch.setattr(preflight, "free_space", lambda folder: min([10**12, *free]))

    def drive(address, out):
        free.clear()
        try:
            in_this_process(address, out)
        except DebtgateError as error:
            assert str(error).endswith(
                "the disk is full; the robot was stopped and the log is kept"
            )

    trial = suffer("interrupted", "the disk is full", drive, strike=lambda: free.append(0))
    assert trial.state.reason == "the controller ended the episode"


@pytest.fixture
def laptop(suffer, node, cli):
    """`debtgate run` in a process that is harmed a second after the robot is under way."""

    def run(outcome, reason, harm, afterwards=lambda process: None):
        def drive(address, out):
            file = saved(out.with_suffix(".toml"), campaign(address=address))
            pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
            with debtgate_run(file, out, **pipes) as process:
                print("go", file=process.stdin, flush=True)
                relay = suffer.relay

                def due():
                    return relay.struck and relay.sample.time > relay.struck.time + 1

                wait_until(lambda: due() or process.poll() is not None)
                if process.poll() is None:
                    harm(process)
                    at_rest(node.address)
                    afterwards(process)
                run.said, run.status = process.communicate()[1], process.wait()
            assert cli("report", out, "--no-figures").status == 0

        return suffer(outcome, reason, drive)

    return run


def test_after_kill_9_the_robot_stops_and_report_recovers_all_but_the_last_second(laptop):
    trial = laptop("interrupted", "the process ended", lambda process: process.kill())
    assert trial.state.reason in SILENCE
    assert trial.rows.node_time.max() > trial.state.accepted - 1
    assert trial.trace.node_time.max() > trial.state.accepted - 1


def test_a_frozen_controller_that_wakes_up_moves_nothing(laptop, node):
    stood = []

    def thaw(process):
        stood.append(at_rest(node.address))
        process.send_signal(signal.SIGCONT)

    trial = laptop("fault", SILENCE, lambda process: process.send_signal(signal.SIGSTOP), thaw)
    assert trial.state.seq == stood[-1].seq
    assert trial.state.extras["true_x"] == pytest.approx(stood[-1].extras["true_x"], abs=0.01)


def test_ctrl_c_stops_the_robot_and_keeps_the_log_to_rest(laptop):
    trial = laptop("interrupted", "Ctrl-C", lambda process: process.send_signal(signal.SIGINT))
    assert laptop.status == 130
    assert "the same command goes on" in laptop.said
    assert (trial.trace.armed.iloc[-1], trial.trace.v_ref.iloc[-1]) == (0, 0)
    for column in ("pose_age", "round_trip", "decision_time", "missed_deadline"):
        assert trial.rows[column][1:].max() >= 0


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_writes_that_the_system_refuses_stop_the_robot_and_leave_the_journal(laptop):
    def refuse(process):
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))

    trial = laptop("interrupted", "the process ended", refuse)
    assert laptop.status == 1
    assert "the robot was stopped. Once that is mended, 'debtgate report'" in laptop.said
    assert trial.rows.true_v.max() > UNDER_WAY


@pytest.mark.parametrize(
    ("number", "reason"),
    [(signal.SIGKILL, f"link is lost.*{UNCONFIRMED}"), (signal.SIGINT, "is shutting down$")],
    ids=["killed", "ctrl-c"],
)
def test_the_operator_hears_whether_a_node_that_ended_had_stopped(tmp_path, number, reason):
    """A killed emulator takes its vehicle with it. A real one relies on its motor controllers."""
    for attempt in range(TRIES):
        with (
            debtgate_robot("--emulate", "asphalt", cwd=tmp_path) as node,
            Relay(node.address, lambda: node.send_signal(number)) as relay,
        ):
            in_this_process(relay.address, out := tmp_path / f"try-{attempt}")
        ending, rows = readable(out)
        if relay.struck and re.search(reason, ending.reason):
            break
    assert (ending.outcome, bool(re.search(reason, ending.reason))) == ("fault", True)
    assert rows.true_v.max() > UNDER_WAY
    if number == signal.SIGINT:
        last = pd.read_parquet(out / "traces").iloc[-1]
        assert last.filter(like="wheel_speed").abs().max() < 0.1


def test_a_wrong_key_fails_the_preflight_and_the_right_one_passes(tmp_path):
    keys = {name: make_keys(tmp_path / name) for name in ("node", "laptop", "stranger")}
    words = "--key", keys["node"][1], "--allow", keys["laptop"][0]
    asked = []

    def run(name):
        options = {"key": str(keys[name][1]), "node_key": str(keys["node"][0])}
        field = FieldOptions(confirm=lambda question: asked.append(question) or "quit")
        record(campaign(address=node.address, **options), tmp_path / "out" / name, field=field)

    with debtgate_robot("--emulate", "asphalt", *words, cwd=tmp_path) as node:
        with pytest.raises(DebtgateError, match=r"pre-flight failed: .*do the keys match"):
            run("stranger")
        state = at_rest(node.address, keys["laptop"][1], keys["node"][0])
        assert (state.seq, state.dropped["wrong_key"] > 0) == (0, True)
        run("laptop")
    assert asked == ["Check again?", "The robot will move. Is the area clear?"]
    assert Results(CampaignFolder(tmp_path / "out/stranger")).episodes.empty
