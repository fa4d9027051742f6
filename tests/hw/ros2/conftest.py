"""DDS binds every interface, so it only ever runs in a network namespace of the test's own."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CLONE_NEWNET = 0x40000000
LOOPBACK_ONLY = (
    '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>'
    "<AllowMulticast>false</AllowMulticast></General>"
    "<Discovery><ParticipantIndex>auto</ParticipantIndex>"
    '<Peers><Peer address="127.0.0.1"/></Peers></Discovery>'
)


@pytest.fixture
def namespace(monkeypatch):
    """Put this thread, and the threads and processes that it starts, in an empty network."""
    if sys.platform != "linux" or not shutil.which("ip"):
        pytest.skip("a network namespace needs Linux and iproute2")
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as before:
        if libc.unshare(CLONE_NEWNET):
            cause = os.strerror(ctypes.get_errno())
            pytest.skip(f"cannot make a network namespace ({cause}); try `unshare -rn pytest`")
        try:
            subprocess.run(["ip", "link", "set", "lo", "up", "multicast", "on"], check=True)
            for name in [name for name in os.environ if name.startswith(("ROS_", "RMW_"))]:
                monkeypatch.delenv(name)
            monkeypatch.setenv("CYCLONEDDS_URI", LOOPBACK_ONLY)
            yield
        finally:
            assert libc.setns(before.fileno(), CLONE_NEWNET) == 0
