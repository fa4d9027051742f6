"""Field trials of the PyBullet robot behind the real node, on a virtual clock."""

import re
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace
from unittest import mock

import pandas as pd

from harness.audit.replay import replay
from harness.field.session import FieldOptions
from harness.results import report
from hw.node.realtime import run_cycles
from hw.node.vehicle_file import NodeSettings
from plants.emulator.node import standalone_node
from plants.robot import RobotPlant
from tests.harness.rigs import record, steps, wait_until
from tests.hw.network import ADDRESS, UNDER_WAY, Network


@contextmanager
def node_on_network(monkeypatch, **settings):
    """A network on which `network.node` runs, until `network.shutdown` is set."""
    network = Network(monkeypatch)
    network.shutdown = threading.Event()
    with standalone_node(NodeSettings(**settings), "asphalt", "slam") as node, closing(network):
        network.node = node
        network.start(lambda: run_cycles(node, network.shutdown.is_set))
        yield network


def campaign(horizon=60.0):
    trial = {"goal": {"frame": "robot", "x": 6.0, "y": 0.0}}
    plants = [{"plant": "robot", "options": {"address": ADDRESS}}]
    return {"arms": ["gated"], "seeds": 1, "horizon": horizon, "trial": trial, "plants": plants}


def drive(out, horizon=60.0):
    record(campaign(horizon), out, field=FieldOptions(confirm=lambda _: "go"))


def logged(out, outcome, reason):
    """The one trial in a folder, which ended so, and whose log passes the audit and replays."""
    results, rows = report(out, figures=False), steps(out)
    trace, ending = pd.read_parquet(out / "traces"), results.episodes.iloc[0]
    assert (ending.outcome, bool(re.search(reason, ending.reason))) == (outcome, True), (
        ending.reason
    )
    assert results.failures == []
    assert rows.k.tolist() == list(range(len(rows)))
    assert rows.true_v.max() > 0.9 * UNDER_WAY
    assert trace.seq.is_monotonic_increasing
    assert replay(out).episodes == 1
    return SimpleNamespace(rows=rows, trace=trace)


def await_the_journal():
    """Wait for a whole round of its thread, on the wall clock. Each begins with the trace."""
    with mock.patch.object(RobotPlant, "trace", autospec=True, side_effect=RobotPlant.trace) as spy:
        wait_until(lambda: spy.call_count >= 2)
