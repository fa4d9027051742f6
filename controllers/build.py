"""From a specification to a checked bundle: recovery set, policy, storage function, certificate."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Floats
from controllers.base.config import dump_table
from controllers.base.errors import CertificateError
from controllers.base.npz import pack_arrays
from controllers.base.parallel import Progress, no_progress
from controllers.bundle import Bundle, binding_hash
from controllers.certificate.check import Proof, Recovery, check, prove
from controllers.certificate.receipts import record_passed_check
from controllers.certificate.search.learned import CAUSES, Cause, allowed_actions, fixed_point
from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.certificate.search.ranks import require_whole_reach
from controllers.certificate.search.recovery import find_recovery, recovery_arrays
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
    spec: Spec, actions: Floats | None = None, progress: Progress = no_progress, reuse: bool = True
) -> BuildResult:
    """Certify a policy, or raise a `CertificateError` that names the stage and the key to change.

    Args:
        spec: The robot, and how to search.
        actions: (*bins, 2): a_v [m/s²] and a_ω [rad/s²] for every bin. By default they are trained.
        progress: Told of each stage.
        reuse: Whether the recovery set of an earlier build for the same robot may be taken.
    """
    bins = policy_bins(spec)
    with _stage("recovery set"):
        recovery = find_recovery(spec, recovery_cells(spec, bins), progress, reuse)
    try:
        return _certify_policy(spec, bins, recovery, actions, progress)
    except CertificateError:
        # No policy can be certified in a recovery set that ends near the goal.
        with _stage("recovery set"):
            require_whole_reach(spec, recovery)
        raise


@contextmanager
def _stage(name: str, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except CertificateError as error:
        raise CertificateError(
            f"stage '{name}' failed: {error}{remedy and f'; {remedy}'}"
        ) from None


def _certify_policy(
    spec: Spec, bins: Grid, recovery: Recovery, actions: Floats | None, progress: Progress
) -> BuildResult:
    cells, ranks, choices = recovery.cells, recovery.ranks, action_set(spec)
    safe = handoff_cells(spec, cells, ranks) | goal_cells(spec, cells)
    allowed = allowed_actions(spec, bins, cells, safe, choices) & ~goal_cells(spec, bins)[..., None]
    usable = np.asarray(allowed.any(axis=-1))
    if actions is None:
        with _stage(
            "training", "take gentler 'policy.a_v' and 'policy.a_omega', or more bin edges"
        ):
            if not usable.any():
                raise CertificateError("in no bin does any action keep a handoff safe")
        actions = greedy_actions(train_q_table(spec, bins, allowed, progress), choices, allowed)
    storage = Storage(bins, fit_storage(spec, bins, actions, usable, progress))
    learned = np.zeros(bins.shape, np.bool_)
    tables = SupervisorTables(spec_constants(spec), storage, actions, learned, cells, ranks)
    causes, bin_parts = fixed_point(spec, tables)
    with _stage("learned set", "take gentler actions, or more bin edges in [policy]"):
        if not learned.any():
            cause = Cause(int(np.bincount(causes[causes > Cause.GOAL]).argmax()))
            where = describe_cell(bins, np.argwhere(causes == cause)[0])
            raise CertificateError(f"it is empty: in most bins, such as {where}, {CAUSES[cause]}")
    with _stage("proof"):
        proof = prove(spec, tables, bin_parts, recovery, progress)
    factors = spec.certificate.repayment_factors
    remedy = "lower 'storage.slope_cap', 'gate.min_residence' or 'certificate.repayment_factors'"
    with _stage(
        "re-entry", remedy if max(factors) > 1 else "raise 'certificate.repayment_factors'"
    ):
        bundle = assemble_bundle(proof)
    check(bundle, progress, proof)
    record_passed_check(bundle)
    return BuildResult(bundle, causes)


def assemble_bundle(proof: Proof) -> Bundle:
    """Choose δ_R and write out what has been proven."""
    spec, tables = proof.spec, proof.tables
    bound = _round_up(max(proof.debts.max(), 1e-4))
    choices = tuple(_round_up(factor * bound) for factor in spec.certificate.repayment_factors)
    rounded = np.minimum(-(-proof.promises.wait // _ROUND_WAITS) * _ROUND_WAITS, tables.ranks)
    entries = proof.entries(proof.choose(bound, choices))
    waits = np.where(entries, rounded, UNRANKED).astype(np.uint16)
    edges = dict(zip(AXES, axes_of(tables.storage.grid), strict=True))
    parts = {
        "spec.toml": dump_table(spec).encode(),
        "policy.npz": pack_arrays(edges | {"actions": tables.actions}),
        "storage.npz": pack_arrays({"values": tables.storage.values}),
    }
    binds = {"binds": binding_hash(parts)}
    parts["recovery.npz"] = pack_arrays(recovery_arrays(proof.recovery) | {"wait": waits} | binds)
    parts["learned.npz"] = pack_arrays({"member": tables.learned, "parts": proof.bin_parts} | binds)
    claims = proof.claims(bound, choices, waits).model_dump_json(indent=2)
    return Bundle(parts | {"claims.json": f"{claims}\n".encode()})


def _round_up(value: float) -> float:
    return math.ceil(value * 1e4 * (1 + 1e-12)) / 1e4
