"""What made a campaign's logs: the code, the packages and the platform."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from harness import installed_version

_LAYERS = ("controllers", "hw", "plants", "harness")
_PACKAGES = (
    "numpy", "numba", "llvmlite", "pandas", "pyarrow", "pybullet", "pyzmq", "mlflow",
    "opencv-python", "opencv-python-headless",
)  # fmt: skip


@cache
def code_digest() -> str:
    """A hash of debtgate's source, which tells apart two checkouts of one version."""
    root, digest = Path(__file__).resolve().parents[2], hashlib.sha256()
    for layer in _LAYERS:
        for source in sorted((root / layer).rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def collect_provenance() -> dict[str, Any]:
    return {
        "code_version": installed_version(),
        "code_digest": code_digest(),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": {name: version for name in _PACKAGES if (version := _version(name))},
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
