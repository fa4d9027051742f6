"""From a specification to a checked bundle: recovery set, policy, storage function, certificate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Floats
from controllers.base.config import dump_table
from controllers.base.errors import CertificateError
from controllers.base.npz import pack_arrays
from controllers.base.parallel import Progress, no_progress
from controllers.bundle import Bundle, binding_hash
from controllers.certificate.check import Proof, prove
from controllers.certificate.search.learned import CAUSES, Cause, allowed_actions, fixed_point
from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.certificate.search.ranks import rank_cells
from controllers.grid import AXES, Grid, axes_of, describe_cell
from controllers.learning.storage_fit import fit_storage
from controllers.learning.training import action_set, greedy_actions, train_q_table
from controllers.lookup import UNRANKED, SupervisorTables, handoff_cells
from controllers.sets import goal_cells
from controllers.spec import Spec, spec_constants
from controllers.storage import Storage

_ROUND_WAITS = 50  # Coarse bounds compress better.


@dataclass(frozen=True)
class BuildResult:
    bundle: Bundle
    causes: NDArray[np.uint8]
    """For every bin, the `Cause` that keeps it out of D_L."""


def build(
    spec: Spec, actions: Floats | None = None, progress: Progress = no_progress
) -> BuildResult:
    """Certify a table of (a_v, a_ω) for every bin, or train one. Raises `CertificateError`."""
    bins = policy_bins(spec)
    cells = recovery_cells(spec, bins)
    ranks, cell_parts = rank_cells(spec, cells, progress)
    safe = handoff_cells(spec, cells, ranks) | goal_cells(spec, cells)
    allowed = allowed_actions(spec, bins, cells, safe, action_set(spec))
    allowed &= ~goal_cells(spec, bins)[..., None]
    if actions is None:
        actions = greedy_actions(
            train_q_table(spec, bins, allowed, progress), action_set(spec), allowed
        )
    values = fit_storage(spec, bins, actions, np.asarray(allowed.any(axis=-1)), progress)
    learned = np.zeros(bins.shape, np.bool_)
    law = SupervisorTables(
        spec_constants(spec), Storage(bins, values), actions, learned, cells, ranks
    )
    causes, bin_parts = fixed_point(spec, law)
    if not learned.any():
        cause = Cause(int(np.bincount(causes[causes > Cause.GOAL]).argmax()))
        where = describe_cell(bins, np.argwhere(causes == cause)[0])
        raise CertificateError(f"D_L is empty: in most bins, such as {where}, {CAUSES[cause]}")
    proof = prove(spec, law, bin_parts, cell_parts, progress)
    return BuildResult(assemble_bundle(proof, cell_parts), causes)


def assemble_bundle(proof: Proof, cell_parts: NDArray[np.uint8]) -> Bundle:
    """Choose δ_R and write out what has been proven."""
    spec, law = proof.spec, proof.law
    bound = _round_up(max(proof.debts.max(), 1e-4))
    choices = tuple(_round_up(factor * bound) for factor in spec.certificate.repayment_factors)
    rounded = np.minimum(-(-proof.promises.wait // _ROUND_WAITS) * _ROUND_WAITS, law.ranks)
    entries = proof.entries(proof.choose(bound, choices))
    waits = np.where(entries, rounded, UNRANKED).astype(np.uint16)
    parts = {
        "spec.toml": dump_table(spec).encode(),
        "policy.npz": pack_arrays(_edges(law.storage.grid) | {"actions": law.actions}),
        "storage.npz": pack_arrays({"values": law.storage.values}),
    }
    binds = {"binds": binding_hash(parts)}
    recovery: dict[str, NDArray[Any]] = {"rank": law.ranks, "parts": cell_parts, "wait": waits}
    parts["recovery.npz"] = pack_arrays(_edges(law.cells) | recovery | binds)
    parts["learned.npz"] = pack_arrays({"member": law.learned, "parts": proof.bin_parts} | binds)
    claims = proof.claims(bound, choices, waits).model_dump_json(indent=2)
    return Bundle(parts | {"claims.json": f"{claims}\n".encode()})


def _edges(grid: Grid) -> dict[str, Floats]:
    return dict(zip(AXES, axes_of(grid), strict=True))


def _round_up(value: float) -> float:
    return math.ceil(value * 1e4 * (1 + 1e-12)) / 1e4
