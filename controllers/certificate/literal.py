"""The paper's literal route: the one-sample greatest fixed point, and the Lyapunov witnesses.

It is optional, and no bundle relies on it. The bounds are rigorous, on the checker's kernel.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Ints
from controllers.base.errors import InputError
from controllers.base.jit import jit
from controllers.base.parallel import Progress, no_progress
from controllers.certificate.kernel.affine import ROUNDING
from controllers.certificate.kernel.boxes import cell_piece, covered_cells, is_empty
from controllers.certificate.kernel.flow import advance, new_flows, start_flow
from controllers.certificate.kernel.guards import Verdict
from controllers.certificate.kernel.lanes import LANES
from controllers.certificate.lyapunov import RATES, bound_dissipation
from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.grac import Mode
from controllers.grid import Grid, cell_volumes, unravel
from controllers.sets import goal_cells, mode_cells
from controllers.spec import Constants, Spec, spec_constants


@dataclass(frozen=True)
class Witness:
    """V⁺ - V ≤ -rate·V + residual within a mode, and V < floor ends the mode."""

    rate: float
    """λ_μ: of `RATES`, the one with the least residual / rate; the larger among ties."""
    residual: float
    """ℓ_μ."""
    floor: float
    """b_μ."""

    @property
    def ultimate(self) -> float:
        return self.residual / self.rate * (1 + ROUNDING)

    @property
    def level(self) -> float | None:
        """L_μ: the largest two-digit decimal strictly between ℓ/λ and b, if there is one."""
        grid = (float(f"{m}e{k}") for k in range(-12, 4) for m in range(10, 100))
        return max((x for x in grid if self.ultimate < x < self.floor), default=None)


@dataclass(frozen=True)
class LiteralRoute:
    cells: Grid
    retained: Flags
    """The fixed point, by mode and cell."""
    share: float
    """Its share of the volume outside the goal, in either mode."""
    witnesses: dict[Mode, Witness]
    """Over the mode's fixed point; where that is empty, over the cells whose tube holds."""

    @property
    def failure(self) -> str:
        for mode in Mode:
            if not self.retained[mode].any():
                return f"the one-sample fixed point is empty in mode {mode.name}"
        for mode, witness in self.witnesses.items():
            if witness.level is None:
                return f"no Lyapunov witness closes in mode {mode.name}"
        return ""

    def text(self) -> str:
        lines = [
            f"one-sample fixed point: {self.retained[Mode.A].sum():,} cells in mode A, "
            f"{self.retained[Mode.D].sum():,} in mode D, {self.share:.2%} of the domain"
        ]
        for mode, w in self.witnesses.items():
            lines.append(
                f"mode {mode.name}: lambda = {w.rate:g}, l = {w.residual:.3g}, "
                f"l/lambda = {w.ultimate:.3g}, b = {w.floor:.3g}, "
                + (f"L = {w.level:g}" if w.level else "no L lies between")
            )
        return "\n".join(lines)


def literal_route(spec: Spec, progress: Progress = no_progress) -> LiteralRoute:
    if spec.field:
        raise InputError("'field': the paper's literal route is for the paper's model only")
    c, cells = spec_constants(spec), recovery_cells(spec, policy_bins(spec))
    possible, goal = mode_cells(spec, cells), goal_cells(spec, cells)
    progress("one-sample images", 0.0)
    numbers = np.flatnonzero(possible & ~goal)
    blocks, passing = np.zeros((len(numbers), 2, 9), np.int16), np.zeros_like(possible)
    split = np.count_nonzero(numbers < goal.size)
    for one_mode in (slice(split), slice(split, None)):
        _images(c, cells, numbers[one_mode], blocks[one_mode], passing.ravel())
    kept = passing | (possible & goal)
    progress("fixed point", 0.0)
    _erode(numbers, blocks, kept)
    retained, stays = kept & ~goal, np.zeros_like(kept)
    stays.flat[numbers] = (blocks[:, :, 0] == Mode.A).any(axis=1)
    witnesses = {}
    for mode in Mode:
        members = (retained if retained[mode].any() else passing)[mode]
        # Alignment ends when no successor is in mode A; driving ends only in the goal.
        ongoing = members & stays[mode] if mode == Mode.A else members
        residuals, floor = bound_dissipation(c, cells, mode.value, np.flatnonzero(ongoing))
        best = int(np.argmin(residuals / RATES))
        witnesses[mode] = Witness(float(RATES[best]), float(residuals[best]), floor)
    volume = cell_volumes(cells) * ~goal
    share = math.fsum(volume[retained.any(axis=0)]) / volume.sum()
    return LiteralRoute(cells, retained, float(share), witnesses)


@jit
def _images(
    c: Constants, cells: Grid, numbers: Ints, blocks: NDArray[np.int16], passing: Flags
) -> None:
    """For cells of one mode, two blocks of successors as (mode, first, stop); mode -1 is none."""
    flows, count = new_flows(), passing.size // 2
    for n, number in enumerate(numbers):
        mode = number // count
        if n % LANES == 0:
            for lane, other in enumerate(numbers[n : n + LANES]):
                start_flow(
                    flows, lane, mode, cell_piece(cells, unravel(cells, other % count), 1, 0)
                )
        verdict, stays, other, crosses = advance(c, flows, n % LANES, 1)
        passing[number] = verdict == Verdict.HOLDS
        for side, (after, part) in enumerate(((mode, stays), (other, crosses))):
            blocks[n, side, 0] = -1
            if passing[number] and not is_empty(part):
                first, stop = covered_cells(cells, part)
                blocks[n, side] = (after, *first, *stop)


@jit
def _erode(numbers: Ints, blocks: NDArray[np.int16], kept: Flags) -> None:
    """Drop cells that have a dropped successor, sweeping back and forth until none is left."""
    flat, alive = kept.ravel(), np.arange(len(numbers))
    while True:
        for n in alive:
            for b in blocks[n]:
                if b[0] >= 0 and flat[numbers[n]]:
                    met = kept[b[0], b[1] : b[5], b[2] : b[6], b[3] : b[7], b[4] : b[8]]
                    flat[numbers[n]] = met.all()
        left = alive[flat[numbers[alive]]]
        if len(left) == len(alive):
            return
        alive = left[::-1].copy()
