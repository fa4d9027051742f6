import pytest
from msgspec.structs import replace

from hw.link import conformance
from hw.node import safety
from hw.node.safety import SafetyLatch
from tests.hw.rigs import bench_node, running

_command = SafetyLatch.command

FLAWS = {
    "_handshake": (safety, "disagreement", lambda *_: "", "it accepted a period"),
    "_arming": (SafetyLatch, "_in_time", lambda *_: True, "it accepted a late arming"),
    "_ordering": (
        SafetyLatch,
        "command",
        lambda self, peer, c, now: _command(
            self, peer, replace(c, seq=max(c.seq, self.seq + 1)), now
        ),
        "it took a repeated command",
    ),
    "_one_controller": (
        SafetyLatch,
        "command",
        lambda self, _, *rest: _command(self, self.owner, *rest),
        "it took a second controller's command",
    ),
    "_silence": (safety, "SILENCE", 30, "still armed after three silent periods"),
    "_invalid": (safety, "_flaw", lambda *_: "", "still armed after a_v = nan"),
    "_garbage": (conformance, "MAX_REQUEST", 10, "0 oversized messages of 1"),
}


@pytest.fixture(scope="module")
def address():
    with bench_node(period=0.2) as node, running(node) as address:
        yield address


def test_our_node_conforms(cli, address):
    result = cli("robot", "conform", address)
    assert (result.status, result.err, result.out.count("ok  ")) == (0, "", 8)


@pytest.mark.parametrize("clause", FLAWS)
def test_a_node_with_a_flaw_fails_that_clause(cli, address, monkeypatch, clause):
    *flaw, cause = FLAWS[clause]
    monkeypatch.setattr(*flaw)
    monkeypatch.setattr(conformance, "_CLAUSES", [getattr(conformance, clause)])
    result = cli("robot", "conform", address)
    assert result.status == 1
    assert cause in result.err
    assert "phase    stopped" in cli("robot", "status", address).out


def test_a_real_vehicle_is_not_armed_without_permission(cli):
    with bench_node(emulated=False) as node, running(node) as address:
        result = cli("robot", "conform", address)
    assert (result.status, node.safety.owner) == (2, None)
    assert "--allow-motion" in result.err
