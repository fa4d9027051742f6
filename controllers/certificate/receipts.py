"""Which bundles are known to have passed `check`. Only those may be called certified."""

import contextlib
import logging
import os
from pathlib import Path

from controllers.base.loaded_sources import loaded_digest
from controllers.base.shipped import EXPERIMENTS
from controllers.bundle import Bundle

SHIPPED_RECORD = EXPERIMENTS / "checked.sha256"
"""The digests of the shipped bundles. The tests run the whole check on each one listed."""

_passed: set[str] = set()


def has_passed_check(bundle: Bundle) -> bool:
    """Whether these very bytes are shipped as checked, or this very code has passed them."""
    if bundle.digest in _passed or bundle.digest in SHIPPED_RECORD.read_text("ascii").split():
        return True
    receipt = _receipt(bundle)
    return receipt is not None and os.path.exists(receipt)  # noqa: PTH110  (never raises)


def require_checked(bundle: Bundle) -> None:
    """Check the bundle now, unless it has passed before."""
    if not has_passed_check(bundle):
        from controllers.certificate.check import check

        logging.getLogger("debtgate").info("checking %s once; this takes a minute", bundle.source)
        check(bundle)
        record_passed_check(bundle)


def record_passed_check(bundle: Bundle) -> None:
    """Note a passed check. A cache that cannot be written only costs time."""
    _passed.add(bundle.digest)
    if receipt := _receipt(bundle):
        with contextlib.suppress(OSError):
            receipt.parent.mkdir(parents=True, exist_ok=True)
            receipt.touch()


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "debtgate")


def _receipt(bundle: Bundle) -> Path | None:
    """None once a source has changed under this process, as the code that ran is then unknown."""
    code = loaded_digest()
    return cache_folder() / "checked" / f"{bundle.digest}-{code[:16]}" if code else None
