import codecs
import stat
from contextlib import closing, suppress

import pytest
import zmq
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st

from controllers.base.errors import InputError
from hw.link import protocol
from hw.link.addresses import is_loopback, normalise_address
from hw.link.client import Client, LinkError
from hw.link.curve_keys import key_pair, make_keys, public_key
from hw.link.listener import Listener
from hw.link.protocol import Command, Poll, State, Stop, decode_request, encode
from tests.harness.rigs import wait_until


def listener(*keys, address="127.0.0.1:0"):
    return closing(Listener(zmq.ROUTER, address, decode_request, *keys))


def first(link):
    got = []
    wait_until(lambda: got.extend(link.receive()) or got)
    return got[0][1]


def connected(client):
    assert client.socket.poll(60_000, zmq.POLLOUT)
    return client


@pytest.fixture
def keys(tmp_path):
    return {name: make_keys(tmp_path / name) for name in ("node", "laptop", "stranger")}


def test_a_real_may_come_as_an_integer_or_a_float_of_either_width():
    wire = (
        b"\x86\xa4type\xa7command\xa7session\x07\xa3seq\x01\xa7expires\x02"
        b"\xa3a_v\xca\x3e\x80\x00\x00\xa7a_omega\xcb\xbf\xe0\x00\x00\x00\x00\x00\x00"
    )
    assert decode_request(wire) == Command(7, 1, 2.0, 0.25, -0.5)


@given(st.data())
def test_damaged_bytes_give_a_message_or_a_known_error(data):
    wire = bytearray(encode(data.draw(st.sampled_from([Command(7, 1, 2.0, 0.2, 0.1), Stop("é")]))))
    at = data.draw(st.integers(0, len(wire)))
    wire[at : at + data.draw(st.integers(0, 4))] = data.draw(st.binary(max_size=6))
    with suppress(*protocol.MALFORMED):
        assert isinstance(decode_request(bytes(wire)), protocol.Request)


def test_bad_messages_are_dropped_and_counted_and_good_ones_still_come():
    nested = b"\x82\xa4type\xa4poll\xa1x" + b"\x91" * 4000 + b"\x01"
    malformed = b"", b"\xc1", b"\xdd\xff\xff\xff\xff", encode({"type": "launch"}), nested
    with listener() as link, Client(link.address) as client:
        for frame in (*malformed, encode(Stop("x" * 5000))):
            connected(client).socket.send(frame)
        client.socket.send_multipart([encode(Stop())] * 100)
        client.send(Poll(id=3))
        assert first(link) == Poll(id=3)
        assert link.dropped == {"malformed": 6, "oversized": 1, "wrong_key": 0}


def test_nothing_is_queued_while_the_node_is_away():
    with listener() as link:
        address = link.address
    with Client(address) as client:
        client.send(Command(1, 1, 1.0, 0.5, 0.0))
        with listener(address=address) as link:
            connected(client).send(Poll())
            assert first(link) == Poll()


def test_only_an_allowed_key_gets_through(keys):
    node_public, node_secret = keys["node"]
    with (
        listener(node_secret, [keys["laptop"][0]]) as link,
        Client(link.address, keys["stranger"][1], node_public, 0.3) as stranger,
        Client(link.address, keys["laptop"][1], keys["stranger"][0], 0.3) as misled,
        Client(link.address, patience=0.3) as keyless,
        Client(link.address, keys["laptop"][1], node_public) as laptop,
    ):
        for client in (stranger, misled, keyless):
            with pytest.raises(LinkError, match="do the keys match"):
                client.ask(Stop(), State)
        wait_until(lambda: link.dropped["wrong_key"])
        connected(laptop).send(Poll())
        assert first(link) == Poll()


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "192.0.2.1", "[::]", "127.0.0.1.invalid", "eth0"])
def test_no_socket_is_opened_off_loopback_without_keys(host, keys, monkeypatch):
    monkeypatch.delattr(zmq, "Context")
    for attempt in (listener, lambda address: listener(keys["node"][1], [], address=address)):
        with pytest.raises(InputError, match=r"allowed clients"):
            attempt(address=f"tcp://{host}:5555")
    with pytest.raises(InputError, match="not loopback"):
        Client(f"{host}:5555")


def test_addresses_are_read_as_people_type_them():
    assert (
        normalise_address(" LocalHost:5555 ")
        == normalise_address("TCP://127.0.0.1:5555")
        == "tcp://127.0.0.1:5555"
    )
    assert is_loopback("[::1]:1")
    for wrong in ("5555", "ipc://node", "127.0.0.1:70000", "127.0.0.1:1;192.0.2.1:2", ""):
        with pytest.raises(InputError, match="not an address"):
            normalise_address(wrong)


def test_a_port_in_use_is_one_clear_line():
    with listener() as link, pytest.raises(InputError, match=r"cannot listen .* in use"):
        listener(address=link.address)


def test_keys_are_private_standard_and_never_overwritten(cli, tmp_path):
    assert cli("robot", "keys", "keys/node").out.split() == [
        "keys/node.key",
        "keys/node.key_secret",
    ]
    secret = tmp_path / "keys/node.key_secret"
    pair = key_pair(secret)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert zmq.auth.load_certificate(secret) == pair
    assert cli("robot", "keys", "keys/node").status == 2
    secret.write_bytes(
        codecs.BOM_UTF16_LE + secret.read_text().replace("\n", "\r\n").encode("utf-16-le")
    )
    assert key_pair(secret) == pair


def test_a_wrong_or_damaged_key_file_is_named(keys):
    public, secret = keys["node"]
    with pytest.raises(InputError, match=r"node\.key: no valid secret-key"):
        key_pair(public)
    mine, other = public_key(public).decode(), public_key(keys["laptop"][0]).decode()
    secret.write_text(secret.read_text().replace(mine, other))
    with pytest.raises(InputError, match="does not belong"):
        key_pair(secret)
    for damaged in ("#" * 40, "~" * 40, "é" * 40, "short"):
        public.write_text(f'curve\n    public-key = "{damaged}"\n')
        with pytest.raises(InputError, match="no valid public-key"):
            public_key(public)
