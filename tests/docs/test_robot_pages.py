"""docs/protocol.md says what the code does."""

import re
from typing import get_args

import msgspec
import pytest
import zmq

from hw.link import conformance, protocol
from hw.link.listener import Listener
from tests.harness.rigs import ROOT, wait_until

PAGE = (ROOT / "docs/protocol.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_every_message_and_key_is_specified():
    messages = *get_args(protocol.Request), *get_args(protocol.Reply), protocol.PoseReport
    names = {kind.__struct_config__.tag for kind in messages}
    names |= {key for kind in (*messages, protocol.Terms) for key in kind.__struct_fields__}
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_the_bytes_shown_are_the_command_shown():
    command = protocol.decode_request(bytes.fromhex(block("hex")))
    assert command == protocol.Command(session=7, seq=1, expires=12.5, a_v=0.25, a_omega=-0.5)


def test_nil_means_absent_and_so_is_malformed_where_a_key_is_needed():
    stop = protocol.encode({"type": "stop", "id": None, "reason": None})
    assert protocol.decode_request(stop) == protocol.Stop()
    terms = protocol.Terms(0.05, *[(-1.0, 1.0)] * 4)
    nil = dict.fromkeys(("emulated", "trace_columns", "geofence"))
    welcome = {"type": "welcome", "version": 1, "terms": msgspec.to_builtins(terms), **nil}
    welcome["terms"]["references"] = None
    assert protocol.decode_reply(protocol.encode(welcome)) == protocol.Welcome(1, terms)
    with pytest.raises(protocol.MALFORMED, match="session"):
        protocol.decode_request(protocol.encode({"type": "arm", "session": None, "expires": 1}))


def test_the_clauses_shown_are_those_checked():
    claims = [f"ok  {clause.__doc__.rstrip('.')}" for clause in conformance.CLAUSES]
    assert block("text").splitlines() == claims


def test_the_example_publishes_a_pose_that_the_node_reads():
    listener, example, heard = Listener(zmq.SUB, "127.0.0.1:0", protocol.decode_pose), {}, []
    exec(block("python").replace("tcp://127.0.0.1:5556", listener.address), example)

    def delivered():
        example["publish"](example["time"].monotonic(), [3, 1, 0], [0, 0, 0, 1])
        heard.extend(report for _, report in listener.receive())
        return heard

    wait_until(delivered)
    example["poses"].context.destroy()
    listener.close()
    assert (heard[0].position, heard[0].tracking) == ((3, 1, 0), True)
