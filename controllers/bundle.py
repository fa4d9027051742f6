"""A bundle: a specification, a frozen policy, a storage function and their certificate.

Loading verifies the hashes and the arrays' shapes. Only `certificate.check` verifies the claims.
docs/bundles.md describes the files.
"""

import hashlib
import json
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from controllers.base.config import NonNegative, Positive, Table, parse_table, parse_toml
from controllers.base.errors import InputError
from controllers.base.npz import unpack_arrays
from controllers.base.shipped import locate_shipped
from controllers.base.textfiles import MEGABYTE, read_bytes
from controllers.grid import AXES, Grid, make_grid
from controllers.lookup import SupervisorTables
from controllers.spec import Spec, spec_constants
from controllers.storage import Storage

FORMAT_VERSION = 1
INDEX = "bundle.json"
CERTIFIED = ("spec.toml", "policy.npz", "storage.npz")
PARTS = (*CERTIFIED, "recovery.npz", "learned.npz", "claims.json")

Share = Annotated[float, Field(ge=0, le=1)]


class Claims(Table):
    """What the certificate claims. Shares are of the volume of Ξ_abs outside the goal."""

    handoff_coverage: Share
    learned_coverage: Share
    reentry_coverage: Share
    debt_bound: NonNegative
    repayment: Positive
    repayment_choices: Annotated[tuple[Positive, ...], Field(max_length=32)]
    max_storage: NonNegative
    max_recoveries: int
    max_reentry_samples: int


class Bundle:
    """The parts of a bundle, held in memory as the bytes that were hashed."""

    def __init__(self, parts: Mapping[str, bytes], source: object = "bundle") -> None:
        self.source = str(source)
        self.hashes = {name: hashlib.sha256(parts[name]).hexdigest() for name in PARTS}
        index = json.dumps({"format_version": FORMAT_VERSION, "sha256": self.hashes}, indent=2)
        self.files = {name: parts[name] for name in PARTS} | {INDEX: f"{index}\n".encode()}
        self.digest = hashlib.sha256("".join(self.hashes.values()).encode()).hexdigest()
        where = f"{source}/spec.toml"
        self.spec = parse_table(
            Spec, parse_toml(parts["spec.toml"].decode(errors="replace"), where), where
        )
        where = f"{source}/claims.json"
        self.claims = parse_table(Claims, _json(parts["claims.json"], where), where)

    @classmethod
    def from_files(cls, files: Mapping[str, bytes], source: object = "bundle") -> Self:
        """A bundle from its `files`, refused unless each part matches its hash in the index."""
        recorded = _recorded_hashes(files[INDEX], f"{source}/{INDEX}")
        for name in PARTS:
            if recorded.get(name) != hashlib.sha256(files[name]).hexdigest():
                raise InputError(
                    f"{source}/{name}: does not match its hash in {INDEX}; it is damaged or was "
                    "edited, and a changed bundle must be made again with 'debtgate build'"
                )
        return cls(files, source)

    def save(self, folder: str | Path) -> None:
        """Write the bundle, whole or not at all, to a folder that is new or empty."""
        folder = Path(folder).resolve()
        require_vacant(folder)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
            draft = Path(scratch, "bundle")
            draft.mkdir()
            for name, data in self.files.items():
                (draft / name).write_bytes(data)
            if folder.exists():
                folder.rmdir()
            draft.rename(folder)

    @cached_property
    def tables(self) -> SupervisorTables:
        """The tables that the supervisor reads."""
        bins, cells = self.grid("policy.npz"), self.grid("recovery.npz")
        nodes = tuple(count + 1 for count in bins.shape)
        return SupervisorTables(
            spec_constants(self.spec),
            Storage(bins, self.array("storage.npz", "values", np.float64, nodes)),
            self.array("policy.npz", "actions", np.float64, (*bins.shape, 2)),
            self.array("learned.npz", "member", np.bool_, bins.shape),
            cells,
            self.array("recovery.npz", "rank", np.uint16, (2, *cells.shape)),
        )

    @cached_property
    def reentry_samples(self) -> NDArray[np.uint16]:
        """For every mode and cell, the longest gated recovery that begins there, or `UNRANKED`."""
        return self.array("recovery.npz", "wait", np.uint16, self.tables.ranks.shape)

    def array(
        self, part: str, name: str, dtype: type, shape: tuple[int, ...] | None = None
    ) -> NDArray[Any]:
        """One array of a part, of exactly this type and shape (by default, any vector)."""
        where = f"{self.source}/{part}"
        array = unpack_arrays(self.files[part], where, (name,)).get(name)
        if array is None:
            raise InputError(f"{where}: the array '{name}' is missing")
        if array.dtype != dtype or array.shape != (shape or (array.size,)):
            raise InputError(
                f"{where}: '{name}' should be {np.dtype(dtype)} of shape {shape or '(n,)'}; "
                f"got {array.dtype} of shape {array.shape}"
            )
        return np.ascontiguousarray(array)

    def grid(self, part: str) -> Grid:
        """The bins of `policy.npz`, or the cells of `recovery.npz`."""
        axes = [self.array(part, axis, np.float64) for axis in AXES]
        if min(map(len, axes)) < 2:
            raise InputError(f"{self.source}/{part}: every axis needs at least two edges")
        return make_grid(axes)


def load_bundle(bundle: Bundle | str | Path, base: Path = Path()) -> Bundle:
    """Read a bundle, and verify its hashes. Only `check` verifies its claims.

    Args:
        bundle: Its folder, the name of a shipped one, or a loaded bundle, which is returned.
        base: The folder from which a relative path is taken.
    """
    if isinstance(bundle, Bundle):
        return bundle
    folder = locate_shipped("bundle", bundle, base)
    # The index comes first: a newer format may have other parts.
    files = {INDEX: read_bytes(folder / INDEX, MEGABYTE)}
    _recorded_hashes(files[INDEX], folder / INDEX)
    files |= {name: read_bytes(folder / name, 128 * MEGABYTE) for name in PARTS}
    return Bundle.from_files(files, folder)


def binding_hash(parts: Mapping[str, bytes]) -> NDArray[np.uint8]:
    """The hash of specification, policy and storage that each of the two certificates records."""
    digests = b"".join(hashlib.sha256(parts[name]).digest() for name in CERTIFIED)
    return np.frombuffer(hashlib.sha256(digests).digest(), np.uint8)


def require_vacant(folder: Path) -> None:
    """Refuse a path that holds anything, or at which no folder can be made."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists, and a bundle is never overwritten")
    if file := next((parent for parent in folder.parents if parent.is_file()), None):
        raise InputError(f"{folder}: cannot be made, because {file} is a file")


def _recorded_hashes(data: bytes, source: object) -> Mapping[str, Any]:
    index = _json(data, source)
    if index.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{source}: 'format_version' is {index.get('format_version')!r}; "
            f"this release reads version {FORMAT_VERSION}"
        )
    if not isinstance(hashes := index.get("sha256"), dict):
        raise InputError(f"{source}: 'sha256' should be a table of hashes")
    return hashes


def _json(data: bytes, source: object) -> dict[str, Any]:
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{source}: should hold a JSON object")
    return content
