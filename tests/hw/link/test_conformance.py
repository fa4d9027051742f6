from contextlib import closing

import pytest

from hw.link.conformance import CLAUSES
from hw.node.realtime import run_cycles
from hw.node.vehicle_file import NodeSettings
from plants.emulator.node import standalone_node
from tests.hw.link.plain_node import ENDS, OFFER, PlainNode
from tests.hw.network import ADDRESS, Network

FLAWS = {
    "_handshake": {
        "any version": "it accepted another version",
        "any period": "it accepted a period of 0.1 s",
        **{f"offers {n} too {end}": f"it accepted {n} from" for n in OFFER for end in ENDS},
    },
    "_arming": {
        "arms strangers": "it accepted arming with no handshake",
        "keeps terms": "it accepted arming after a hello with no terms",
        "arms late": "it accepted a late arming",
        "arms early": "it accepted a misdated arming",
        "arms any session": "it accepted arming from before a stop",
        "keeps session": "it accepted arming from before a stop",
    },
    "_sampling": {
        "slow samples": "its states are 0.06 s apart",
        "fast clock": "its states arrive 0.035 s apart",
    },
    "_ordering": {
        "obeys repeats": "it took a repeated command",
        "obeys old": "it took a reordered command",
        "obeys late": "it took an expired command",
        "obeys early": "it took an expiry a minute away",
        "obeys any session": "it took another session's command",
    },
    "_one_controller": {
        "arms a second": "it accepted a second controller",
        "obeys anyone": "it took a second controller's command",
        "stops for friends": "it is still armed after a stop",
        "keeps command": "it still holds a command after a stop",
        "obeys unarmed": "it took a command while not armed",
    },
    "_silence": {
        "sleeps": "it is still armed after three silent periods",
        "sleeps mutely": "it did not say that it braked",
        "patient": "it braked 0.035 s late",
        "hasty": "it braked before three periods",
        "rests mutely": "it did not say that it came to rest",
    },
    "_chatter": {
        f"{kind} keeps it armed": "it is still armed after three periods of other messages"
        for kind in ("poll", "arm", "command")
    },
    "_invalid": {
        **{f"takes any {n}": f"still armed after {n} = " for n in ("a_v", "a_omega", "expires")},
        **{
            f"takes {name} too {end}": f"still armed after {name} = {value}"
            for name in ("a_v", "a_omega")
            for end, value in zip(ENDS, (-0.02, 0.02), strict=True)
        },
        "its own limits": "still armed after a_v = -0.02",
        "open limits": "it did not take a valid command",
    },
    "_garbage": {
        "any size": "it counted 0 oversized messages of 1",
        "takes frames": "it counted 2 malformed messages of 3",
        "strict keys": "it counted 4 malformed messages of 3",
    },
    "_directions": {
        "stands": "told to go forwards, it did not move",
        "reverses": "told to go forwards, it went backwards",
        "never reverses": "told to go backwards, it went forwards",
        "turns wrongly": "told to go to the left, it went to the right",
        "mirrored pose": "told to go to the left, it truly went to the right",
        "clockwise rate": "it reports omega = -0.2",
        "degrees": "it reports omega = 1",
    },
}


@pytest.fixture
def network(monkeypatch):
    with closing(Network(monkeypatch)) as network:
        yield network


def conform(cli, network, node, *words):
    network.start(node.run)
    return cli("robot", "conform", ADDRESS, *words)


def test_our_node_conforms(cli, network):
    with standalone_node(NodeSettings(), "asphalt", "slam") as node, closing(network):
        network.start(lambda: run_cycles(node, lambda: False))
        result = cli("robot", "conform", ADDRESS)
    assert (result.status, result.err, result.out.count("ok  ")) == (0, "", len(CLAUSES))


def test_a_node_written_from_the_manual_conforms_and_ends_near_its_start(cli, network):
    node = PlainNode(network, emulated=False)
    result = conform(cli, network, node, "--allow-motion")
    assert (result.status, result.err, result.out.count("ok  ")) == (0, "", len(CLAUSES))
    assert (node.x, node.y, node.theta) == pytest.approx((3.0, -2.0, 3.1), abs=0.02)


@pytest.mark.parametrize(
    ("clause", "flaw"), [(clause, flaw) for clause in CLAUSES for flaw in FLAWS[clause.__name__]]
)
def test_a_node_with_one_flaw_fails_that_clause_and_is_left_stopped(cli, network, clause, flaw):
    node = PlainNode(network, flaw)
    result = conform(cli, network, node)
    assert (result.status, result.out.count("ok  ")) == (1, CLAUSES.index(clause)), result.err
    assert FLAWS[clause.__name__][flaw] in result.err
    assert node.phase == "stopped"


def test_a_real_vehicle_is_not_armed_without_permission(cli, network):
    node = PlainNode(network, emulated=False)
    result = conform(cli, network, node)
    assert (result.status, node.owner) == (2, None)
    assert "--allow-motion" in result.err
