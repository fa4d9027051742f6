"""The recovery certificate of a robot, searched for once and kept for its other policies.

What is kept is only a proposal, like all of the search: `prove` derives it again for each bundle.
"""

import contextlib
import hashlib
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.base.errors import InputError
from controllers.base.loaded_sources import loaded_digest
from controllers.base.npz import pack_arrays, unpack_arrays
from controllers.base.parallel import Progress
from controllers.base.shipped import EXPERIMENTS
from controllers.bundle import load_bundle
from controllers.certificate.check import Recovery, stored_recovery
from controllers.certificate.kernel.funnel import NO_FUNNEL, Funnel
from controllers.certificate.receipts import cache_folder
from controllers.certificate.search.funnel import find_funnel
from controllers.certificate.search.ranks import rank_cells
from controllers.grid import AXES, Grid, axes_of
from controllers.spec import Spec, spec_constants


def find_recovery(spec: Spec, cells: Grid, progress: Progress, reuse: bool = True) -> Recovery:
    """Rank the cells, unless a shipped bundle or an earlier build has done so for this robot."""
    key, code = _robot_key(spec, cells), loaded_digest()
    file = cache_folder() / "recovery" / f"{key}-{code[:16]}.npz" if code else None
    if reuse and (known := _shipped(key) or (file and _read(file, cells))):
        progress("recovery set, reused from an earlier build", 1.0)
        return known
    funnel = find_funnel(spec_constants(spec))
    recovery = Recovery(cells, *rank_cells(spec, cells, funnel, progress), funnel)
    if file and loaded_digest():
        _write(file, recovery)
    return recovery


def recovery_arrays(recovery: Recovery) -> dict[str, NDArray[Any]]:
    """The arrays of a bundle's `recovery.npz` that do not depend on its policy."""
    arrays: dict[str, NDArray[Any]] = dict(zip(AXES, axes_of(recovery.cells), strict=True))
    arrays |= {"rank": recovery.ranks, "parts": recovery.parts}
    edges, widths = recovery.funnel
    return arrays | ({"funnel_d": edges, "funnel_widths": widths} if len(edges) else {})


def _robot_key(spec: Spec, cells: Grid) -> str:
    search = spec.certificate.edge_samples, spec.certificate.max_pieces
    facts = spec.model, spec.domain, spec.goal, spec.grac, spec.field, search, cells.shape
    return hashlib.sha256(repr(facts).encode() + cells.edges.tobytes()).hexdigest()[:32]


def _shipped(key: str) -> Recovery | None:
    for folder in sorted((EXPERIMENTS / "bundles").iterdir()):
        bundle = load_bundle(folder)
        if _robot_key(bundle.spec, bundle.grid("recovery.npz")) == key:
            return stored_recovery(bundle)
    return None


def _read(file: Path, cells: Grid) -> Recovery | None:
    with contextlib.suppress(OSError, InputError, KeyError):
        arrays: Mapping[str, NDArray[Any]] = unpack_arrays(file.read_bytes(), file)
        stored = [
            np.array(arrays[name]) for name in ("funnel_d", "funnel_widths") if name in arrays
        ]
        funnel = Funnel(*stored) if stored else NO_FUNNEL
        return Recovery(cells, np.array(arrays["rank"]), np.array(arrays["parts"]), funnel)
    return None


def _write(file: Path, recovery: Recovery) -> None:
    """A cache that cannot be written only costs time."""
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{uuid.uuid4().hex}")
        draft.write_bytes(pack_arrays(recovery_arrays(recovery)))
        draft.replace(file)
