"""A hash that names the code of `controllers` that this process runs."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def _stamps() -> dict[Path, tuple[int, int, int]]:
    found = {source: source.stat() for source in _PACKAGE.rglob("*.py") if source.is_file()}
    return {source: (s.st_size, s.st_mtime_ns, s.st_ctime_ns) for source, s in found.items()}


_AT_IMPORT = _stamps()  # The package imports this module before any other.


def loaded_digest() -> str | None:
    """The SHA-256 of the package's sources as they were loaded, whatever the path and line ends.

    Modules load late and can be reloaded. So once any source has been touched since the package
    was imported, no one text is known to be the code that runs, and this gives None. Ask after
    the work that the hash is to vouch for.
    """
    digest = hashlib.sha256()
    try:
        for name in sorted(source.relative_to(_PACKAGE).as_posix() for source in _AT_IMPORT):
            text = (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(text)}\n".encode() + text)
        return digest.hexdigest() if _stamps() == _AT_IMPORT else None
    except OSError:
        return None
