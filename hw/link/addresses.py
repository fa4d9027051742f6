"""TCP addresses, and the rule that only loopback may go without keys."""

import ipaddress
import re

from controllers.base.errors import InputError

_FORM = re.compile(r"(?:tcp://)?(\[[0-9a-f:.]+\]|\*|[a-z0-9][\w.-]*):(\d{1,5})", re.I | re.A)


def normalise_address(address: str) -> str:
    """`HOST:PORT` or `tcp://HOST:PORT` as ZeroMQ takes it. To listen on port 0 takes a free one."""
    found = _FORM.fullmatch(address.strip())
    if found is None or int(found[2]) > 65535:
        raise InputError(f"{address!r:.80} is not an address like tcp://127.0.0.1:5555")
    host = "127.0.0.1" if found[1].lower() == "localhost" else found[1]
    return f"tcp://{host}:{int(found[2])}"


def is_loopback(address: str) -> bool:
    """Whether an address is surely on this machine. A host name is not."""
    host = normalise_address(address).removeprefix("tcp://").rpartition(":")[0]
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
