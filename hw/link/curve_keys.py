"""CURVE key files, in the certificate format that CZMQ and pyzmq read."""

import os
import re
import struct
from contextlib import suppress
from pathlib import Path

import zmq
from zmq.utils import z85

from controllers.base.errors import InputError
from controllers.base.textfiles import read_text


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key, to hand out, and NAME.key_secret, which only its owner can read."""
    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'curve\n    public-key = "{public}"\n'
    try:
        for path in (public_path, secret_path):
            if os.path.lexists(path):
                raise InputError(f"{path}: already exists, and keys are never overwritten")
        name.parent.mkdir(parents=True, exist_ok=True)
        _create(secret_path, f'# Keep this secret.\n{shared}    secret-key = "{secret}"\n', 0o600)
        _create(public_path, f"# A public ZeroMQ CURVE key.\n{shared}", 0o644)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    return public_path, secret_path


def public_key(path: Path) -> bytes:
    """The public key in a file, as 40 characters of Z85."""
    return _read(path, "public", "a .key file")


def key_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key of a secret key file."""
    secret = _read(path, "secret", "a .key_secret file")
    if zmq.curve_public(secret) != public_key(path):
        raise InputError(f"{path}: damaged: its public-key does not belong to its secret-key")
    return public_key(path), secret


def _create(path: Path, text: str, mode: int) -> None:
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(text)


def _read(path: Path, kind: str, wanted: str) -> bytes:
    found = re.search(rf"""(?im)^[ \t]*{kind}-key\s*=\s*["'](\S{{40}})["']""", read_text(path))
    with suppress(KeyError, ValueError, struct.error):
        if found and len(z85.decode(found[1].encode("ascii"))) == 32:
            return found[1].encode()
    raise InputError(f"{path}: no valid {kind}-key; give {wanted} from `debtgate robot keys`")
