"""Building, checking and querying bundles, with files and DataFrames in and out."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from controllers.base.arrays import Floats
from controllers.base.csv_input import read_blocks
from controllers.base.errors import InputError
from controllers.base.parallel import Progress
from controllers.base.shipped import locate_shipped
from controllers.bundle import Bundle, Claims, load_bundle, require_vacant
from controllers.certificate import receipts
from controllers.certificate.check import check as verify
from controllers.certificate.literal import LiteralRoute, literal_route
from controllers.certificate.search.learned import CAUSES
from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.grid import AXES, axes_of, cell_volumes
from controllers.learning import user_policy
from controllers.query import query as evaluate
from controllers.spec import Spec, load_spec
from harness.arguments import path_argument

if TYPE_CHECKING:
    from controllers.certificate.falsifier import HuntResult

SpecLike = Spec | str | Path
BundleLike = Bundle | str | Path

_ANSWERS = ("goal", "storage", "candidate", "handoff_safe", "a_v", "a_omega")
_BOUNDS = ("recovery_samples", "reentry_samples")
_NOTE_INTERVAL = 10.0  # s


@dataclass(frozen=True)
class Build:
    bundle: Bundle
    uncertified: pd.DataFrame
    """For each bin outside the learned set D_L and the goal: its edges, action, volume, `cause`."""


def build(
    spec: SpecLike,
    out: str | Path | None = None,
    policy: user_policy.FrozenPolicy | str | Path | None = None,
    *,
    reuse: bool = True,
) -> Build:
    """Certify a policy for a robot, or raise `CertificateError` naming the stage that failed.

    Args:
        spec: The robot: a specification's file, a shipped name or a `Spec`.
        out: A new or empty folder for the bundle and `uncertified.csv`. By default none is saved.
        policy: A `FrozenPolicy` or a policy file. By default one is trained.
        reuse: Whether to take G-RAC's certificate from an earlier build for the same robot.
    """
    from controllers import build as builder

    spec, actions = _sized(spec), None
    if out is not None:
        out = path_argument("out", out)
        _require_writable(out)
    if isinstance(policy, str | Path):
        policy = user_policy.load_policy(Path(policy), spec)
    if isinstance(policy, user_policy.FrozenPolicy):
        spec, actions = user_policy.adopt_policy(policy, spec)
    elif policy is not None:
        raise InputError(f"policy: should be a path or come from freeze(); got {policy!r:.60}")
    built = builder.build(spec, actions, progress_notes(), reuse)
    result = Build(built.bundle, _uncertified(built.bundle, built.causes))
    if out is not None:
        built.bundle.save(out)
        result.uncertified.to_csv(Path(out, "uncertified.csv"), index=False, float_format="%.6g")
    return result


def check(bundle: BundleLike) -> Claims:
    """Derive every obligation again. Returns the claims, or raises `CertificateError`."""
    bundle = load_bundle(bundle)
    claims = verify(bundle, progress_notes())
    receipts.record_passed_check(bundle)
    return claims


def query(bundle: BundleLike, states: pd.DataFrame | str | Path | ArrayLike) -> pd.DataFrame:
    """What a bundle guarantees at states: a CSV file, a DataFrame or rows of (d, e, v, omega)."""
    bundle = load_bundle(bundle)
    if isinstance(states, str | Path):
        return pd.concat(query_in_blocks(bundle, Path(states)), ignore_index=True)
    try:
        given = isinstance(states, pd.DataFrame)
        frame: Any = states if given else pd.DataFrame(np.atleast_2d(states), columns=AXES)
        points = frame[list(AXES)].to_numpy(np.float64)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"states: expected numbers for d, e, v and omega: {error}") from None
    answers = evaluate(bundle, points)
    frame = frame.assign(**{name: answers[name] for name in (*_ANSWERS, *_BOUNDS)})
    return frame.astype(dict.fromkeys(_BOUNDS, "Int64"))


def query_in_blocks(bundle: Bundle, path: Path) -> Iterator[pd.DataFrame]:
    """The answers for a CSV file, some thousands of rows at a time."""
    for block in read_blocks(path, user_policy.STATE_UNITS):
        states = dict(zip(AXES, block.numbers.T, strict=True))
        yield query(bundle, pd.DataFrame(block.others | states))


def freeze(
    policy: Callable[[Floats], Any], spec: SpecLike = "reference", batched: bool = False
) -> user_policy.FrozenPolicy:
    """Tabulate any callable at the centres of the bins, as a `FrozenPolicy` for `build`.

    It gets the state (d, e, v, omega) as an array, or all n states as (n, 4) if `batched`. For
    each it returns an action number, a value for every action, or a pair (a_v, a_omega).
    """
    return user_policy.freeze(policy, load_spec(spec), batched)


def falsify(
    bundle: BundleLike, runs: int = 100_000, scale: float = 1.0, seed: int = 0
) -> "HuntResult":
    """Sample for counterexamples, under `scale` times the certified bounds."""
    from controllers.certificate import falsifier

    return falsifier.falsify(load_bundle(bundle), runs, scale, seed)


def literal(spec: SpecLike) -> LiteralRoute:
    """The paper's one-sample fixed point and Lyapunov witnesses; see `LiteralRoute.failure`."""
    return literal_route(_sized(spec), progress_notes())


def draw_sets(bundle: BundleLike, out: str | Path) -> None:
    """Draw slices of the certified sets into a .png, .svg or .pdf file."""
    from harness.results.figures import certified_sets

    certified_sets.draw_sets(load_bundle(bundle), path_argument("out", out))


def _sized(given: SpecLike) -> Spec:
    """The specification, refused by name if its grids are past their limits."""
    spec = load_spec(given)
    try:
        recovery_cells(spec, policy_bins(spec))
    except InputError as error:
        source = "spec" if isinstance(given, Spec) else locate_shipped("spec", given)
        raise InputError(f"{source}: {error}") from None
    return spec


def progress_notes() -> Progress:
    """Progress as log lines: when a stage begins, and every ten seconds."""
    current, noted = "", 0.0

    def note(stage: str, share: float) -> None:
        nonlocal current, noted
        if stage != current or time.monotonic() - noted >= _NOTE_INTERVAL:
            current, noted = stage, time.monotonic()
            logging.getLogger("debtgate").info("%s: %.0f%%", stage, 100 * share)

    return note


def _require_writable(out: Path) -> None:
    """Fail now, and not after minutes of work."""
    require_vacant(out)
    parent = next(parent for parent in out.resolve().parents if parent.exists())
    if not os.access(parent, os.W_OK):
        raise InputError(f"{out}: cannot be made, because {parent} is not writable")


def _uncertified(bundle: Bundle, causes: NDArray[np.uint8]) -> pd.DataFrame:
    tables, cells = bundle.tables, np.nonzero(np.isin(causes, list(CAUSES)))
    columns: dict[str, Any] = {}
    for name, edges, i in zip(AXES, axes_of(tables.storage.grid), cells, strict=True):
        columns |= {f"{name}_low": edges[i], f"{name}_high": edges[i + 1]}
    columns["a_v"], columns["a_omega"] = tables.actions[cells].T
    columns["volume"] = cell_volumes(tables.storage.grid)[cells]
    return pd.DataFrame(columns | {"cause": [CAUSES[cause] for cause in causes[cells]]})
