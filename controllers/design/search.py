"""The search for gains and grids, and for the demand to relax where none closes.

Candidates are compared by an estimate. Only the best gets the whole search for its recovery set,
which `build` then reuses. Nothing depends on the clock, so the same demands give the same result.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from controllers.base.errors import CertificateError, InputError
from controllers.base.parallel import Progress, no_progress
from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.certificate.search.recovery import find_recovery
from controllers.design.demands import UNITS, Demands, relaxations
from controllers.design.draft import Tuning, draft_spec
from controllers.design.estimate import estimate_coverage
from controllers.grid import cell_volumes
from controllers.lookup import handoff_cells
from controllers.sets import goal_cells
from controllers.spec import Spec

USEFUL = 0.6
"""The handoff-safe share below which the paper's law gets caps, and a design gets a warning."""

_CLOSED = 0.25  # A smaller share is a patch around the goal.
_AMPLE = 0.85  # The share sought.
_NEARLY_AMPLE = 0.79  # An estimate at which the search stops. Estimates are up to five points low.
_FINER_ADDS = 0.015  # to a share near it, at the least
_WORTH_GAINS, _WORTH_CELLS = 0.02, 0.04  # What a change must add, beyond the estimate's noise.
_TRIALS = 14  # for each law
_FINEST = 2.0

_STARTS = (
    Tuning(),
    Tuning(drive_damping=1.4, turn_damping=1.3),
    Tuning(drive_damping=0.7, turn_damping=0.7, pace=0.7),
    Tuning(fineness=1.4),
    Tuning(drive_damping=1.4, turn_damping=1.3, fineness=1.96),
)
_MOVES = (
    ("drive_damping", (1.3, 0.77)), ("turn_damping", (0.77, 1.3)), ("pace", (0.75, 1.25)),
    ("hysteresis", (0.87, 1.2)), ("turn", (0.8, 1.25)), ("fineness", (1.4,)),
)  # fmt: skip

_Estimator = Callable[[Tuning], float]


@dataclass(frozen=True)
class Design:
    """A specification whose recovery set closes."""

    spec: Spec
    handoff_coverage: float
    """The share of the domain on which a handoff to G-RAC is safe, which `build` will prove."""


def design(demands: Demands, progress: Progress = no_progress) -> Design:
    """The best specification found, or a `CertificateError` that names a demand to relax."""
    if found := _solve(demands, progress):
        return found
    raise CertificateError(f"no gains close for these demands; {_advice(demands, progress)}")


def _solve(demands: Demands, progress: Progress) -> Design | None:
    estimate = _estimator(demands)
    tuning = _climb(estimate, False, progress)
    if estimate(tuning) < USEFUL:
        capped = _climb(estimate, True, progress)
        tuning = capped if estimate(capped) > estimate(tuning) + _WORTH_CELLS else tuning
    if estimate(tuning) < _CLOSED:
        return None
    found = _search_in_full(demands, tuning, progress)
    if found and _AMPLE - _FINER_ADDS <= found.handoff_coverage < _AMPLE:
        finer = tuning._replace(fineness=1.4 * tuning.fineness)
        better = _search_in_full(demands, finer, progress)
        if better and better.handoff_coverage > found.handoff_coverage:
            return better
    return found


def _search_in_full(demands: Demands, tuning: Tuning, progress: Progress) -> Design | None:
    try:
        spec = draft_spec(demands, tuning)
        cells, ranks, _, _ = find_recovery(spec, recovery_cells(spec, policy_bins(spec)), progress)
    except (CertificateError, InputError):
        return None
    volumes = cell_volumes(cells) * ~goal_cells(spec, cells)
    coverage = float(volumes[handoff_cells(spec, cells, ranks)].sum() / volumes.sum())
    return Design(spec, coverage) if coverage >= _CLOSED else None


def _estimator(demands: Demands) -> _Estimator:
    """Factors that a limit overrules give the same specification, which is judged once."""
    judge = functools.cache(estimate_coverage)

    @functools.cache
    def estimate(tuning: Tuning) -> float:
        with contextlib.suppress(InputError):  # Its grids are past their limits.
            return judge(draft_spec(demands, tuning))
        return 0.0

    return estimate


def _climb(estimate: _Estimator, capped: bool, progress: Progress) -> Tuning:
    """From the first start that closes, change one factor at a time while that pays."""
    stage = "gains with caps" if capped else "gains for the paper's law"
    progress(stage, 0.0)
    starts = [start._replace(capped=capped) for start in _STARTS]
    best = next((s for s in starts if estimate(s) >= _CLOSED), None) or max(starts, key=estimate)
    tried = {best}
    for name, factors in 2 * _MOVES:
        for factor in factors:
            before = best
            while 0 < estimate(best) < _NEARLY_AMPLE and len(tried) < _TRIALS:
                moved = best._replace(**{name: round(getattr(best, name) * factor, 2)})
                if moved.fineness > _FINEST:
                    break
                tried.add(moved)
                progress(stage, len(tried) / _TRIALS)
                if not _pays(estimate(best), estimate(moved), name == "fineness"):
                    break
                best = moved
            if best != before:
                break
    return best


def _pays(before: float, after: float, costs_cells: bool) -> bool:
    worth = _WORTH_CELLS if costs_cells else _WORTH_GAINS
    return before < USEFUL <= after or after >= before + worth


def _advice(demands: Demands, progress: Progress) -> str:
    """The first relaxation with which `design` succeeds: it is run on it in full."""
    for easier in _promising(demands, progress):
        if found := _solve(easier, lambda stage, share: progress(f"relaxed, {stage}", share)):
            changes = [
                f"{name.replace('_', '-')} from {old:g} to {getattr(easier, name):g} {UNITS[name]}"
                for name, old in demands
                if old != getattr(easier, name)
            ]
            return (
                f"relax {' and '.join(changes)}, with which a handoff is safe on "
                f"{found.handoff_coverage:.0%} of the domain"
            )
    blame = ", so check the bounds in [field]" if demands.field else ", so check their units"
    return f"nor do any with a demand eased 32-fold{blame}"


def _promising(demands: Demands, progress: Progress) -> Iterator[Demands]:
    options = list(relaxations(demands))
    for done, easier in enumerate(options):
        progress("nothing closes; relaxing the demands", done / len(options))
        estimate = _estimator(easier)
        if any(estimate(Tuning(capped)) >= 2 * _CLOSED for capped in (False, True)):
            yield easier
