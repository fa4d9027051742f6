"""Remembering that a bundle has passed `check`, so that a pre-flight need not wait for it again."""

import contextlib
import hashlib
import logging
import os
from pathlib import Path

from controllers.bundle import Bundle


def require_checked(bundle: Bundle) -> None:
    """Check the bundle, unless this very code has passed these very bytes for this user."""
    if not _receipt(bundle).exists():
        from controllers.certificate.check import check

        logging.getLogger("debtgate").info("checking %s once; this takes a minute", bundle.source)
        check(bundle)
        record_passed_check(bundle)


def record_passed_check(bundle: Bundle) -> None:
    """Note a passed check. A cache that cannot be written only costs time."""
    with contextlib.suppress(OSError):
        receipt = _receipt(bundle)
        receipt.parent.mkdir(parents=True, exist_ok=True)
        receipt.touch()


def _receipt(bundle: Bundle) -> Path:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    code = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "debtgate" / "checked" / f"{bundle.digest}-{code[:16]}"
